"""Lagrangian dual decomposition of problem (25), by (26) to (28), after Algorithm 1.

The work is done on powers, from which x follows by (19) with `1 - Σx = 1 / (1 + Σ p k / δ)`. C2 then holds by itself,
so its multiplier λ is zero, and k = 0 is no special case. In x, the budgets C3 and the macro limit C4 are sums of
ratios, so (25) is not convex and iterates break them. Each iterate is repaired by scaling, and the best is the result.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from densecell.planning.limits import settle
from densecell.planning.paper.substitution import Subproblem, control_power
from densecell.planning.problem import UP, Floats, Problem
from densecell.planning.rates import Outcome

ITERATIONS = 50
_FIRST_STEP = 1.5  # steps shrink with the square root of the iteration
_MAX_RATE_WEIGHT = 30.0  # 1 + κ; a minimum that needs more is out of reach in the approximate model
_AIM = 1.005  # times the minimum, so that iterates near the solution meet it
_LEAST_ROOM = 1e-12  # of the macro target


def solve(problem: Problem) -> Outcome:
    return settle(problem, control_power(problem, decompose))


def decompose(sub: Subproblem) -> Floats:
    """One direction's powers [cell, subchannel]."""
    model = Model(sub)
    return max(map(model.repair, itertools.islice(model.iterates(), ITERATIONS)), key=model.score)


class Model:
    """Problem (25) in powers, with each limit scaled to 1."""

    def __init__(self, sub: Subproblem) -> None:
        problem, budget_mw = sub.problem, sub.problem.budget_mw[sub.direction]
        room = np.maximum(1 - (sub.opposite_mw * problem.macro_load).sum(axis=0), _LEAST_ROOM)
        self.start_mw, self.goal_nats = sub.ceiling_mw, sub.goal_nats
        self.depth_mw = sub.noise_mw / problem.gain
        self.crowding = sub.coupling / sub.noise_mw
        self.per_budget = 1 / np.where(budget_mw > 0, budget_mw, 1)
        self.macro_load = problem.macro_load / room
        # C1 of (9) caps the uplink on each subchannel; the downlink has only its total.
        self.cap_mw = sub.equal_mw if sub.direction == UP else (sub.equal_mw > 0) * budget_mw[:, None]

    def slack(self, power_mw: Floats) -> Floats:
        """[subchannel]: 1 - Σx."""
        slack: Floats = 1 / (1 + np.einsum("mn,mn->n", power_mw, self.crowding))
        return slack

    def nats(self, power_mw: Floats) -> Floats:
        """[cell]: the terms of (25)'s objective."""
        nats: Floats = np.log1p(power_mw * self.slack(power_mw) / self.depth_mw).sum(axis=1)
        return nats

    def score(self, power_mw: Floats) -> tuple[int, float]:
        nats = self.nats(power_mw)
        return int((nats >= self.goal_nats).sum()), float(nats.sum())

    def budget_use(self, power_mw: Floats) -> Floats:
        use: Floats = power_mw.sum(axis=1) * self.per_budget
        return use

    def macro_use(self, power_mw: Floats) -> Floats:
        use: Floats = np.einsum("mn,mn->n", power_mw, self.macro_load)
        return use

    def repair(self, power_mw: Floats) -> Floats:
        power_mw = power_mw / np.maximum(self.budget_use(power_mw), 1)[:, None]
        return power_mw / np.maximum(self.macro_use(power_mw), 1)

    def iterates(self) -> Iterator[Floats]:
        """By turns, the powers that make (26) stationary and a subgradient step for (28), without end.

        The multipliers η, μ and 1 + κ span many decades, so they step in their logarithms.
        """
        power_mw, weight = self.start_mw, np.ones(len(self.start_mw))
        budget_multiplier = 0.01 + 0.1 * (power_mw > 0).sum(axis=1)
        macro_multiplier = 0.01 + 0.3 * (power_mw > 0).sum(axis=0)
        for iteration in itertools.count(1):
            yield power_mw
            slack = self.slack(power_mw)
            depth_mw = self.depth_mw / slack
            crowding_price = slack * np.einsum("m,mn->n", weight, power_mw / (power_mw + depth_mw))
            price = crowding_price * self.crowding + macro_multiplier * self.macro_load
            price += (budget_multiplier * self.per_budget)[:, None]
            power_mw = np.minimum(np.maximum(weight[:, None] / price - depth_mw, 0), self.cap_mw)
            step = _FIRST_STEP / np.sqrt(iteration)
            budget_multiplier *= np.exp(step * np.minimum(self.budget_use(power_mw) - 1, 1))
            macro_multiplier *= np.exp(step * np.minimum(self.macro_use(power_mw) - 1, 1))
            if self.goal_nats.any():
                shortfall = np.maximum(1 - self.nats(power_mw) / np.maximum(self.goal_nats * _AIM, 1e-30), -1)
                weight = np.clip(weight * np.exp(2 * step * shortfall * (self.goal_nats > 0)), 1, _MAX_RATE_WEIGHT)
