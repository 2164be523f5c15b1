"""Planning for what radios carry: a share of Shannon's rate, within a range of SINR."""

import numpy as np
import pytest

from densecell.planning.problem import DOWN, UP
from densecell.planning.solve import solve
from densecell.solving.plan import assess_powers
from tests.planning import literal
from tests.planning.networks import NR, SOLVERS, cell, document, inputs_of, plan_of, problem_of, random_problem


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("model", "up_db", "down_db"), [("lte", 15, 22), ("nr", 22, 30)])
def test_a_strong_link_levels_off(solver, model, up_db, down_db):
    plan = plan_of(document(cell("a")), solver=solver, link_model=model)
    highest_bps = 4e6 * np.array([0.4, 0.6]) * np.log2(1 + 10 ** (np.array([up_db, down_db]) / 10))
    assert [plan.cells[0].uplink_bps, plan.cells[0].downlink_bps] == pytest.approx(highest_bps, rel=1e-3)
    assert plan.upper_bound_bps == pytest.approx(highest_bps.sum(), rel=1e-3)


@pytest.mark.parametrize("solver", ["wadpa", "dual"])
def test_the_papers_methods_keep_their_powers(solver):
    settings = {"limit_dbm": -100, "minimum_bps": (5e6, 9e6), "half_duplex": [0, 1] * 3}
    plain, capped = solve(random_problem(0, **settings), solver), solve(random_problem(0, link=NR, **settings), solver)
    np.testing.assert_array_equal(plain.power_mw, capped.power_mw)
    assert capped.sum_rate_bps < 0.6 * plain.sum_rate_bps


def test_power_that_a_strong_cell_cannot_use_goes_to_a_weak_one():
    settings = {"limit_dbm": -100, "budget_dbm": (-np.inf, 20)}
    plain, capped = (solve(problem_of([[-40], [-90]], **settings, **link), "joint") for link in ({}, {"link": NR}))
    assert plain.power_mw[DOWN, 1, 0] < 0.5
    assert capped.power_mw[DOWN, 1, 0] > 0.98
    assert capped.rate_bps[DOWN, 0] == pytest.approx(0.6e6 * np.log2(1001), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", [{}, {"limit_dbm": -105}, {"half_duplex": True}, {"self_db": -62}])
def test_two_cells_on_two_subchannels_match_brute_force(seed, settings):
    problem = random_problem(seed, cells=2, subchannels=2, cross_db=-80, link=NR, **settings)
    best_bps = literal.search_grid(problem, [0, 0.01, 0.1, 1]).sum(axis=(1, 2)).max()
    assert solve(problem, "joint").sum_rate_bps > 0.98 * best_bps


def test_minimums_are_in_carried_rates():
    problem = problem_of(np.full((2, 16), -55), -110, half_duplex=True, minimum_bps=(20e6, 30e6), link=NR)
    outcome = solve(problem, "joint")
    assert (literal.rates_bps(problem, outcome.power_mw) >= problem.minimum_bps).all()
    assert ((outcome.power_mw[UP] > 0).sum(axis=1) == 7).all()  # each carries 2.93 Mbit/s; the downlink does better


def at_the_edge(gain_db):
    """Noise is -105 dBm, and `wadpa` sends -0.001 dBm."""
    lone = cell("a", gain_db=gain_db, max_downlink_dbm=0, max_uplink_dbm=None)
    return document(lone, subchannels=1, bandwidth_hz=1e6, link_model="nr")


def test_no_planned_link_sits_where_rounding_would_decide_its_rate():
    rates_bps = []
    for gain_db in (-115, -114.999, -114.998):
        planned = plan_of(at_the_edge(gain_db)).cells[0]
        assert abs(planned.downlink_dbm[0] + gain_db + 115) > 0.0005
        rates_bps.append(planned.downlink_bps)
    assert rates_bps == [0, 0, pytest.approx(0.6e6 * np.log2(1.1), rel=1e-3)]


def test_given_powers_exactly_at_the_least_sinr_carry():
    for gain_db in range(-115, -100):
        power_mw = np.array([0, 10 ** ((-115 - gain_db) / 10)]).reshape(2, 1, 1)
        assert assess_powers(inputs_of(at_the_edge(gain_db)), power_mw).rate_bps[DOWN, 0] > 0
