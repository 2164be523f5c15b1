"""The true channels of one network, drawn from the model of the paper's Section VI.

Gains are linear and powers are in milliwatts. The same parameters give the same world in any process. At time zero
the gains are the model's own; from there each drifts along a slow sine wave in dB.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densecell_emulator.parameters import Parameters
from densecell_emulator.propagation import CrossGains, Floats, Indices, path_gain, shadowing

_HIGHEST_GAIN = 0.999  # an agent takes 0 dB for a missing reading
_MIN_MACRO_DISTANCE_M = 10.0  # its antenna is on a mast
_PLACES, _MACRO, _PAIRS, _USERS, _DRIFT, _NODES = range(6)  # random streams


@dataclass(frozen=True, slots=True)
class Layout:
    ids: list[str]
    positions_m: Floats  # [cell, 2], east and north of the macro
    max_downlink_dbm: Floats | None = None  # [cell]; NaN where the preset's holds


@dataclass(frozen=True, slots=True)
class UserChannels:
    """One cell's links, [user, subchannel]."""

    gain: Floats
    self_interference: Floats


def _radii_m(rng: np.random.Generator, disc_radius_m: float, count: int) -> Floats:
    """Distances from the centre of points spread evenly over a disc."""
    return disc_radius_m * np.sqrt(rng.random(count))


class World:
    """Cells stand at `layout`, or evenly over the macro cell without one."""

    def __init__(self, parameters: Parameters, layout: Layout | None = None) -> None:
        self.parameters = parameters
        layout = layout or self._random_layout()
        self.ids, self.positions_m = layout.ids, layout.positions_m
        self.user_counts = np.full(len(self.ids), parameters.users, np.intp)
        self._max_downlink_dbm = layout.max_downlink_dbm
        cells, shape = len(self.ids), (len(self.ids), parameters.subchannels)

        rng = self._rng(_MACRO)
        distance_m = np.maximum(np.hypot(*self.positions_m.T), _MIN_MACRO_DISTANCE_M)
        mean_gain = path_gain(distance_m) * shadowing(rng, parameters.cell_shadowing_db, cells)
        self._macro_gain = mean_gain[:, None] * rng.standard_exponential(shape)
        self._cross = CrossGains(parameters, self.positions_m, self._rng(_PAIRS))

        rng = self._rng(_DRIFT)
        self._macro_speed = self._drift_speeds(rng, shape)
        self._neighbor_speed = self._drift_speeds(rng, shape)

    def _rng(self, stream: int, cell: int = 0) -> np.random.Generator:
        return np.random.default_rng([stream, cell, self.parameters.seed])

    def _random_layout(self) -> Layout:
        cells, rng = self.parameters.cells, self._rng(_PLACES)
        radius_m, angle = _radii_m(rng, self.parameters.macro_radius_m, cells), rng.uniform(0, 2 * np.pi, cells)
        digits = max(3, len(str(cells)))
        return Layout(
            [f"cell-{number:0{digits}}" for number in range(1, cells + 1)],
            np.column_stack((radius_m * np.cos(angle), radius_m * np.sin(angle))).round(2),
        )

    def _drift_speeds(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """In radians per second, of either sign, so that half of the gains start by rising."""
        draw = rng.uniform(-0.75, 0.75, shape)
        return (draw + np.copysign(0.25, draw)) * (2 * np.pi / self.parameters.drift_period_s)

    @staticmethod
    def _drift(amplitude_db: float, speed: Floats, time_s: float) -> Floats | float:
        return np.exp(amplitude_db * np.log(10) / 10 * np.sin(speed * time_s)) if time_s else 1.0

    def _neighbor_drift(self, cells: Indices | int | slice, time_s: float) -> Floats | float:
        # Each end of a link brings half, which keeps the link reciprocal.
        return self._drift(self.parameters.neighbor_drift_db / 2, self._neighbor_speed[cells], time_s)

    @cached_property
    def neighbors(self) -> Indices:
        """[cell, rank]: the cells that each one lists in its reports."""
        return self._cross.strongest()

    def max_downlink_dbm(self, cell: int) -> float:
        if self._max_downlink_dbm is None or np.isnan(self._max_downlink_dbm[cell]):
            return self.parameters.max_downlink_dbm
        return float(self._max_downlink_dbm[cell])

    def users(self, cell: int, time_s: float = 0.0) -> UserChannels:
        """Drawn again at each call, which is quick and keeps memory at cells x subchannels."""
        model, rng = self.parameters, self._rng(_USERS, cell)
        shape = (model.users, model.subchannels)
        mean_gain = path_gain(_radii_m(rng, model.cell_radius_m, model.users))
        mean_gain *= shadowing(rng, model.user_shadowing_db, model.users)
        gain = mean_gain[:, None] * rng.standard_exponential(shape)
        self_interference = 10 ** (model.self_interference_db / 10) * rng.standard_exponential(shape)
        if time_s:
            gain *= self._drift(model.user_drift_db, self._drift_speeds(rng, shape), time_s)
        return UserChannels(np.minimum(gain, _HIGHEST_GAIN), np.minimum(self_interference, 1))

    def node_gains(self) -> CrossGains:
        """Between all the stations and, after them, all the users. Each user is as far out as `users` has it."""
        model, cells, rng = self.parameters, len(self.ids), self._rng(_NODES)
        radius_m = np.array([_radii_m(self._rng(_USERS, c), model.cell_radius_m, model.users) for c in range(cells)])
        angle = rng.uniform(0, 2 * np.pi, radius_m.shape)
        users_m = self.positions_m[:, None] + radius_m[..., None] * np.dstack((np.cos(angle), np.sin(angle)))
        return CrossGains(model, np.vstack((self.positions_m, *users_m)), rng)

    def macro_gain(self, cells: int | slice = slice(None), time_s: float = 0.0) -> Floats:
        """[subchannel] for one cell, or [cell, subchannel]."""
        return self._macro_gain[cells] * self._drift(self.parameters.macro_drift_db, self._macro_speed[cells], time_s)

    def uplink_macro_gain(self, cells: int | slice, user: Indices, time_s: float = 0.0) -> Floats:
        """The paper gives a user its station's gain."""
        return self.macro_gain(cells, time_s)

    def background_mw(self, cells: int | slice = slice(None), time_s: float = 0.0) -> Floats:
        """What the macro's own signal adds to the noise, over the same channel."""
        return self.macro_gain(cells, time_s) * self.parameters.macro_subchannel_mw

    def cross_gain(self, cell: int, others: Indices, time_s: float = 0.0) -> Floats:
        """[other, subchannel], the same in both directions."""
        drift = self._neighbor_drift(cell, time_s) * self._neighbor_drift(others, time_s)
        return self._cross.between(cell, others) * drift

    def interference_mw(self, powers_mw: Floats, time_s: float = 0.0) -> Floats:
        """[cell, subchannel]: what each sending cell hears of all other small cells, listed or not."""
        drift = self._neighbor_drift(slice(None), time_s)
        return self._cross.interference_mw(powers_mw * drift) * drift

    def heard_mw(self, user: Indices, uplink_mw: Floats, downlink_mw: Floats, time_s: float = 0.0) -> Floats:
        """[cell, subchannel]: from the other cells and the macro. A station and its users hear the same."""
        return self.interference_mw(uplink_mw + downlink_mw, time_s) + self.background_mw(time_s=time_s)
