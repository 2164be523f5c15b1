"""Keep the hard limits, meet as many cells' minimums as possible, then maximise the objective of `model`.

It climbs the slopes from equal shares of the macro limit, or from the plan in force. Users are at first torn between
their best cells, and pick more firmly as it goes on, so it finds the handovers that spread the load. Effort is counted
in steps, so the same problem always gives the same powers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densecell.planning.always_on import even_level_mw, keep_on, lowest_level_mw, smallest_presence
from densecell.planning.limits import settle, violations
from densecell.planning.problem import CARRIER, DOWN, UP, Flags, Floats, Problem, Traffic
from densecell.planning.rates import Outcome, felt_mw
from densecell.planning.traffic.levers import Levers
from densecell.planning.traffic.minimums import Minimums
from densecell.planning.traffic.model import Model, sending_of

_ROUNDING_AT, _SLOWING = 0.6, 0.9  # parts of a climb's steps, and of its pace
_LAST_SHARPNESS, _EDGE_COST = 20.0, 0.2  # so that in the end no user is within a dB of changing its mind
# Past so many groups x subchannels x directions, a climb takes fewer and longer steps. That costs a few percent.
_SMALL, _MOST_HASTE = 30_000, 3.5
_FEW_CELLS = 24
_CALM, _FEWEST_MOVED = 0.1, 8  # what moving every cell must gain over moving a third of them, or this many
_LOYALTY = 0.02  # what a fresh plan must gain over one that builds on the plan in force


class _Effort(NamedTuple):
    steps: int
    pace: float  # the first step in each power's logarithm
    sharpness: float  # at first: a user's odds for a cell go with the level that it hears to this power
    shake: float  # breaks the ties between subchannels; with none, they stay as they are


_FRESH, _ONWARD, _POLISH = _Effort(60, 0.33, 2.0, 0.1), _Effort(50, 0.25, 1.5, 0.1), _Effort(50, 0.1, 3.0, 0.0)


class _Search:
    def __init__(self, problem: Problem, traffic: Traffic, fair: bool) -> None:
        self.problem, self.model, shapes = problem, Model(problem, traffic, fair), problem.radio_shapes
        present = (problem.weight > 0) | problem.stays_on
        self.allowed = np.array([problem.usable & present[:, None]] * 2) & (problem.budget_mw > 0)[..., None]
        self.allowed[UP, problem.half_duplex & (shapes.downlink == CARRIER)] = False
        if shapes.least_mw.any():
            self.allowed[DOWN] &= smallest_presence(problem, present).any(axis=1, keepdims=True)
        self.even_mw = even_level_mw(problem)
        self._levers = Levers(problem, self.allowed, self.even_mw, lowest_level_mw(problem))
        work = len(traffic.users) * problem.subchannels * len(self.model.directions)
        self.haste = min(max(work / _SMALL, 1.0), _MOST_HASTE)
        self._random = np.random.default_rng(0)

    def afresh(self) -> Outcome:
        """From equal shares. A small network, in which luck does not average out, also tries one level for all."""
        least_mw, everyone = self.problem.radio_shapes.least_mw, np.ones(self.problem.cells, bool)

        def climb_from(level_mw: Floats) -> Outcome:
            return self.climb(self.allowed * np.maximum(level_mw, least_mw)[:, None], everyone, _FRESH)

        best, even_mw = climb_from(self.even_mw), self.even_mw[self.allowed[DOWN].any(axis=1)]
        if 0 < len(even_mw) <= _FEW_CELLS and even_mw.max() > 2 * even_mw.min():
            return self.best(best, climb_from(np.clip(np.median(even_mw), self.even_mw / 10, self.even_mw * 10)))
        return best

    def partly(self, last_mw: Floats, best: Outcome) -> Outcome | None:
        """Moves only the cells that `best` moves most, unless that is all. Each change is a risk on a real radio."""
        moved = np.abs(best.power_mw - last_mw).sum(axis=(0, 2)) / ((best.power_mw + last_mw).sum(axis=(0, 2)) + 1e-60)
        held = ((-moved).argsort(kind="stable").argsort() >= max(len(moved) // 3, _FEWEST_MOVED)) & (moved < 0.9)
        if not held.any():
            return None
        start_mw = np.where(held[:, None], last_mw, best.power_mw)
        return self.climb(start_mw, best.meets_minimum, _POLISH, held)

    def best(self, *outcomes: Outcome, favour: float = 0.0) -> Outcome:
        """By minimums met, then by the objective, in which the first has `favour` added."""

        def score(outcome: Outcome) -> tuple[int, float]:
            value = self.model.settled(sending_of(outcome.power_mw))
            return int(outcome.meets_minimum.sum()), value + favour * (outcome is outcomes[0])

        return max(outcomes, key=score)

    @np.errstate(over="ignore", invalid="ignore")
    def climb(self, start_mw: Floats, pursued: Flags, effort: _Effort, held: Flags | None = None) -> Outcome:
        """Cells that are `held` keep their powers, given an effort with no shake."""
        held = np.zeros(self.problem.cells, bool) if held is None else held
        steps, pace, sharpness, shake = effort
        steps, pace = round(steps / self.haste), pace * self.haste**0.3
        problem, model, levers = self.problem, self.model, self._levers
        minimums = Minimums(problem, pursued) if (problem.minimum_bps * pursued).any() else None
        levers.start(start_mw, self._random, shake, ~held)
        model.settled(levers.sending(), rounds=2)
        for step in range(steps):
            done = step / steps
            if not levers.rounded and (done >= _ROUNDING_AT or not shake):
                levers.round_uses()
            model.forecast(sending := levers.sending(), sharpness * (_LAST_SHARPNESS / sharpness) ** done)
            slopes = model.slopes(_EDGE_COST * done)
            if minimums:
                minimums.add_slopes(sending, slopes, model.users)
            levers.step(slopes, pace * (1 - _SLOWING * done), model.users)
        power_mw = levers.powers_mw()
        # The last small cut into the macro limit must not take a power under its least, and so turn it off.
        kept_mw = (power_mw > 0) * levers.least_mw()
        power_mw[:, held] = kept_mw[:, held] = start_mw[:, held]
        fits = (felt_mw(problem, kept_mw) * problem.macro_load).sum(axis=0).max() < 1 - 1e-5
        return keep_on(settle(problem, power_mw, kept_mw if fits else None))


def solve(problem: Problem, traffic: Traffic, fair: bool, for_full_queues: Callable[[], Outcome]) -> Outcome:
    """`for_full_queues` is asked only if minimums are left unmet: it knows best which to give up."""
    search, everyone = _Search(problem, traffic, fair), np.ones(problem.cells, bool)
    if problem.last_mw is None:
        best = search.afresh()
    else:
        best = onward = search.climb(problem.last_mw, everyone, _ONWARD)
        broken, is_large = {fault.rule for fault in violations(problem, problem.last_mw)}, search.haste == _MOST_HASTE
        if not is_large:
            best = search.best(onward, search.afresh(), favour=_LOYALTY)
        if not (broken or is_large) and (calmer := search.partly(problem.last_mw, onward)):
            best = search.best(calmer, best, favour=_CALM)
        elif broken == {"macro_limit"}:
            # A gain has drifted or the limit has fallen. A plain cut is calmer, since it moves hardly any user.
            best = search.best(keep_on(settle(problem, problem.last_mw.copy())), best, favour=_LOYALTY)
    if not best.meets_minimum[problem.weight > 0].all():
        other = for_full_queues()
        best = search.best(best, other, search.climb(other.power_mw, other.meets_minimum, _POLISH))
    return best
