"""The judge: files arrive, wait and are sent, a few milliseconds at a time. It knows nothing of the planner's model.

In each direction a cell shares its time equally among the users who wait, and is silent when none does.
"""

from dataclasses import dataclass

import numpy as np

from densecell_client.scheduling.links import LINK_MODELS
from densecell_emulator.propagation import Floats, Indices, Singles
from densecell_emulator.traffic.crowd import DOWN, NO_CELL, UP, Crowd

FILE_BITS = 4e6  # half a megabyte, as in 3GPP's FTP model 3
_MOST_SERVED = 400  # flows in one step, unless that is under one for each busy slot; the rest wait their turn


@dataclass(frozen=True, slots=True)
class Scene:
    """The air and the users at one moment."""

    power_mw: Floats  # [direction, cell, subchannel]
    safe_gain: Floats  # [cell, subchannel]: a user that the macro hears better than this sends that much less
    serving: Indices  # [user]
    demand_bps: Floats  # [direction, user]


class Channel:
    """What waiting users get in a scene.

    A flow is one direction of one user, and a slot one direction of one cell. Uplinks are numbered first.
    """

    def __init__(self, crowd: Crowd, scene: Scene, link_model: str) -> None:
        self._links = links = crowd.links
        self._curves = LINK_MODELS[link_model]
        cell, self._users = scene.serving.clip(0), len(scene.serving)
        self._slot = np.concatenate((cell, cell + links.cells))  # [flow]
        self._sender, self._receiver = np.concatenate((crowd.nodes, cell)), np.concatenate((cell, crowd.nodes))
        uplink_mw = scene.power_mw[UP, cell] * np.minimum(scene.safe_gain[cell] / crowd.macro_gain, 1)
        sent_mw = np.stack((uplink_mw, scene.power_mw[DOWN, cell])) * (scene.serving != NO_CELL)[:, None]
        self._sent_mw: Singles = np.concatenate(sent_mw, dtype=np.float32)
        self._signal_mw = self._sent_mw * np.tile(links.between(crowd.nodes, cell), (2, 1))
        self._floor_mw = (links.background_mw(self._receiver) + links.model.noise_mw).astype(np.float32)
        self.work = 0  # links looked at so far
        # A link that carries nothing even in silence gets no turn.
        self.is_usable = self._rate_bps(np.arange(len(self._slot)), self._signal_mw / self._floor_mw) > 0

    def _rate_bps(self, flows: Indices, sinr: Singles) -> Floats:
        parts = np.split(sinr.astype(np.float64), [int(flows.searchsorted(self._users))])
        rates = [curve.rate(part).sum(axis=1) for curve, part in zip(self._curves, parts, strict=True)]
        rate_bps: Floats = np.concatenate(rates) * self._links.model.subchannel_hz
        return rate_bps

    def speed_bps(self, flows: Indices, rng: np.random.Generator) -> Floats:
        """For usable flows that all wait at once, in rising order."""
        shuffled = rng.permutation(flows)
        # Others hear one flow of each slot at a time.
        sending = np.full(2 * self._links.cells, -1)
        sending[self._slot[shuffled]] = shuffled
        if len(flows) <= _MOST_SERVED:
            return self._shared_bps(flows, sending)
        in_line = shuffled[self._slot[shuffled].argsort(kind="stable")]
        place = np.arange(len(flows)) - self._slot[in_line].searchsorted(self._slot[in_line])
        served, speed_bps = np.sort(in_line[place * (sending >= 0).sum() < _MOST_SERVED]), np.zeros(len(flows))
        speed_bps[flows.searchsorted(served)] = self._shared_bps(served, sending)
        return speed_bps

    def _shared_bps(self, flows: Indices, sending: Indices) -> Floats:
        links, slot, receiver = self._links, self._slot[flows], self._receiver[flows]
        near = links.near[receiver]
        around = sending[np.concatenate((near, near + links.cells), axis=1)]
        row, column = np.nonzero(around >= 0)  # each row has at least its own slot
        heard = around[row, column]
        heard_mw = links.between(receiver[row], self._sender[heard]) * self._sent_mw[heard]
        heard_mw[self._slot[heard] == slot[row]] = 0
        against_mw = np.add.reduceat(heard_mw, row.searchsorted(np.arange(len(flows)))) + self._floor_mw[flows]
        self.work += len(heard)
        speed_bps: Floats = self._rate_bps(flows, self._signal_mw[flows] / against_mw) / np.bincount(slot)[slot]
        return speed_bps


class Queues:
    """Arrays are [direction, user]. All but the backlog count from the start."""

    def __init__(self, users: int, seed: int) -> None:
        self.backlog_bits, self.asked_bits, self.got_bits, self.waited_s = np.zeros((4, 2, users))
        self.time_s = 0.0
        # Apart, so that the same seed gives the same files whatever the powers.
        self._arrivals, self._turns = np.random.default_rng(seed).spawn(2)

    def _files(self, demand_bps: Floats, steps: int, step_s: float) -> list[Indices]:
        """For each step, the flow of each file that arrives."""
        counts = self._arrivals.poisson(demand_bps.ravel() * (steps * step_s / FILE_BITS))
        self.asked_bits += counts.reshape(demand_bps.shape) * FILE_BITS
        flows = self._arrivals.permutation(np.arange(len(counts)).repeat(counts))
        return np.split(flows, self._arrivals.multinomial(len(flows), [1 / steps] * steps).cumsum()[:-1])

    def run(self, channel: Channel, demand_bps: Floats, steps: int, step_s: float) -> None:
        backlog_bits, got_bits, waited_s = self.backlog_bits.ravel(), self.got_bits.ravel(), self.waited_s.ravel()
        for files in self._files(demand_bps, steps, step_s):
            np.add.at(backlog_bits, files, FILE_BITS)
            waiting = np.flatnonzero(backlog_bits > 0)
            waited_s[waiting] += step_s
            if len(flows := waiting[channel.is_usable[waiting]]):
                most_bits = channel.speed_bps(flows, self._turns) * step_s
                sent_bits = np.minimum(backlog_bits[flows], most_bits)
                backlog_bits[flows] -= sent_bits
                got_bits[flows] += sent_bits
                waited_s[flows] -= step_s * (most_bits - sent_bits) / np.maximum(most_bits, 1e-9)  # done early
        self.time_s += steps * step_s
