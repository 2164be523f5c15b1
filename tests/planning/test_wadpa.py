"""Algorithm 2, and each place where it departs from the printed version."""

from dataclasses import replace

import numpy as np
import pytest

from densecell.planning.limits import violations
from densecell.planning.paper import wadpa
from densecell.planning.paper.substitution import control_power
from densecell.planning.problem import DOWN, UP
from tests.planning import literal
from tests.planning.networks import linear, preset_problem, problem_of, random_problem


def shared(seed=0, **settings):
    """A network, and an allocation with at least three cells on each subchannel."""
    held = np.random.default_rng(seed).random((8, 6)) < 0.6
    held[:3] = True
    return random_problem(seed, cells=8, subchannels=6, **settings), held


def powers(problem, held):
    return control_power(problem, wadpa.adjust_power, held)


def subproblems(problem, held):
    seen = []
    control_power(
        problem, lambda sub: seen.append(replace(sub, opposite_mw=sub.opposite_mw.copy())) or sub.ceiling_mw, held
    )
    return seen


@pytest.mark.parametrize("limit_dbm", [np.inf, -88, -110])
@pytest.mark.parametrize("minimum_bps", [(0, 0), (8e6, 16e6)])
def test_powers_match_the_literal_version(limit_dbm, minimum_bps):
    for seed in range(5):
        problem, held = shared(seed, limit_dbm=limit_dbm, minimum_bps=minimum_bps)
        np.testing.assert_allclose(powers(problem, held), literal.algorithm_2(problem, held), rtol=1e-4, atol=1e-9)


def test_the_ceiling_is_the_lesser_of_the_budget_per_subchannel_and_the_macro_share():
    # Faint coupling, so that water-filling asks for more than either. The macro hears only subchannel 1 well.
    problem = problem_of(np.full((2, 2), -60), -160, macro_db=[-130, -90], limit_dbm=-90, budget_dbm=(10, 10))
    power = powers(problem, np.ones((2, 2), bool))
    np.testing.assert_allclose(power[..., 0], linear(10) / 2)
    np.testing.assert_allclose(power[..., 1], 1 / 4)


def test_the_ceiling_uses_the_sum_of_the_clipped_x_and_so_fills_the_macro_limit():
    problem, held = shared(limit_dbm=-120, cross_db=-95)

    def macro_load(power):
        return (power * problem.macro_load).sum(axis=(0, 1))

    assert macro_load(powers(problem, held)).min() > 0.9
    # Clipping with ς = 0.999, as printed, and then recovering powers by (23) from the x that remain:
    sub = subproblems(problem, held)[0]
    x = sub.ceiling_mw * (1 - 0.999) * sub.coupling / sub.noise_mw
    printed = sub.noise_mw * x / ((1 - x.sum(axis=0)) * sub.coupling)
    assert (printed * problem.macro_load).sum(axis=0).max() < 0.002


def test_both_directions_are_cut_to_a_share_among_the_cells_on_the_subchannel():
    problem, held = shared(limit_dbm=-120, cross_db=-130)
    power = powers(problem, held)
    np.testing.assert_allclose((power.sum(axis=0) * problem.macro_load), held / held.sum(axis=0), rtol=1e-9)
    np.testing.assert_allclose(power[UP][held] / power[DOWN][held], linear(-5))
    assert literal.algorithm_2(problem, held, share_among_all=True).sum() < 0.9 * power.sum()
    assert literal.algorithm_2(problem, held, sigma=0.999, cut_first=False)[DOWN].min() < 0


@pytest.mark.parametrize("cross_db", [-np.inf, -50], ids=["no neighbors", "alone on its subchannel"])
def test_a_cell_that_disturbs_nobody_gets_its_ceiling(cross_db):
    problem, held = problem_of(np.full((2, 2), -60), cross_db), np.eye(2, dtype=bool)
    assert not subproblems(problem, held)[0].coupling[held].any()  # (23) divides by this
    np.testing.assert_allclose(powers(problem, held), literal.over_held(problem, held))


def test_a_floor_raises_a_cell_that_can_reach_its_minimum():
    cross_db = np.full((3, 3, 1), -100.0)
    cross_db[:, 0] = -62  # cell 0 is the one that water-filling holds back
    problem, held = problem_of(np.full((3, 1), -60), cross_db), np.ones((3, 1), bool)
    demanding = replace(problem, minimum_bps=np.array([[0, 0, 0], [1.2e6, 0, 0]]))
    assert powers(demanding, held)[DOWN, 0, 0] > 1.5 * powers(problem, held)[DOWN, 0, 0]


def test_a_floor_above_the_ceiling_is_ignored():
    problem, held = shared(limit_dbm=-110)
    demanding = replace(problem, minimum_bps=np.full((2, 8), 30e6))
    np.testing.assert_array_equal(powers(demanding, held), powers(problem, held))
    assert violations(problem, literal.algorithm_2(demanding, held, floor_wins=True))


def test_rates_come_from_the_reported_gains_and_not_from_the_approximation():
    problem = random_problem(0, cross_db=-90)
    outcome = wadpa.solve(problem)
    np.testing.assert_allclose(outcome.rate_bps, literal.rates_bps(problem, outcome.power_mw), rtol=1e-12)
    k = np.einsum("rsn,rn->sn", literal.cross(problem), outcome.power_mw.any(axis=0)) / problem.cells
    pooled_mw = (outcome.power_mw * k).sum(axis=(0, 1))
    approximate = np.log2(1 + outcome.power_mw * problem.gain / (pooled_mw + problem.floor_mw)).sum()
    assert abs(approximate * problem.subchannel_hz / outcome.sum_rate_bps - 1) > 0.01


def test_delta_weighs_other_cells_by_k_and_not_by_their_own_gains():
    problem, held = shared()
    sub = subproblems(problem, held)[0]
    assert sub.direction == DOWN

    def delta(gains):
        caused = sub.opposite_mw * gains
        return caused.sum(axis=0) - caused + sub.opposite_mw * problem.self_gain + problem.floor_mw

    k = np.einsum("rsn,rn->sn", literal.cross(problem), held) / problem.cells
    np.testing.assert_allclose(sub.noise_mw, delta(k), rtol=1e-5)
    assert np.median(delta(problem.gain) / sub.noise_mw) > 5  # as printed after (25)


def test_the_trace_ends_at_the_x_of_the_plan_within_ten_iterations():
    problem = preset_problem("dense", 60)
    steps = wadpa.trace(problem)
    down, sub = control_power(problem, wadpa.adjust_power)[DOWN], subproblems(problem, None)[0]
    crowding = down * sub.coupling / sub.noise_mw
    np.testing.assert_allclose(steps[-1], crowding / (1 + crowding.sum(axis=0)), rtol=1e-6)
    assert 1 < len(steps) < 10
    assert (steps.sum(axis=1) < 1).all()
