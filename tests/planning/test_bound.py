"""The upper bound: valid whatever its iteration did, and tight where it can be."""

from dataclasses import replace

import numpy as np
import pytest

from densecell.planning import bound
from densecell.planning.problem import SHANNON
from densecell.planning.solve import solve
from tests.planning import literal
from tests.planning.networks import NR, preset_problem, problem_of, random_problem


@pytest.mark.parametrize("cross_db", [-55, -80, -100, -115])
@pytest.mark.parametrize(
    "settings", [{}, {"limit_dbm": -105}, {"half_duplex": [True, False]}, {"self_db": -70}, {"floor_dbm": -50}]
)
@pytest.mark.parametrize("link", [SHANNON, NR])
def test_no_plan_found_by_brute_force_beats_it_after_any_number_of_rounds(cross_db, settings, link):
    for seed, subchannels, levels in ((0, 1, [0, *np.geomspace(1e-4, 1, 12)]), (1, 2, [0, 0.1, 1])):
        problem = random_problem(seed, cells=2, subchannels=subchannels, cross_db=cross_db, link=link, **settings)
        best_bps = literal.search_grid(problem, levels).sum(axis=(1, 2)).max()
        for rounds in (0, 1, 3, bound.ROUNDS, 100):
            assert best_bps <= bound.relax(problem, rounds).upper_bound_bps < np.inf


def test_payments_never_undercut_the_profit_of_any_powers():
    random = np.random.default_rng(0)
    for seed in range(30):
        problem = random_problem(seed, cells=3, subchannels=2, cross_db=random.uniform(-110, -60), self_db=-90)
        price, reference_mw = 10 ** random.uniform(-2, 1, (2, 2, 3, 2))
        weight = random.uniform(0.05, 1, price.shape)
        most = bound._profit_after_payments(
            problem, price, np.stack([problem.floor_mw / problem.gain] * 2), reference_mw, weight
        ).sum(axis=(0, 1))
        power_mw = 10 ** random.uniform(-4, 0.5, (3000, 2, 3, 2)) / price * (random.random((3000, 2, 3, 2)) < 0.7)
        profit = weight * literal.bits(problem, power_mw) * np.log(2) - price * power_mw
        assert (profit.sum(axis=(1, 2)) <= most).all()


def test_the_closed_form_maximum_equals_a_fine_search():
    sinr, cost, payment, slope = 10 ** np.random.default_rng(0).uniform([-2, -2, -2, -2], [5, 1, 1, 0.5], (500, 4)).T
    x = np.concatenate(([1e-300, 1], np.geomspace(1e-8, 1e3, 8000)))[:, None]
    searched = (np.log1p(sinr * x) - cost * x - np.maximum(payment + slope * np.log(np.minimum(x, 1)), 0)).max(axis=0)
    excess = bound._best_profit(sinr, cost, payment, slope) - searched
    assert excess.min() > -1e-12
    assert excess.max() < 5e-3


@pytest.mark.parametrize("settings", [{}, {"limit_dbm": -105}, {"half_duplex": True, "limit_dbm": -105}])
def test_it_is_tight_without_interference(settings):
    problem = random_problem(0, cells=10, subchannels=8, cross_db=-200, self_db=-200, **settings)
    assert solve(problem, "joint").sum_rate_bps > 0.998 * bound.relax(problem).upper_bound_bps


@pytest.mark.parametrize("settings", [{}, {"limit_dbm": -130}, {"limit_dbm": -105}, {"budget_dbm": (-15, -10)}])
def test_it_is_tight_at_and_around_the_highest_sinr(settings):
    problem = random_problem(0, cells=10, subchannels=8, cross_db=-200, self_db=-200, link=NR, **settings)
    assert 0.99 < solve(problem, "joint").sum_rate_bps / bound.relax(problem).upper_bound_bps <= 1


def test_it_is_well_under_the_optimum_without_interference_in_a_dense_network():
    problem = preset_problem("dense", 100, minimum_bps=(0, 0))
    undisturbed = replace(problem, cross_gain=problem.cross_gain * 1e-12, self_gain=problem.self_gain * 1e-12)
    assert bound.relax(problem).upper_bound_bps < 0.85 * solve(undisturbed, "joint").sum_rate_bps


def test_it_holds_for_the_limit_itself_and_not_just_the_target():
    problem = problem_of(np.full((2, 2), -60), limit_dbm=-105)
    cautious = replace(problem, macro_target_mw=problem.macro_limit_mw / 10)
    assert bound.relax(cautious).upper_bound_bps >= solve(problem, "joint").sum_rate_bps
