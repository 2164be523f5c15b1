"""`joint` against closed forms, brute force and `wadpa`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from densecell.planning.joint.search import score
from densecell.planning.problem import DOWN, UP
from densecell.planning.solve import solve
from tests.planning import literal
from tests.planning.networks import linear, preset_problem, problem_of, random_problem

DOWNLINK_ONLY = (-np.inf, 0)


def test_a_lone_cell_gets_classical_water_filling():
    problem = problem_of([np.linspace(-110, -80, 20)], budget_dbm=DOWNLINK_ONLY)
    depth = (problem.floor_mw / problem.gain)[0]
    level = brentq(lambda level: np.maximum(level - depth, 0).sum() - 1, 0, 10)
    np.testing.assert_allclose(solve(problem, "joint").power_mw[DOWN, 0], np.maximum(level - depth, 0), atol=1e-3)


def test_isolated_cells_share_the_macro_limit_by_water_filling():
    problem = problem_of([[-60], [-80], [-99], [-70]], macro_db=[[-90], [-100], [-95], [-80]], limit_dbm=-105)
    problem = replace(problem, budget_mw=problem.budget_mw * [[0], [1]])
    depth = (problem.floor_mw / problem.gain * problem.macro_load)[:, 0]
    level = brentq(lambda level: np.maximum(level - depth, 0).sum() - 1, 0, 10)
    shares = solve(problem, "joint").power_mw[DOWN] * problem.macro_load
    np.testing.assert_allclose(shares[:, 0], np.maximum(level - depth, 0), atol=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_dense_interference_channels_reach_the_best_on_off_choice(seed):
    gains = np.random.default_rng(seed).exponential(size=(12, 12, 1))
    gains_db = 10 * np.log10(gains) - 80
    problem = problem_of(gains_db[range(12), range(12)], gains_db, budget_dbm=DOWNLINK_ONLY)
    best_bps = literal.search_grid(problem, [0, 1]).sum(axis=(1, 2)).max()
    assert solve(problem, "joint").sum_rate_bps > 0.999 * best_bps


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("settings", [{}, {"limit_dbm": -105}, {"half_duplex": True}, {"self_db": -62}])
def test_two_cells_on_two_subchannels_match_brute_force(seed, settings):
    problem = random_problem(seed, cells=2, subchannels=2, cross_db=-72, **settings)
    best_bps = literal.search_grid(problem, [0, 0.05, 0.4, 1]).sum(axis=(1, 2)).max()
    assert solve(problem, "joint").sum_rate_bps > 0.99 * best_bps


def test_as_many_minimums_are_met_as_by_brute_force_in_nine_networks_of_ten():
    assert sum(_minimums_missed_that_brute_force_meets(seed) for seed in range(10)) <= 1


def _minimums_missed_that_brute_force_meets(seed):
    problem = random_problem(seed, cells=4, subchannels=2, cross_db=-66, budget_dbm=DOWNLINK_ONLY, minimum_bps=(0, 4e6))
    met = (literal.search_grid(problem, [0, 0.03, 0.2, 1]) >= problem.minimum_bps).all(axis=1).sum(axis=1)
    return max(met.max() - solve(problem, "joint").meets_minimum.sum(), 0)


def test_a_weak_cells_minimum_comes_before_a_strong_cells_rate():
    problem = problem_of([[-40], [-105]], -60, budget_dbm=DOWNLINK_ONLY, minimum_bps=[[0, 0], [0, 3e5]])
    assert solve(replace(problem, minimum_bps=np.zeros((2, 2))), "joint").rate_bps[DOWN, 1] == 0
    assert solve(problem, "joint").meets_minimum.all()


def test_unreachable_minimums_cost_no_sum_rate():
    problem = random_problem(0, cells=10, subchannels=8)
    outcome = solve(replace(problem, minimum_bps=np.full((2, 10), 1e10)), "joint")
    assert not outcome.meets_minimum.any()
    assert outcome.sum_rate_bps == pytest.approx(solve(problem, "joint").sum_rate_bps, rel=1e-3)


@pytest.mark.parametrize(("self_db", "directions"), [(-120, 2), (-62, 1)])
def test_a_full_duplex_cell_sends_one_way_where_self_interference_makes_that_better(self_db, directions):
    on = solve(problem_of(np.full((1, 8), -60), self_db=self_db), "joint").power_mw > 0
    assert (on.sum(axis=0) == directions).all()
    assert on.any(axis=2).all()


@pytest.mark.parametrize("direction", [UP, DOWN])
def test_a_half_duplex_cell_turns_subchannels_to_the_direction_that_needs_them(direction):
    minimum_bps = np.where(np.arange(2) == direction, 200e6, 10e6)
    problem = problem_of(np.full((2, 16), -55), -110, half_duplex=True, minimum_bps=minimum_bps)
    outcome = solve(problem, "joint")
    assert outcome.meets_minimum.all()
    assert ((outcome.power_mw[direction] > 0).sum(axis=1) >= 12).all()


def test_powers_too_small_to_matter_are_off():
    outcome = solve(problem := preset_problem("dense", 60), "joint")
    sinr = np.expm1(outcome.subchannel_bps / problem.bps_per_nat)
    assert (outcome.power_mw == 0).mean() > 0.02
    assert sinr[outcome.power_mw > 0].min() > linear(-33)


@pytest.mark.parametrize(("preset", "gain"), [("urban", 1.05), ("dense", 1.05), ("paper", 1.03)])
def test_the_presets_gain_sum_rate_over_wadpa(preset, gain):
    problem = preset_problem(preset, 100, minimum_bps=(0, 0))
    assert solve(problem, "joint").sum_rate_bps > gain * solve(problem, "wadpa").sum_rate_bps


def test_far_fewer_cells_miss_demanding_minimums_than_under_wadpa():
    problem = preset_problem("dense", 100, minimum_bps=(250e6, 500e6))
    joint, wadpa = solve(problem, "joint"), solve(problem, "wadpa")
    assert (~joint.meets_minimum).sum() < (~wadpa.meets_minimum).sum() / 3


def test_proportional_fairness_trades_sum_rate_for_the_weakest_cells():
    problem = preset_problem("dense", 100, minimum_bps=(0, 0))
    greedy, fair = solve(problem, "joint"), solve(problem, "joint", "proportional_fair")
    assert np.percentile(fair.rate_bps.sum(axis=0), 5) > 1.3 * np.percentile(greedy.rate_bps.sum(axis=0), 5)
    assert 0.9 * greedy.sum_rate_bps < fair.sum_rate_bps < greedy.sum_rate_bps


@pytest.mark.parametrize("seed", range(5))
def test_proportional_fairness_matches_brute_force(seed):
    problem = random_problem(seed, cells=3, subchannels=2, cross_db=-68, budget_dbm=DOWNLINK_ONLY)
    best = np.log1p(literal.search_grid(problem, [0, 0.03, 0.1, 0.3, 1]).sum(axis=1)).sum(axis=1).max()
    assert score(solve(problem, "joint", "proportional_fair"), problem.weight)[1] > best - 0.03
