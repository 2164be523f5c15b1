"""Equations (7) and (8) in float64, on the reported gains and under the link model.

Every published figure comes from here.
"""

from dataclasses import dataclass

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.logarithms import sum_log1p
from densecell.planning.problem import DOWN, SHANNON, UP, Flags, Floats, Indices, LinkModel, Problem, by_direction

_ROUNDING = 1e-13  # relative: a link that round numbers put exactly at the least SINR is not under it


@dataclass(frozen=True)
class Outcome:
    """Powers and what they give."""

    power_mw: Floats  # [direction, cell, subchannel]
    interference_mw: Floats  # [cell, subchannel]: from other cells only
    rate_bps: Floats  # [direction, cell]
    meets_minimum: Flags  # [cell]
    problem: Problem
    link: LinkModel

    @property
    def sum_rate_bps(self) -> float:
        return float(self.rate_bps.sum())

    @property
    def subchannel_bps(self) -> Floats:
        """[direction, cell, subchannel]. Plans do without it, so it is worked out on each call."""
        ratio = sinr(self.problem, self.power_mw, self.interference_mw, slice(None))
        return self.link.nats(_carried(self.link, ratio)) * self.problem.bps_per_nat


@kernel
def _add_interference(start: Indices, source: Indices, cross_gain: Floats, sent_mw: Floats, heard_mw: Floats) -> None:
    for cell in range(len(heard_mw)):
        for link in range(start[cell], start[cell + 1]):
            other = source[link]
            for subchannel in range(heard_mw.shape[1]):
                heard_mw[cell, subchannel] += cross_gain[link, subchannel] * sent_mw[other, subchannel]


def sinr(problem: Problem, power_mw: Floats, heard_mw: Floats, cells: slice) -> Floats:
    """[direction, cell, subchannel] for a run of cells. `heard_mw` is Outcome.interference_mw."""
    own_mw = power_mw[:, cells]
    against_mw = own_mw[::-1] * problem.self_gain[cells] + (heard_mw[cells] + problem.floor_mw[cells])
    ratio: Floats = own_mw * problem.gain[cells] / against_mw
    return ratio


def _carried(link: LinkModel, ratio: Floats) -> Floats:
    """Zero for an SINR that is under the least."""
    return ratio if link == SHANNON else ratio * (ratio >= by_direction(link.least_sinr) * (1 - _ROUNDING))


def summed_nats(link: LinkModel, ratio: Floats) -> Floats:
    """[direction, cell]: `link.nats` over all subchannels."""
    if link == SHANNON:
        return sum_log1p(ratio)
    nats = sum_log1p(np.minimum(ratio, by_direction(link.highest_sinr)))
    nats *= np.array(link.efficiency)[:, None]
    return nats


def evaluate(problem: Problem, power_mw: Floats, link: LinkModel | None = None) -> Outcome:
    """The rates that `power_mw` [direction, cell, subchannel] gives, whether or not it is within the limits.

    `link` stands in for the problem's own model.
    """
    link, heard_mw = link or problem.link, np.zeros(problem.gain.shape)
    if len(problem.cross_gain):
        sent_mw = np.ascontiguousarray(power_mw[UP] + power_mw[DOWN])
        _add_interference(problem.links.start, problem.links.source, problem.cross_gain, sent_mw, heard_mw)
    rate_bps = np.empty((2, problem.cells))
    for cells in problem.chunks():
        rate_bps[:, cells] = summed_nats(link, _carried(link, sinr(problem, power_mw, heard_mw, cells)))
    rate_bps *= problem.bps_per_nat
    met = np.asarray((rate_bps >= problem.minimum_bps).all(axis=0))
    return Outcome(power_mw, heard_mw, rate_bps, met, problem, link)


def felt_mw(problem: Problem, power_mw: Floats) -> Floats:
    """[cell, subchannel]: each cell's power as it counts at the macro, with its wideband control."""
    sent_mw: Floats = power_mw[UP] + power_mw[DOWN]
    if problem.shapes and (wide := problem.shapes.wideband).any():
        sent_mw[wide] = power_mw[UP, wide] + power_mw[DOWN, wide].max(axis=1, keepdims=True)
    return sent_mw


def macro_interference_mw(problem: Problem, power_mw: Floats) -> Floats:
    """[cell, subchannel]: what each cell puts on the macro."""
    caused_mw = felt_mw(problem, power_mw)
    caused_mw *= problem.macro_gain
    return caused_mw
