"""Equations (7) and (8) in float64, on the reported gains. Every published figure comes from here."""

from dataclasses import dataclass

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.problem import Flags, Floats, Indices, Problem


@dataclass(frozen=True)
class Outcome:
    """Powers and what they give."""

    power_mw: Floats  # [direction, cell, subchannel]
    interference_mw: Floats  # [cell, subchannel]: from other cells only
    subchannel_bps: Floats  # [direction, cell, subchannel]
    rate_bps: Floats  # [direction, cell]
    meets_minimum: Flags  # [cell]

    @property
    def sum_rate_bps(self) -> float:
        return float(self.rate_bps.sum())


@kernel
def _add_interference(start: Indices, source: Indices, cross_gain: Floats, sent_mw: Floats, heard_mw: Floats) -> None:
    for cell in range(len(heard_mw)):
        for link in range(start[cell], start[cell + 1]):
            other = source[link]
            for subchannel in range(heard_mw.shape[1]):
                heard_mw[cell, subchannel] += cross_gain[link, subchannel] * sent_mw[other, subchannel]


def evaluate(problem: Problem, power_mw: Floats) -> Outcome:
    """The rates that `power_mw` [direction, cell, subchannel] gives, whether or not it is within the limits."""
    heard_mw = np.zeros(problem.gain.shape)
    sent_mw = np.ascontiguousarray(power_mw.sum(axis=0))
    _add_interference(problem.links.start, problem.links.source, problem.cross_gain, sent_mw, heard_mw)
    subchannel_bps = np.empty((2, *problem.gain.shape))
    for cells in problem.chunks():
        own_mw = power_mw[:, cells]
        against_mw = own_mw[::-1] * problem.self_gain[cells] + (heard_mw[cells] + problem.floor_mw[cells])
        subchannel_bps[:, cells] = np.log1p(own_mw * problem.gain[cells] / against_mw) * problem.bps_per_nat
    rate_bps = subchannel_bps.sum(axis=2)
    return Outcome(power_mw, heard_mw, subchannel_bps, rate_bps, (rate_bps >= problem.minimum_bps).all(axis=0))


def macro_interference_mw(problem: Problem, power_mw: Floats) -> Floats:
    """[cell, subchannel]: what each cell puts on the macro."""
    caused_mw: Floats = power_mw.sum(axis=0) * problem.macro_gain
    return caused_mw
