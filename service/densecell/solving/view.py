"""The problem as a user's solver sees it."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from densecell.documents.packed.inputs import Inputs
from densecell.planning.problem import DOWN, UP, Floats, Problem
from densecell.solving.problem import linear, problem_indices
from densecell_client.errors import InvalidInputError

MAX_MATRIX_VALUES = 250_000_000  # 2 GB


def _read_only(values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    array.flags.writeable = False
    return array


class ProblemView:
    """One network as read-only arrays, in the snapshot's order of cells. Gains are linear and powers are milliwatts.

    Attributes:
        ids: [cell].
        gain: [receiver, transmitter, subchannel]. The diagonal is each cell's link to its own users.
        self_gain: [cell, subchannel]: how much of one direction's power the other direction hears.
        noise_mw: [cell, subchannel]: thermal noise and background.
        macro_gain: [cell, subchannel]: 0 outside a cell's `carrier_subchannels`.
        macro_limit_mw: [subchannel]: the limit less its margin and correction; infinite where there is none.
        max_downlink_mw, max_uplink_mw: [cell]: totals over all subchannels; 0 for no uplink.
        min_downlink_bps, min_uplink_bps: [cell].
        usable: [cell, subchannel]: false where blocked or off its carrier, and throughout for an idle or disabled cell.
        half_duplex, wideband_control, downlink_shape: [cell], as in the cells' configs.
        min_subchannel_mw, max_subchannel_mw: [cell]: 0 and infinite where they are not set.
        users: [cell]: each cell's weight under proportional fairness.
        subchannel_hz, link_model, objective: the network's.
    """

    def __init__(self, inputs: Inputs, problem: Problem) -> None:
        order, configs = problem_indices(inputs), [cell.config for cell in inputs.cells]
        self._problem, self._order = problem, order  # every public array is a copy, so the checker's stay true
        self.ids = tuple(cell.id for cell in inputs.cells)
        self.subchannel_hz = problem.subchannel_hz
        self.link_model, self.objective = inputs.network.link_model, inputs.network.objective
        self.self_gain = _read_only(problem.self_gain[order])
        self.noise_mw = _read_only(problem.floor_mw[order])
        self.macro_gain = _read_only(problem.macro_gain[order])
        self.macro_limit_mw = _read_only(problem.macro_target_mw.copy())
        self.max_downlink_mw = _read_only(problem.budget_mw[DOWN, order])
        self.max_uplink_mw = _read_only(problem.budget_mw[UP, order])
        self.min_downlink_bps = _read_only(problem.minimum_bps[DOWN, order])
        self.min_uplink_bps = _read_only(problem.minimum_bps[UP, order])
        self.usable = _read_only(problem.usable[order])
        self.half_duplex = _read_only(problem.half_duplex[order])
        self.wideband_control = _read_only(np.array([c.wideband_control for c in configs], bool))
        self.downlink_shape = tuple(c.downlink_shape for c in configs)
        self.min_subchannel_mw = _read_only(linear([c.min_subchannel_dbm for c in configs]))
        self.max_subchannel_mw = _read_only(linear([c.max_subchannel_dbm for c in configs], absent=np.inf))
        self.users = _read_only(problem.weight[order])
        self._sealed = True

    @cached_property
    def gain(self) -> Floats:
        """Built at first use, since it grows with the square of the cells."""
        problem, cells = self._problem, len(self.ids)
        if (size := cells**2 * problem.subchannels) > MAX_MATRIX_VALUES:
            raise InvalidInputError(f"the gain matrix would have {size:,} values; the limit is {MAX_MATRIX_VALUES:,}")
        place, gain = np.argsort(self._order), np.zeros((cells, cells, problem.subchannels))
        gain[place.repeat(np.diff(problem.links.start)), place[problem.links.source]] = problem.cross_gain
        gain[place, place] = problem.gain
        return _read_only(gain)

    def __setattr__(self, name: str, value: object) -> None:
        if "_sealed" in vars(self):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"the problem is read-only, so '{name}' cannot be changed")

    def __repr__(self) -> str:
        names = ", ".join(sorted({"gain", *(name for name in vars(self) if not name.startswith("_"))}))
        return f"ProblemView({len(self.ids):,} cells, {self._problem.subchannels} subchannels; has {names})"
