"""What really happens on the air, given what every cell is sending."""

from dataclasses import dataclass

import numpy as np

from densecell_emulator.propagation import Floats, Indices
from densecell_emulator.world import World

NOBODY = -1


@dataclass(frozen=True, slots=True)
class Transmissions:
    """[cell, subchannel]: who is served, and at what powers."""

    user: Indices
    uplink_mw: Floats
    downlink_mw: Floats

    @classmethod
    def silence(cls, world: World) -> "Transmissions":
        shape = (len(world.ids), world.parameters.subchannels)
        return cls(np.full(shape, NOBODY, np.intp), np.zeros(shape), np.zeros(shape))

    @property
    def total_mw(self) -> Floats:
        return self.uplink_mw + self.downlink_mw


def delivered_bps(world: World, sent: Transmissions, time_s: float = 0.0) -> Floats:
    """[cell, 2], uplink then downlink: (1) to (4) on the served users' own channels. Their sum is (5)."""
    total_mw = sent.total_mw
    gain, self_interference = np.zeros_like(total_mw), np.zeros_like(total_mw)
    for cell in np.flatnonzero(total_mw.any(axis=1)):
        links, served = world.users(int(cell), time_s), np.flatnonzero(sent.user[cell] != NOBODY)
        gain[cell, served] = links.gain[sent.user[cell, served], served]
        self_interference[cell, served] = links.self_interference[sent.user[cell, served], served]
    floor_mw = world.interference_mw(total_mw, time_s) + world.background_mw(time_s=time_s) + world.parameters.noise_mw
    powers_mw = np.stack((sent.uplink_mw, sent.downlink_mw))
    sinr = powers_mw * gain / (floor_mw + powers_mw[::-1] * self_interference)
    rates_bps: Floats = world.parameters.subchannel_hz * np.log2(1 + sinr).sum(axis=2).T
    return rates_bps


def macro_interference_mw(world: World, sent: Transmissions, time_s: float = 0.0) -> Floats:
    """[subchannel]: the left side of the paper's constraint C3, on the true gains."""
    heard_mw: Floats = (sent.total_mw * world.macro_gain(time_s=time_s)).sum(axis=0)
    return heard_mw
