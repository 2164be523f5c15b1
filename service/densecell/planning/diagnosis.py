"""What holds each cell back, from the numbers of a plan, whichever solver made it.

Each cause is credited with the rate that the cell would gain if it were eased by 10 dB, and with the rate of whatever
the plan gave up because of it. The cause with the most is named. See docs/algorithms.md for the rules in full.
"""

from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.lanes import load, spread, total
from densecell.planning.kernels.logarithms import sum_log1p
from densecell.planning.kernels.tiles import Tiles, tile, tiles_of
from densecell.planning.problem import (
    DOWN,
    FREE,
    SHANNON,
    UP,
    Flags,
    Floats,
    Indices,
    Problem,
    Shapes,
    Singles,
    by_direction,
)
from densecell.planning.rates import Outcome, felt_mw, summed_nats

CAUSES = (
    *("macro_limit", "power_budget", "self_interference", "neighbors", "shape"),  # these are credited with rate
    *("noise", "background", "link_model", "demand", "idle", "disabled"),
)
_MACRO, _BUDGET, _SELF, _NEIGHBORS, _SHAPE, _NOISE, _BACKGROUND, _LINK_MODEL, _DEMAND, _IDLE, _DISABLED = range(11)
_EASED = 0.1  # 10 dB
_HEALTHY_SNR = 10.0
_SPENT = 0.9  # of a budget
_FULL = 0.5  # of the macro target, or of a cell's equal share of it
_WORTH_NAMING = 0.01  # of a cell's rate: when no cause has this much, it is at the highest rate that its links carry
_VALUES_AT_ONCE = 8192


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


def diagnose(problem: Problem, outcome: Outcome, undisturbed_mw: Singles, satisfied: Flags | None = None) -> Diagnosis:
    """`undisturbed_mw` is what each link would send if nothing interfered with it: Relaxation.power_mw.

    `satisfied` [cell] are those that carry all their demand.
    """
    load_ = felt_mw(problem, outcome.power_mw)
    senders = np.maximum(np.count_nonzero(load_, axis=0), 1)
    load_ *= problem.macro_load
    # The subchannel is near the macro target, or the cell is near its equal share of it.
    macro_is_full = (load_.sum(axis=0) >= _FULL) | (load_ >= _FULL / senders)
    cause, sensitivity = np.empty(problem.cells, np.int64), load_
    for cells in problem.chunks(_VALUES_AT_ONCE):
        run = _Cells(problem, outcome, cells, undisturbed_mw[:, cells])
        cause[cells] = run.causes(macro_is_full[cells], problem.macro_load[cells] * senders)
        sensitivity[cells] = run.sensitivity()
    cause[~problem.usable.any(axis=1)] = _BUDGET
    if satisfied is not None:
        cause[satisfied & outcome.meets_minimum] = _DEMAND
    cause[problem.weight == 0] = _IDLE
    if problem.disabled is not None:
        cause[problem.disabled] = _DISABLED
    worst = np.full(problem.cells, -1)
    sent_mw = tile(outcome.power_mw[UP] + outcome.power_mw[DOWN])
    _find_worst_neighbors(tiles_of(problem), sent_mw, tile(sensitivity), worst)
    return Diagnosis(cause, worst)


class _Cells:
    """A run of cells. Rates leave out the least SINR, or a link far under it would seem to gain from nothing."""

    def __init__(self, problem: Problem, outcome: Outcome, cells: slice, undisturbed_mw: Singles) -> None:
        self.problem, self.cells, self.link = problem, cells, problem.link
        self.gain, self.floor_mw, self.usable = problem.gain[cells], problem.floor_mw[cells], problem.usable[cells]
        self.budget_mw, self.undisturbed_mw = problem.budget_mw[:, cells], undisturbed_mw
        self.power_mw, self.heard_mw = outcome.power_mw[:, cells], outcome.interference_mw[cells]
        self.signal_mw, self.echo_mw = self.power_mw * self.gain, self.power_mw[::-1] * problem.self_gain[cells]
        self.noise_mw = self.echo_mw + (self.heard_mw + self.floor_mw)
        self.sinr = self.signal_mw / self.noise_mw
        self.on = self.power_mw > 0
        unused = ~(self.on[UP] | self.on[DOWN])
        self.given_up = np.zeros(unused.shape)
        alone = undisturbed_mw[:, unused] * (self.gain[unused] / self.floor_mw[unused])
        self.given_up[unused] = self.link.nats(alone[:, None]).sum(axis=0)[0]

    def _eased(self, part_mw: Floats) -> Floats:
        """By how much `1 + SINR` would grow, less one, if that part of the noise were eased."""
        before, after = self.sinr, self.signal_mw / (self.noise_mw - (1 - _EASED) * part_mw)
        if self.link != SHANNON:
            before, after = (np.minimum(sinr, by_direction(self.link.highest_sinr)) for sinr in (before, after))
        growth: Floats = (after - before) / (1 + before)
        return growth

    def _gained(self, growth: Floats) -> Floats:
        """[cell]: in nats."""
        gained: Floats = np.array(self.link.efficiency) @ sum_log1p(growth)
        return gained

    def causes(self, macro_is_full: Flags, shares: Floats) -> Indices:
        """`shares` is how many equal shares of the macro target a milliwatt takes."""
        credit = self._credit(macro_is_full)
        cause: Indices = credit.argmax(axis=0)  # a cell that is off with no credit lost to the macro's price
        if self.link != SHANNON:
            cause[credit.max(axis=0) < _WORTH_NAMING * summed_nats(self.link, self.sinr).sum(axis=0)] = _LINK_MODEL
        background_mw = self.floor_mw - np.minimum(self.floor_mw, self.problem.thermal_mw)
        loudest = 2 * ((background_mw > self.heard_mw) & self.usable).sum(axis=1) > self.usable.sum(axis=1)
        if (cells := np.flatnonzero((cause <= _BUDGET) | ((cause == _NEIGHBORS) & loudest))).size:
            cause[cells] = self._behind(cause[cells], cells, shares[cells])
        return cause

    def _behind(self, cause: Indices, cells: Indices, shares: Floats) -> Indices:
        """For cells that more power would help: whether the real trouble is a weak link, or the background."""
        usable, gain, floor_mw = self.usable[cells], self.gain[cells], self.floor_mw[cells]
        width = np.maximum(usable.sum(axis=1), 1)
        even_mw = (self.budget_mw[:, cells].max(axis=0) / width)[:, None] * usable

        def snr(power_mw: Floats, against_mw: Floats) -> Floats:
            """[cell]: the one SNR that would give the same rate."""
            mean: Floats = np.expm1(sum_log1p(power_mw * gain / against_mw) / width)
            return mean

        # Drowned: with the power that it may have, the background takes half of its rate, and more of its SNR than
        # the link would lack without it.
        allowed_mw = np.where((cause == _BUDGET)[:, None], even_mw, even_mw / np.maximum(even_mw * shares, 1))
        left, clear = snr(allowed_mw, floor_mw), snr(allowed_mw, np.minimum(floor_mw, self.problem.thermal_mw))
        drowned = (clear > left * (2 + left)) & (clear * clear > _HEALTHY_SNR * left)
        drowned &= (cause == _BUDGET) | (left < _HEALTHY_SNR)
        weak = (cause <= _BUDGET) & (snr(even_mw, floor_mw) < _HEALTHY_SNR)
        return np.where(drowned, _BACKGROUND, np.where(weak, _NOISE, cause))

    def _credit(self, macro_is_full: Flags) -> Floats:
        """[cause, cell]"""
        # Against the floor, 10 dB more power is the same as 10 dB less noise; the blame goes to what caps the power.
        by_power = self._eased(self.floor_mw)
        spent = (self.power_mw.sum(axis=2) >= _SPENT * self.budget_mw)[..., None]
        credit, given_up = np.zeros((_NOISE, len(self.gain))), self.given_up
        has_neighbors = np.diff(self.problem.links.start)[self.cells] > 0
        if shapes := self.problem.shapes:
            held, barred = self._held_by_shape(shapes, macro_is_full, spent, has_neighbors)
            credit[_SHAPE] = self._gained(by_power * held) + (given_up * barred).sum(axis=1)
            by_power, given_up = by_power * ~held, given_up * ~barred
        credit[_MACRO] = self._gained(by_power * (macro_is_full & ~spent))
        credit[_BUDGET] = self._gained(by_power * spent)
        backed_off = self._gained(by_power * ~(macro_is_full | spent))
        credit[_SELF] = self._gained(self._eased(self.echo_mw)) + self._lost_to_one_way()
        credit[_NEIGHBORS] = self._gained(self._eased(self.heard_mw)) + given_up.sum(axis=1) + backed_off
        credit[_NEIGHBORS] *= has_neighbors
        return credit

    def _held_by_shape(
        self, shapes: Shapes, macro_is_full: Flags, spent: Flags, has_neighbors: Flags
    ) -> tuple[Flags, Flags]:
        """The powers that the radio keeps from rising, and the subchannels [cell, subchannel] that it keeps empty."""
        least_mw, most_mw = shapes.least_mw[self.cells, None], shapes.most_mw[self.cells, None]
        tied = ((shapes.downlink[self.cells] != FREE) | shapes.wideband[self.cells])[:, None]
        held = self.power_mw >= _SPENT * most_mw
        # A level that the macro limit stops on one subchannel is stopped on the others too.
        stopped = (macro_is_full & (self.on[DOWN] | shapes.wideband[self.cells, None])).any(axis=1, keepdims=True)
        held[DOWN] |= tied & stopped & ~macro_is_full & ~spent[DOWN]
        too_little = self.undisturbed_mw.max(axis=0) < least_mw
        return held, too_little | ((tied | (least_mw > 0)) & ~has_neighbors[:, None])

    def _lost_to_one_way(self) -> Floats:
        """[cell]: what a full-duplex cell would gain with no self-interference by sending both ways, not one."""
        two_way = ~self.problem.half_duplex[self.cells] & (self.budget_mw > 0).all(axis=0)
        place = cells, _ = np.nonzero((self.on[UP] != self.on[DOWN]) & two_way[:, None])
        half_mw = (self.power_mw[UP][place] + self.power_mw[DOWN][place]) / 2
        noise_mw = self.heard_mw[place] + self.floor_mw[place]
        signal_mw, echo_mw = half_mw * self.gain[place], half_mw * self.problem.self_gain[self.cells][place]
        sinr = np.stack((signal_mw / (noise_mw + echo_mw), signal_mw / noise_mw))
        with_echo, without = self.link.nats(np.stack((sinr, sinr))).sum(axis=0)
        best = np.maximum(with_echo, self.link.nats(self.sinr[:, None, cells, place[1]]).sum(axis=0)[0])
        return np.bincount(cells, np.maximum(without - best, 0), len(self.gain)).astype(float)

    def sensitivity(self) -> Floats:
        """[cell, subchannel]: the rate that a milliwatt of interference costs it."""
        loss = self.signal_mw / (self.signal_mw + self.noise_mw) / self.noise_mw
        if self.link != SHANNON:  # well past the highest SINR it costs nothing
            loss *= by_direction(self.link.efficiency) * (
                self.signal_mw < 2 * by_direction(self.link.highest_sinr) * self.noise_mw
            )
        sensitivity: Floats = loss[UP] + loss[DOWN] + self.given_up / (self.heard_mw + self.floor_mw)
        return sensitivity
