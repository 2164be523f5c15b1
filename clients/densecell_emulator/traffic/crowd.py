"""Who the users are: what each asks for, when it is there, and which cell it chooses."""

import numpy as np
from numpy.typing import NDArray

from densecell_client.errors import InvalidInputError
from densecell_client.messages import Network
from densecell_emulator.equal_shares import equal_shares_mw
from densecell_emulator.propagation import Floats, Indices
from densecell_emulator.traced import AnyWorld
from densecell_emulator.traffic.links import links_of

Flags = NDArray[np.bool_]

UP, DOWN = 0, 1
NO_CELL = -1

_UPLINK_SHARE = 0.1  # of the load
_PLACE_SPREAD, _USER_SPREAD = 1.0, 0.5  # standard deviations of the logarithm of demand
_STAY_S, _AWAY_S = 180.0, 60.0  # means
_PRESENT_SHARE = _STAY_S / (_STAY_S + _AWAY_S)
_HYSTERESIS = 10 ** (3 / 10)
_FAINTEST_SNR = 10 ** (-15 / 10)  # at which a user still finds a cell
_MACROS_UNDER_DB = -6.0
_USERS_AT_ONCE = 500
_DEMAND_STREAM = 100  # apart from the world's own random streams


class Crowd:
    """Arrays are [user] unless they say otherwise. Nothing here changes."""

    def __init__(self, world: AnyWorld, settings: Network) -> None:
        self.world, self.links = world, (links := links_of(world))
        self.nodes = links.cells + np.arange(len(links.home))
        self.near = links.near[links.cells :]  # [user, rank]
        self.macro_gain = links.macro_gain[links.cells :]  # [user, subchannel]
        self.gain = np.empty(self.near.shape)  # [user, rank], over the whole band
        for first in range(0, len(self.nodes), _USERS_AT_ONCE):
            some = slice(first, first + _USERS_AT_ONCE)
            self.gain[some] = links.between(self.nodes[some, None], self.near[some]).mean(axis=2)
        floor_mw = links.background_mw(self.nodes) + links.model.noise_mw
        self._faintest_mw = _FAINTEST_SNR * floor_mw.min(axis=1, keepdims=True)

        # Decided once and with no plan, so that every method is judged on the same users.
        downlink_mw = equal_shares_mw(world, settings)[DOWN]
        best = self.attach(downlink_mw, np.ones(len(self.nodes), bool))
        snr = links.between(self.nodes, best.clip(0)) * downlink_mw[best] / floor_mw
        self.is_ours: Flags = (best != NO_CELL) & (10 * np.log10(snr).mean(axis=1) > _MACROS_UNDER_DB)
        if not self.is_ours.any():
            raise InvalidInputError(
                "needs users, and none here can hear a cell that keeps to its share of the macro limit", "load_bps"
            )

        rng = np.random.default_rng([_DEMAND_STREAM, links.model.seed])
        weight = rng.lognormal(0, _PLACE_SPREAD, links.cells)[links.home] * rng.lognormal(0, _USER_SPREAD, len(best))
        weight *= self.is_ours
        shares = np.outer([_UPLINK_SHARE, 1 - _UPLINK_SHARE], weight / weight.sum())
        self.mean_demand_bps: Floats = shares * (links.model.load_bps or 0.0)  # [direction, user], time away included

    def demand_bps(self, present: Flags) -> Floats:
        """[direction, user]: the mean while these are there."""
        return self.mean_demand_bps * present / _PRESENT_SHARE

    def first_present(self, rng: np.random.Generator) -> Flags:
        return self.is_ours & (rng.random(len(self.nodes)) < _PRESENT_SHARE)

    def later_present(self, present: Flags, seconds: float, rng: np.random.Generator) -> Flags:
        remembered = np.exp(-seconds * (1 / _STAY_S + 1 / _AWAY_S))  # exact for two states, however long the step
        return np.where(rng.random(len(present)) < remembered, present, self.first_present(rng))

    def attach(self, downlink_mw: Floats, present: Flags, serving: Indices | None = None) -> Indices:
        """Each user's cell. It goes by a cell's highest level, and leaves `serving` only for one 3 dB better."""
        heard_mw = self.gain * downlink_mw.max(axis=1)[self.near]
        heard_mw[heard_mw < self._faintest_mw] = 0
        if serving is not None:
            heard_mw[self.near == serving[:, None]] *= _HYSTERESIS
        best = np.take_along_axis(self.near, heard_mw.argmax(axis=1)[:, None], axis=1)[:, 0]
        return np.where(present & heard_mw.any(axis=1), best, NO_CELL)

    def loudest_gain(self, serving: Indices) -> Floats:
        """[cell, subchannel]: the highest gain to the macro among its users, or zero."""
        loudest, users = np.zeros(self.links.macro_gain[: self.links.cells].shape), np.flatnonzero(serving != NO_CELL)
        np.maximum.at(loudest, serving[users], self.macro_gain[users])
        return loudest
