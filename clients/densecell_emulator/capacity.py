"""What really happens on the air, given what every cell is sending."""

from dataclasses import dataclass

import numpy as np

from densecell_client.scheduling.links import LINK_MODELS
from densecell_emulator.outcomes import Outcome, of_speeds
from densecell_emulator.propagation import Floats, Indices
from densecell_emulator.traced import AnyWorld

NOBODY = -1


@dataclass(frozen=True, slots=True)
class Transmissions:
    """[cell, subchannel]: who is served, and at what powers."""

    user: Indices
    uplink_mw: Floats
    downlink_mw: Floats

    @classmethod
    def silence(cls, world: AnyWorld) -> "Transmissions":
        shape = (len(world.ids), world.parameters.subchannels)
        return cls(np.full(shape, NOBODY, np.intp), np.zeros(shape), np.zeros(shape))

    @property
    def total_mw(self) -> Floats:
        return self.uplink_mw + self.downlink_mw


def _link_bps(world: AnyWorld, sent: Transmissions, time_s: float, link_model: str) -> Floats:
    """[uplink or downlink, cell, subchannel]: the paper's (1) to (4), on the served users' own channels."""
    gain, self_interference = np.zeros((2, *sent.user.shape))
    for cell in np.flatnonzero(sent.total_mw.any(axis=1)):
        links, served = world.users(int(cell), time_s), np.flatnonzero(sent.user[cell] != NOBODY)
        gain[cell, served] = links.gain[sent.user[cell, served], served]
        self_interference[cell, served] = links.self_interference[sent.user[cell, served], served]
    floor_mw = world.heard_mw(sent.user, sent.uplink_mw, sent.downlink_mw, time_s) + world.parameters.noise_mw
    powers_mw = np.stack((sent.uplink_mw, sent.downlink_mw))
    sinrs = powers_mw * gain / (floor_mw + powers_mw[::-1] * self_interference)
    rates = [curve.rate(sinr) for curve, sinr in zip(LINK_MODELS[link_model], sinrs, strict=True)]
    return world.parameters.subchannel_hz * np.array(rates)


def delivered_bps(world: AnyWorld, sent: Transmissions, time_s: float = 0.0, link_model: str = "shannon") -> Floats:
    """[cell, 2], uplink then downlink. Their sum is the paper's (5)."""
    rates_bps: Floats = _link_bps(world, sent, time_s, link_model).sum(axis=2).T
    return rates_bps


def service(world: AnyWorld, sent: Transmissions, time_s: float, link_model: str) -> Outcome:
    """A user's rate is up and down together."""
    if not (users := int(world.user_counts.sum())):
        return Outcome(0.0)
    in_use, first_user = sent.user != NOBODY, world.user_counts.cumsum() - world.user_counts
    holder = (first_user[:, None] + sent.user)[in_use]
    links_bps = _link_bps(world, sent, time_s, link_model)
    up_bps, down_bps = np.array([np.bincount(holder, bps[in_use], users) for bps in links_bps], np.float64)
    return of_speeds((up_bps + down_bps).sum(), up_bps + down_bps, down_bps)


def at_macro_mw(world: AnyWorld, sent: Transmissions, cells: int | slice, time_s: float) -> Floats:
    """What the macro hears of a cell, [subchannel], or of several, [cell, subchannel]."""
    from_users_mw = sent.uplink_mw[cells] * world.uplink_macro_gain(cells, sent.user[cells], time_s)
    heard_mw: Floats = from_users_mw + sent.downlink_mw[cells] * world.macro_gain(cells, time_s)
    return heard_mw


def macro_interference_mw(world: AnyWorld, sent: Transmissions, time_s: float = 0.0) -> Floats:
    """[subchannel]: the left side of the paper's constraint C3, on the true gains."""
    heard_mw: Floats = at_macro_mw(world, sent, slice(None), time_s).sum(axis=0)
    return heard_mw
