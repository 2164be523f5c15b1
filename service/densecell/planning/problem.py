"""Problem (9) of the paper, in linear units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]
_Float = TypeVar("_Float", np.float32, np.float64)

UP, DOWN = 0, 1  # along every `direction` axis
FREE, MASKED, BLOCK, CARRIER = range(4)  # the shapes of a downlink


class LinkModel(NamedTuple):
    """A link carries `efficiency * ln(1 + min(SINR, highest))`, and nothing under the least SINR. All by direction."""

    efficiency: tuple[float, float] = (1.0, 1.0)
    least_sinr: tuple[float, float] = (0.0, 0.0)
    highest_sinr: tuple[float, float] = (math.inf, math.inf)

    def nats(self, sinr: NDArray[_Float]) -> NDArray[_Float]:
        """What `sinr` [direction, cell, subchannel] would carry if there were no least SINR."""
        if self == SHANNON:
            return np.log1p(sinr)
        nats: NDArray[_Float] = np.minimum(sinr, by_direction(self.highest_sinr, sinr.dtype))
        np.log1p(nats, out=nats)
        nats *= by_direction(self.efficiency, sinr.dtype)
        return nats


SHANNON = LinkModel()


def by_direction(pair: tuple[float, float], dtype: DTypeLike = float) -> NDArray[Any]:
    """Broadcasts against [direction, cell, subchannel]."""
    return np.array(pair, dtype)[:, None, None]


class Shapes(NamedTuple):
    """What each cell's radio can send. All are [cell]."""

    downlink: Indices  # FREE, MASKED, BLOCK or CARRIER
    least_mw: Floats  # on one subchannel, either way, unless it is off
    most_mw: Floats
    wideband: Flags  # its highest downlink power counts at the macro on every subchannel


class Links(NamedTuple):
    """Who hears whom, grouped by receiver. Every link has a reverse."""

    start: Indices  # [cell + 1]: cell m receives on the links from start[m] up to start[m + 1]
    source: Indices  # [link]: the transmitter
    reverse: Indices  # [link]: the link between the same two cells the other way


class Traffic(NamedTuple):
    """The active users, in groups. Gains are one user's, and means over the band."""

    cell: Indices  # [group, rank]: its own cell, then the others that it hears
    gain: Floats  # [group, rank]: from those cells; the ranks that are not used come last, with 0
    users: Floats  # [group]
    demand_bps: Floats  # [direction, group]: of all its users; infinite if their queues never empty
    background_mw: Floats  # [group]
    spill: (
        Floats  # [group]: beside the cells that it lists, it hears this much of what its cell does; 1 if it lists none
    )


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
    macro_limit_mw: Floats  # [subchannel]: less any correction; infinite where there is none
    macro_target_mw: Floats  # [subchannel]: the limit less its margin, which is what solvers keep to
    budget_mw: Floats  # [direction, cell]: zero for no uplink
    minimum_bps: Floats  # [direction, cell]
    half_duplex: Flags  # [cell]
    usable: Flags  # [cell, subchannel]: not blocked
    link: LinkModel = SHANNON
    shapes: Shapes | None = None  # None if every cell can send any powers
    users: Floats | None = None  # [cell]: see `weight`
    disabled: Flags | None = None  # [cell]: these have no links, budgets, minimums, users or usable subchannels
    thermal_mw: float = math.inf  # the part of the floor that is not background; by default, all of it
    always_on: Flags | None = None  # [cell]
    traffic: Traffic | None = None  # None if reports say nothing of users but their number
    last_mw: Floats | None = None  # [direction, cell, subchannel]: the plan in force, for a search to start from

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

    @cached_property
    def weight(self) -> Floats:
        """[cell]: how much it counts under proportional fairness. An idle or disabled cell has 0, and gets no power."""
        return np.ones(self.cells) if self.users is None else self.users

    @cached_property
    def link_gain(self) -> Floats:
        """[link]: the mean over the band."""
        gain: Floats = self.cross_gain.mean(axis=1)
        return gain

    @cached_property
    def radio_shapes(self) -> Shapes:
        """`shapes`, spelt out where it is None."""
        nothing = np.zeros(self.cells)
        return self.shapes or Shapes(np.full(self.cells, FREE), nothing, nothing + np.inf, nothing > 0)

    @cached_property
    def stays_on(self) -> Flags:
        """[cell]: `always_on`, spelt out where it is None."""
        return np.zeros(self.cells, bool) if self.always_on is None else self.always_on

    @cached_property
    def demand(self) -> Traffic | None:
        """`traffic`, if some queue empties. Without that, plans are for full queues."""
        traffic = self.traffic
        sends = traffic and (self.budget_mw > 0)[:, traffic.cell[:, 0]]
        return traffic if traffic and (np.isfinite(traffic.demand_bps) & sends).any() else None

    def only(self, kept: Flags) -> "Problem":
        """The network as it would be with just these cells, and full queues."""
        if kept.all():
            return self
        receiver = np.arange(self.cells).repeat(np.diff(self.links.start))
        stays = kept[receiver] & kept[self.links.source]
        cell_index, link_index = kept.cumsum() - 1, stays.cumsum() - 1
        start = np.searchsorted(cell_index[receiver[stays]], np.arange(kept.sum() + 1))
        return replace(
            self,
            gain=self.gain[kept],
            self_gain=self.self_gain[kept],
            macro_gain=self.macro_gain[kept],
            floor_mw=self.floor_mw[kept],
            links=Links(start, cell_index[self.links.source[stays]], link_index[self.links.reverse[stays]]),
            cross_gain=self.cross_gain[stays],
            budget_mw=self.budget_mw.compress(kept, axis=1),
            minimum_bps=self.minimum_bps.compress(kept, axis=1),
            half_duplex=self.half_duplex[kept],
            usable=self.usable[kept],
            shapes=self.shapes and Shapes._make(values[kept] for values in self.shapes),
            users=self.weight[kept],
            disabled=None if self.disabled is None else self.disabled[kept],
            always_on=self.stays_on[kept],
            traffic=None,
            last_mw=None,
        )


def as_one_link(problem: Problem, values: Floats) -> Floats:
    """[direction, cell], with a half-duplex cell's uplink added to its downlink."""
    return np.where(problem.half_duplex, values.sum(axis=0) * [[0], [1]], values)
