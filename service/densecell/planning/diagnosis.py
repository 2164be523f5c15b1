"""What holds each cell back, from the numbers of a plan, whichever solver made it.

Each cause is credited with the rate that the cell would gain if it were eased by 10 dB, and with the rate of whatever
the plan gave up because of it. The cause with the most is named. See docs/algorithms.md for the rules in full.
"""

from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.lanes import load, spread, total
from densecell.planning.kernels.tiles import Tiles, tile, tiles_of
from densecell.planning.problem import Flags, Floats, Indices, Problem, Singles
from densecell.planning.rates import Outcome

CAUSES = ("macro_limit", "power_budget", "self_interference", "neighbors", "noise")
_MACRO, _BUDGET, _SELF, _NEIGHBORS, _NOISE = range(len(CAUSES))
_EASED = 0.1  # 10 dB
_HEALTHY_SNR = 10.0
_SPENT = 0.9  # of a budget
_FULL = 0.5  # of the macro target, or of a cell's equal share of it


class Diagnosis(NamedTuple):
    cause: Indices  # [cell]: an index into CAUSES
    worst_neighbor: Indices  # [cell]: -1 if no other cell costs it anything


@kernel
def _find_worst_neighbors(net: Tiles, sent_mw: Singles, sensitivity: Singles, worst: Indices) -> None:
    for cell in range(len(worst)):
        highest = 0.0
        for link in range(net.start[cell], net.start[cell + 1]):
            other, cost = net.source[link], spread(0.0)
            for block in range(len(sent_mw)):
                cost += load(net.cross_gain, block, link) * load(sent_mw, block, other) * load(sensitivity, block, cell)
            if total(cost) > highest:
                highest, worst[cell] = total(cost), other


def diagnose(problem: Problem, outcome: Outcome, undisturbed_mw: Floats) -> Diagnosis:
    """`undisturbed_mw` is what each link would send if nothing interfered with it: Relaxation.power_mw."""
    power_mw, heard_mw = outcome.power_mw, outcome.interference_mw
    sent_mw = power_mw.sum(axis=0)
    signal_mw, echo_mw = power_mw * problem.gain, power_mw[::-1] * problem.self_gain
    noise_mw = echo_mw + (heard_mw + problem.floor_mw)
    nats = outcome.subchannel_bps / problem.bps_per_nat

    def gained(part_mw: Floats) -> Floats:
        eased: Floats = np.log1p(signal_mw / (noise_mw - (1 - _EASED) * part_mw)) - nats
        return eased

    # Against the floor, 10 dB more power is the same as 10 dB less noise; the blame goes to what caps the power.
    by_power = gained(problem.floor_mw)
    spent = (power_mw.sum(axis=2) >= _SPENT * problem.budget_mw)[..., None]
    capped = _macro_is_full(problem, sent_mw) & ~spent
    has_neighbors = np.diff(problem.links.start) > 0
    backed_off = (by_power * ~(spent | capped)).sum(axis=(0, 2))
    given_up = np.log1p(undisturbed_mw * ((sent_mw == 0) * problem.gain / problem.floor_mw)).sum(axis=0)

    credit = np.zeros((_NOISE, problem.cells))
    credit[_MACRO] = (by_power * capped).sum(axis=(0, 2))
    credit[_BUDGET] = (by_power * spent).sum(axis=(0, 2))
    credit[_SELF] = gained(echo_mw).sum(axis=(0, 2)) + _lost_to_one_way(problem, outcome, nats)
    credit[_NEIGHBORS] = (gained(heard_mw).sum(axis=(0, 2)) + given_up.sum(axis=1) + backed_off) * has_neighbors
    cause = credit.argmax(
        axis=0
    )  # a cell that is off, and would be with no interference too, lost to the macro's price
    cause[(cause <= _BUDGET) & _is_weak(problem)] = _NOISE
    cause[~problem.usable.any(axis=1)] = _BUDGET

    sensitivity = (signal_mw / (signal_mw + noise_mw) / noise_mw).sum(axis=0) + given_up / (heard_mw + problem.floor_mw)
    worst = np.full(problem.cells, -1)
    _find_worst_neighbors(tiles_of(problem), tile(sent_mw), tile(sensitivity), worst)
    return Diagnosis(cause, worst)


def _macro_is_full(problem: Problem, sent_mw: Floats) -> Flags:
    """[cell, subchannel]: the subchannel is near the macro target, or the cell is near its equal share of it."""
    load_ = sent_mw * problem.macro_load
    full: Flags = (load_.sum(axis=0) >= _FULL) | (load_ * (sent_mw > 0).sum(axis=0) >= _FULL)
    return full


def _lost_to_one_way(problem: Problem, outcome: Outcome, nats: Floats) -> Floats:
    """[cell]: what a full-duplex cell would gain with no self-interference by sending both ways, not one."""
    on = outcome.power_mw > 0
    two_way = ~problem.half_duplex & (problem.budget_mw > 0).all(axis=0)
    cells, subchannels = np.nonzero((on[0] != on[1]) & two_way[:, None])
    half_mw = outcome.power_mw[:, cells, subchannels].sum(axis=0) / 2
    noise_mw = outcome.interference_mw[cells, subchannels] + problem.floor_mw[cells, subchannels]
    signal_mw, echo_mw = half_mw * problem.gain[cells, subchannels], half_mw * problem.self_gain[cells, subchannels]
    best = np.maximum(2 * np.log1p(signal_mw / (noise_mw + echo_mw)), nats[:, cells, subchannels].sum(axis=0))
    return np.bincount(cells, np.maximum(2 * np.log1p(signal_mw / noise_mw) - best, 0), problem.cells).astype(float)


def _is_weak(problem: Problem) -> Flags:
    """[cell]: even its larger budget, spread evenly with no interference, leaves it near the noise floor."""
    usable = np.maximum(problem.usable.sum(axis=1), 1)
    snr = (problem.budget_mw.max(axis=0) / usable)[:, None] * problem.gain / problem.floor_mw
    weak: Flags = (np.log1p(snr) * problem.usable).sum(axis=1) < usable * np.log1p(_HEALTHY_SNR)
    return weak
