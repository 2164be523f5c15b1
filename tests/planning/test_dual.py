"""Dual decomposition against a general-purpose optimiser on problem (25), written in x as the paper has it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from densecell.planning.paper import dual
from densecell.planning.paper.substitution import control_power
from densecell.planning.problem import DOWN, UP
from tests.planning.networks import random_problem


def subproblem(problem, direction):
    seen = {}

    def record(sub):
        seen[sub.direction] = replace(sub, opposite_mw=sub.opposite_mw.copy())
        return dual.decompose(sub)

    control_power(problem, record, np.ones(problem.gain.shape, bool))
    return seen[direction]


def nats(sub, power_mw):
    """(19), then each cell's part of the objective of (25)."""
    crowding = power_mw * sub.coupling / sub.noise_mw
    return np.log1p(sub.problem.gain / sub.coupling * crowding / (1 + crowding.sum(axis=0))).sum(axis=1)


def slack_in_limits(sub, power_mw):
    problem = sub.problem
    budget = 1 - power_mw.sum(axis=1) / problem.budget_mw[sub.direction]
    macro = 1 - ((power_mw + sub.opposite_mw) * problem.macro_load).sum(axis=0)
    per_subchannel = (1 - power_mw / sub.equal_mw).ravel() if sub.direction == UP else []
    return np.concatenate((budget, macro, per_subchannel))


def scipy_optimum(sub):
    even_mw = sub.equal_mw / np.maximum((sub.equal_mw * sub.problem.macro_load).sum(axis=0), 1)

    def power(variables):
        return even_mw * np.exp(variables.reshape(even_mw.shape))

    result = minimize(
        lambda v: -nats(sub, power(v)).sum(),
        np.full(even_mw.size, -2.0),
        method="SLSQP",
        bounds=[(-20, 8)] * even_mw.size,
        constraints=[
            {"type": "ineq", "fun": lambda v: slack_in_limits(sub, power(v))},
            {"type": "ineq", "fun": lambda v: nats(sub, power(v)) - sub.goal_nats},
        ],
        options={"maxiter": 500, "ftol": 1e-9},
    )
    assert result.success
    return -result.fun


@pytest.mark.parametrize("direction", [DOWN, UP])
@pytest.mark.parametrize("limit_dbm", [np.inf, -88, -105, -125])
def test_the_result_is_within_the_limits_and_as_good_as_scipys(direction, limit_dbm):
    for seed in range(4):
        sub = subproblem(random_problem(seed, cells=4, subchannels=3, cross_db=-85, limit_dbm=limit_dbm), direction)
        power_mw = dual.decompose(sub)
        assert slack_in_limits(sub, power_mw).min() > -1e-9
        assert nats(sub, power_mw).sum() == pytest.approx(scipy_optimum(sub), rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_rate_multiplier_lifts_a_cell_to_its_minimum_at_the_least_cost(seed):
    sub = subproblem(random_problem(seed, cells=4, subchannels=3, cross_db=-85, limit_dbm=-105), DOWN)
    free = nats(sub, dual.decompose(sub))
    sub = replace(sub, goal_nats=np.where(free == free.min(), free + 1, 0))
    reached = nats(sub, dual.decompose(sub))
    assert (reached >= sub.goal_nats).all()
    assert reached.sum() == pytest.approx(scipy_optimum(sub), rel=5e-3)


def test_iterates_break_the_limits_and_the_repair_mends_them():
    sub = subproblem(random_problem(0, cells=4, subchannels=3, limit_dbm=-88), DOWN)
    model = dual.Model(sub)
    iterates = list(itertools.islice(model.iterates(), 1, dual.ITERATIONS))
    assert slack_in_limits(sub, iterates[-1]).min() < -1e-6  # where the printed method would stop
    assert min(slack_in_limits(sub, model.repair(each)).min() for each in iterates) > -1e-12


def test_the_downlink_is_solved_for_its_own_x():
    # With the uplink's x in the first term of (26), as printed, no power would depend on the downlink's rates.
    problem = random_problem(0, cells=4, subchannels=3, cross_db=-110, limit_dbm=-125, macro_db=-100)
    sub = subproblem(problem, DOWN)
    faded = problem.gain.copy()
    faded[0, 0] *= 1e-6
    assert dual.decompose(sub)[0, 0] > 0
    assert dual.decompose(replace(sub, problem=replace(problem, gain=faded)))[0, 0] == 0
