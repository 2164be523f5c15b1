"""Planning for what base stations can send: against brute force, closed forms, and the checker's own words."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from densecell.planning.problem import BLOCK, CARRIER, DOWN, MASKED, SHANNON, UP, Shapes
from densecell.planning.solve import solve
from densecell.solving.plan import assess_powers
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig
from densecell_client.messages.requests import check_config
from tests.planning import literal
from tests.planning.networks import (
    NR,
    SOLVERS,
    cell,
    document,
    inputs_of,
    linear,
    plan_of,
    preset_problem,
    problem_of,
    random_problem,
)

DOWNLINK_ONLY = (-np.inf, 10)


def shaped(problem, shape=MASKED, least_dbm=-np.inf, most_dbm=np.inf, wideband=False):
    values = shape, linear(least_dbm), linear(most_dbm), wideband
    return replace(problem, shapes=Shapes(*(np.full(problem.cells, value) for value in values)))


def every_plan(problem, levels_mw):
    """Downlink rates [plan, cell] of all legal plans with these levels."""
    shapes, width = problem.shapes, problem.subchannels
    masks = [mask for mask in itertools.product([0, 1], repeat=width) if any(mask)]
    if shapes.downlink[0] == BLOCK:
        masks = [mask for mask in masks if "0" not in "".join(map(str, mask)).strip("0")]
    if shapes.downlink[0] == CARRIER:
        masks = [(1,) * width]
    offers = np.array([np.zeros(width)] + [np.multiply(mask, level) for mask in masks for level in levels_mw])
    offers = offers[offers.sum(axis=1) <= problem.budget_mw[DOWN, 0] * (1 + 1e-9)]
    down = offers[np.indices([len(offers)] * problem.cells).reshape(problem.cells, -1).T]
    felt = down.max(axis=2, keepdims=True) if shapes.wideband[0] else down
    down = down[((felt * problem.macro_gain).sum(axis=1) <= problem.macro_limit_mw).all(axis=1)]
    return literal.rates_bps(problem, np.stack((0 * down, down), axis=1))[:, DOWN]


@pytest.mark.parametrize("shape", [MASKED, BLOCK, CARRIER])
@pytest.mark.parametrize(
    ("wideband", "least_dbm", "link"), [(False, -np.inf, SHANNON), (True, -np.inf, NR), (False, -3, NR)]
)
@pytest.mark.parametrize("seed", range(2))
def test_three_cells_match_brute_force(shape, wideband, least_dbm, link, seed):
    problem = random_problem(
        seed, 3, 3, cross_db=-74, limit_dbm=-97, floor_dbm=-80, budget_dbm=DOWNLINK_ONLY, link=link
    )
    problem = shaped(problem, shape, least_dbm, wideband=wideband)
    rates_bps = every_plan(problem, [level for level in (0.1, 0.502, 1.2, 10 / 3, 10) if level >= linear(least_dbm)])
    assert solve(problem, "joint").sum_rate_bps > 0.985 * rates_bps.sum(axis=1).max()
    fair_bps = solve(problem, "joint", "proportional_fair").rate_bps[DOWN]
    assert np.log1p(fair_bps).mean() > np.log1p(rates_bps).mean(axis=1).max() - 0.03


@pytest.mark.parametrize("shape", [MASKED, BLOCK])
def test_as_many_minimums_are_met_as_by_brute_force(shape):
    missed = 0
    for seed in range(6):
        problem = shaped(
            random_problem(seed, 3, 3, cross_db=-64, budget_dbm=DOWNLINK_ONLY, minimum_bps=(0, 7e6)), shape
        )
        most = (every_plan(problem, [0.1, 1, 10 / 3]) >= 7e6).sum(axis=1).max()
        missed += max(most - solve(problem, "joint").meets_minimum.sum(), 0)
    assert missed <= 1


@pytest.mark.parametrize("shape", [MASKED, BLOCK])
@pytest.mark.parametrize("direction", [UP, DOWN])
def test_a_half_duplex_cell_meets_both_minimums_in_its_shape(shape, direction):
    minimum_bps = np.where(np.arange(2) == direction, 30e6, 10e6)
    problem = random_problem(0, 3, 16, cross_db=-110, half_duplex=True, minimum_bps=minimum_bps, link=NR)
    assert solve(shaped(problem, shape), "joint").meets_minimum.all()


@pytest.mark.parametrize("shape", [MASKED, BLOCK])
def test_under_fairness_equal_cells_with_one_fixed_power_each_get_a_subchannel(shape):
    """The macro limit has room for just one cell on each subchannel, and one cell is far stronger."""
    gain_db = np.full((6, 6), -90.0) + 30 * (np.arange(6) == 2)[:, None]
    problem = shaped(problem_of(gain_db, -100, limit_dbm=-99, budget_dbm=DOWNLINK_ONLY, link=NR), shape, 0, 0)
    assert (solve(problem, "joint").rate_bps[DOWN] > 0).sum() == 1
    assert ((solve(problem, "joint", "proportional_fair").power_mw[DOWN] > 0).sum(axis=1) == 1).all()


def test_a_budget_that_is_a_whole_number_of_least_powers_is_spent():
    radio = {"max_downlink_dbm": 30, "max_uplink_dbm": 20, "min_subchannel_dbm": 20, "max_subchannel_dbm": 20}
    planned = plan_of(document(cell("a", downlink_shape="carrier", **radio), subchannels=10), solver="joint").cells[0]
    assert planned.downlink_dbm == [20] * 10
    assert planned.uplink_dbm.count(20) == 1


def test_power_too_thin_to_carry_is_gathered_on_fewer_subchannels():
    """Spread over all 16, the budget gives -16 dB on each."""
    outcome = solve(problem_of(np.full((1, 16), -114), budget_dbm=DOWNLINK_ONLY, link=NR), "joint")
    best_bps = max(k * 0.6e6 * np.log2(1 + linear(-4) / k) for k in (1, 2, 3))
    assert outcome.sum_rate_bps == pytest.approx(best_bps, rel=0.02)


def test_one_level_costs_little_and_beats_cutting_down():
    free = preset_problem("dense", 60, minimum_bps=(0, 0))
    masked = solve(shaped(free), "joint").sum_rate_bps
    assert masked > 0.97 * solve(free, "joint").sum_rate_bps
    assert masked > 1.05 * solve(shaped(free), "wadpa").sum_rate_bps


@pytest.mark.parametrize("solver", ["wadpa", "dual"])
@pytest.mark.parametrize("shape", [MASKED, BLOCK])
def test_the_papers_methods_are_only_cut(solver, shape):
    free = random_problem(0, 6, 8, limit_dbm=-100)
    before, after = solve(free, solver), solve(shaped(free, shape, -25, 3), solver)
    assert (after.power_mw <= before.power_mw * 1.001).all()
    assert after.sum_rate_bps > 0.5 * before.sum_rate_bps


@pytest.mark.parametrize("solver", SOLVERS)
def test_wideband_control_counts_on_a_blocked_subchannel(solver):
    lone = cell("a", wideband_control=True, blocked_subchannels=[0], max_uplink_dbm=None)
    plan = plan_of(document(lone, macro_limit_dbm=[-110, None, None, None]), solver=solver)
    assert plan.cells[0].downlink_dbm == [None, *[pytest.approx(0, abs=0.01)] * 3]
    assert plan.macro_interference_dbm[0] == pytest.approx(-110, abs=0.01)
    assert plan.macro_use[0].top_cells[0].id == "a"


@pytest.mark.parametrize(
    ("config", "downlink_mw", "sentence"),
    [
        ({"downlink_shape": "masked"}, [1, 0, 1, 0.999], "can send one downlink level but is under it on 1"),
        ({"downlink_shape": "block"}, [1, 0, 1, 1], "can send one block but has 2"),
        ({"downlink_shape": "carrier", "blocked_subchannels": [1]}, [1, 0, 1, 0], "sends a carrier but leaves out 1"),
        ({"min_subchannel_dbm": 0}, [1, 0, 0.999, 2], "has 1 of its powers under its min_subchannel_dbm"),
        ({"max_subchannel_dbm": 0}, [1, 0, 1.001, 2], "has 2 of its powers over its max_subchannel_dbm"),
        ({"wideband_control": True}, [0, 20, 0, 0], "subchannel 0 is 3.01 dB over the macro limit"),
    ],
)
def test_the_checker_names_each_broken_shape(config, downlink_mw, sentence):
    power_mw, limit = np.array([[[0] * 4], [downlink_mw]], float), [-100, None, None, None]
    assert assess_powers(inputs_of(document(cell("a"), macro_limit_dbm=limit)), power_mw).violations == []
    (found,) = assess_powers(inputs_of(document(cell("a", **config), macro_limit_dbm=limit)), power_mw).violations
    assert sentence in found


@pytest.mark.parametrize("shape", ["free", "block", "carrier"])
@pytest.mark.parametrize("least_dbm", [7, 10, 10.0004, 13.9794, 15, 20, 21])
@pytest.mark.parametrize("most_dbm", [None, 10, 10.0006])
def test_a_config_is_refused_just_when_no_power_fits_it(shape, least_dbm, most_dbm):
    radio = {"downlink_shape": shape, "min_subchannel_dbm": least_dbm, "max_subchannel_dbm": most_dbm}
    lone = cell("a", max_uplink_dbm=None, **radio)
    written_dbm = np.ceil(least_dbm * 1000) / 1000
    fits = written_dbm <= (most_dbm or 20) and linear(written_dbm) * (4 if shape == "carrier" else 1) <= 100
    if fits:
        assert plan_of(document(lone), solver="joint").sum_rate_bps > 0
    else:
        with pytest.raises(InvalidInputError, match="min_subchannel_dbm"):
            check_config(CellConfig(**lone["config"]), 4)
