"""Sweeps of turns, from the powers that pricing found to the best that every cell can really send."""

import math

import numpy as np

from densecell.planning.joint.climber import Climber
from densecell.planning.joint.turns.board import CLEARANCE, new_board, new_desk
from densecell.planning.joint.turns.sweep import LENIENT, MAX_BOOST, PRICED, STRICT, sweep
from densecell.planning.kernels.lanes import WIDTH
from densecell.planning.problem import Flags, Indices, Singles

# How each sweep treats the macro target, and the ratio between the levels that it tries.
_Sweeps = tuple[tuple[int, float], ...]
_OPENING: _Sweeps = ((PRICED, 1.8), (PRICED, 1.5), (PRICED, 1.3))
_MIDDLE: _Sweeps = ((PRICED, 1.2), (PRICED, 1.12))
_CUT: _Sweeps = ((LENIENT, 1.1),)
_ENDING: _Sweeps = ((STRICT, 1.1), (STRICT, 1.04))
_STEADY: _Sweeps = ((STRICT, 1.15), (STRICT, 1.05), (STRICT, 1.02))
_POLISH: _Sweeps = ((STRICT, 1.3), (STRICT, 1.1), (STRICT, 1.03), (STRICT, 1.01))

_EXCESS = 1.015  # goals over minimums, since later turns take a little from earlier ones
_RESCUES = 12
_RESCUES_PER_CUT = 4
_PROGRESS = 0.7  # a rescue that leaves more than this part of the short cells short has stalled
_GIVE_UP = 0.1  # of the cells that a stalled rescue leaves short
_FEW = 0.01  # of the cells; when no more are in need, only they and their neighbours take turns
_SPARE_WORK = 30_000  # a network whose sweep costs more is not tried again
_MOST_RETRIES = 40
_MISSED, _MISSED_OVERALL = 0.02, 0.001  # of a cell's rate, and of the sum rate
_NO_RATE = 1e-9
_NO_POWERS = np.empty((0, 0, 0, WIDTH), np.float32)


class Turns:
    """`best_mw` holds the best powers within all limits that any sweep has ended on."""

    def __init__(self, climber: Climber) -> None:
        self.problem, self.net, self.random, self.fair = (
            climber.problem,
            climber.net,
            climber.random,
            climber.state.fair,
        )
        state = climber.state
        self.board, self.desk = new_board(self.problem, state, climber.water), new_desk(self.problem)
        self.everyone = np.arange(self.problem.cells)
        self.best_mw, self.best_score, self.best_rate = np.zeros_like(state.best_mw), (-1, 0.0), self.board.rate.copy()
        self.next_mw = self.relaxed_mw = state.best_mw
        self.wanted: Flags = np.asarray((state.rate >= state.minimum).all(axis=0))  # shapes make no minimum easier
        self.pursue(self.wanted)
        self.board.boost[:] = np.where(self.board.goal > 0, np.minimum(state.boost, MAX_BOOST), 1)
        # A sweep's cost, in visits to one block of one link. The constant is Python's part.
        work = len(self.net.gain) * (len(self.problem.cross_gain) + 25 * self.problem.cells) + 500
        self.retries = min(_SPARE_WORK // work, _MOST_RETRIES, 4 * self.problem.cells)

    def pursue(self, cells: Flags) -> None:
        self.board.goal[:] = self.board.minimum * cells * _EXCESS

    def run(self, sweeps: _Sweeps, cells: Indices | None = None) -> None:
        board = self.board
        for mode, step in sweeps:
            order = self.everyone if cells is None else cells
            if mode == STRICT and board.load[0].max() > 1:  # the cut may be over before it reaches the neediest
                order = order[np.argsort(board.weight.max(axis=0)[order], kind="stable")]
            sweep(self.net, board, self.desk, order, mode, step, self.next_mw)
            self.next_mw = _NO_POWERS
            if board.load[0].max() <= 1 - CLEARANCE / 2 and (score := self._score()) > self.best_score:
                self.best_score = score
                self.best_mw[:], self.best_rate[:] = board.power_mw, board.rate

    def _score(self) -> tuple[int, float]:
        rate, scale = self.board.rate, self.board.fair_scale
        value = (scale * np.log(rate.sum(axis=0) / scale + _NO_RATE)).sum() if self.fair else rate.sum()
        return int((rate >= self.board.minimum).all(axis=0).sum()), float(value)

    def short(self) -> Flags:
        return np.asarray((self.board.rate < np.minimum(self.board.goal, self.board.minimum)).any(axis=0))

    def with_neighbors(self, cells: Flags) -> Indices:
        """The neighbours first, so that they make room."""
        links, near = self.problem.links, np.zeros(self.problem.cells, bool)
        near[links.source[cells.repeat(np.diff(links.start))]] = True
        return np.concatenate((np.flatnonzero(near & ~cells), np.flatnonzero(cells)))


def plan_shapes(climber: Climber) -> Singles:
    """Powers that keep every cell's shape, starting from the climber's, which need not."""
    climber.start(climber.state.best_mw, rounds=0)  # so that its rates are those of these powers
    turns = Turns(climber)
    _attempt(turns, _OPENING + _MIDDLE, _RESCUES)
    for retry in range(turns.retries):
        _shake(turns, retry)
        _attempt(turns, _OPENING + _MIDDLE, _RESCUES // 4)
    if turns.retries:
        turns.next_mw = turns.best_mw.copy()
        turns.pursue(np.asarray((turns.best_rate >= turns.board.minimum).all(axis=0)))
        turns.run(_POLISH * 2)
    return turns.best_mw


def without_faint_links(climber: Climber) -> Singles:
    """Switch off powers that are under the least SINR. A cell that would miss them moves them to fewer subchannels."""
    state, link = climber.state, climber.problem.link
    climber.start(state.best_mw, rounds=0)
    least_nats = (np.array(link.efficiency) * np.log1p(np.array(link.least_sinr) * 1.001)).astype(np.float32)
    faint = state.nats < least_nats[:, None, None, None]
    lost = np.einsum("dbml,dbml->dm", state.nats, faint)
    missed = lost.sum(axis=0) > _MISSED * state.rate.sum(axis=0)
    if not state.fair and lost.sum() < _MISSED_OVERALL * state.rate.sum():
        missed[:] = False
    missed |= ((state.rate >= state.minimum) & (state.rate - lost < state.minimum)).any(axis=0)
    strong_mw: Singles = state.best_mw * ~faint
    if not missed.any():
        return strong_mw
    turns = Turns(climber)
    turns.next_mw = state.best_mw * (~faint | missed[:, None])
    turns.run(_ENDING, np.flatnonzero(missed))
    _rescue(turns, _RESCUES // 4)
    return turns.best_mw if turns.best_score[0] >= 0 else strong_mw


def _attempt(turns: Turns, opening: _Sweeps, rescues: int) -> None:
    turns.run(opening + _CUT * (2 if turns.fair or turns.retries else 1) + _ENDING)
    _rescue(turns, rescues)


def _rescue(turns: Turns, rescues: int) -> None:
    """Go on while a cell is short or, under fairness, silent. When that stalls, give up the costliest."""
    board, hopeless, before = turns.board, np.zeros(turns.problem.cells, bool), turns.problem.cells + 1
    for rescue in range(rescues):
        silent = (board.rate.sum(axis=0) == 0) & turns.fair & ~hopeless
        if not (needy := turns.short() | silent).any():
            return
        if silent.any() or ((rescue + 1) % _RESCUES_PER_CUT == 0 and needy.sum() > _FEW * len(needy)):
            turns.run(_MIDDLE + _CUT * 2 + _ENDING)  # the only way to take room at the macro from cells far away
        turns.run(_STEADY, turns.with_neighbors(needy) if needy.sum() <= _FEW * len(needy) else None)
        hopeless |= silent & (board.rate.sum(axis=0) == 0) & (rescue > 0)
        short = np.flatnonzero(turns.short())
        if short.size > _PROGRESS * before:
            lacking = (board.boost[:, short] * (board.goal[:, short] - board.rate[:, short])).max(axis=0)
            dropped = short[np.argsort(-lacking, kind="stable")[: math.ceil(_GIVE_UP * short.size)]]
            board.goal[:, dropped], board.boost[:, dropped] = 0, 1
        before = short.size


def _shake(turns: Turns, retry: int) -> None:
    """Start again, by turns from: the best with some cells silent, or some subchannels empty; and pricing's powers."""
    random, (_, blocks, cells, _) = turns.random, turns.best_mw.shape
    if retry % 4 == 3:
        turns.next_mw = turns.relaxed_mw * (random.random((blocks, cells, WIDTH)) < 0.7)
    else:
        turns.next_mw = turns.best_mw * (random.random((blocks, 1, WIDTH) if retry % 2 else (cells, 1)) < 0.6)
    turns.everyone = random.permutation(cells)
    turns.pursue(turns.wanted)
    turns.board.boost[:] = np.sqrt(turns.board.boost)
