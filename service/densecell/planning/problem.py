"""Problem (9) of the paper, in linear units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]

UP, DOWN = 0, 1  # along every `direction` axis


class Links(NamedTuple):
    """Who hears whom, grouped by receiver. Every link has a reverse."""

    start: Indices  # [cell + 1]: cell m receives on the links from start[m] up to start[m + 1]
    source: Indices  # [link]: the transmitter
    reverse: Indices  # [link]: the link between the same two cells the other way


def link_cells(cells: int, receiver: Indices, source: Indices) -> tuple[Links, Indices]:
    """Links for the listed pairs and their reverses, and for each link the listed pair whose gain it takes."""
    keys, first = np.unique(np.concatenate((receiver * cells + source, source * cells + receiver)), return_index=True)
    receivers, sources = np.divmod(keys, max(cells, 1))
    start = np.searchsorted(receivers, np.arange(cells + 1))
    return Links(start, sources, np.argsort(sources * cells + receivers)), first % max(len(receiver), 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """One network's gains, limits and goals. Arrays are C-contiguous, and nothing changes them."""

    subchannel_hz: float
    gain: Floats  # [cell, subchannel]: h
    self_gain: Floats  # [cell, subchannel]: g
    macro_gain: Floats  # [cell, subchannel]: hMB
    floor_mw: Floats  # [cell, subchannel]: noise plus background
    links: Links
    cross_gain: Floats  # [link, subchannel]
    macro_limit_mw: Floats  # [subchannel]: infinite where there is none
    macro_target_mw: Floats  # [subchannel]: the limit less its margin, which is what solvers keep to
    budget_mw: Floats  # [direction, cell]: zero for no uplink
    minimum_bps: Floats  # [direction, cell]
    half_duplex: Flags  # [cell]
    usable: Flags  # [cell, subchannel]: not blocked

    @property
    def cells(self) -> int:
        return len(self.gain)

    @property
    def subchannels(self) -> int:
        return len(self.macro_limit_mw)

    @property
    def bps_per_nat(self) -> float:
        """Turns ln(1 + SINR) on one subchannel into bit/s."""
        return self.subchannel_hz / math.log(2)

    def chunks(self, values: int = 20_000) -> list[slice]:
        """The cells in runs of about so many values per direction, so that NumPy's temporaries stay in the cache."""
        cells = max(values // self.subchannels, 1)
        return [slice(first, first + cells) for first in range(0, self.cells, cells)]

    @cached_property
    def macro_load(self) -> Floats:
        """[cell, subchannel]: the fraction of the macro target that one milliwatt takes."""
        return self.macro_gain / self.macro_target_mw


def as_one_link(problem: Problem, values: Floats) -> Floats:
    """[direction, cell], with a half-duplex cell's uplink added to its downlink."""
    return np.where(problem.half_duplex, values.sum(axis=0) * [[0], [1]], values)
