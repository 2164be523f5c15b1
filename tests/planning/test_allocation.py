"""Algorithm 1, and each place where it departs from the printed version."""

from dataclasses import replace

import numpy as np
import pytest

from densecell.planning.paper.allocation import add_for_minimums, allocate, choose_reuse, equal_powers
from densecell.planning.solve import solve
from tests.planning import literal
from tests.planning.networks import problem_of, random_problem


def capacity(problem, held):
    return literal.bits(problem, literal.over_all(problem, held)).sum(axis=(0, 1))


@pytest.mark.parametrize("subchannels", [1, 7, 20])
def test_step_1_matches_the_literal_version_in_all_three_classes(subchannels):
    seen = set()
    for seed in range(8):
        problem = random_problem(seed, cells=8, subchannels=subchannels)
        np.testing.assert_array_equal(choose_reuse(problem), literal.step_1(problem))
        seen |= set(literal.classes(problem).flat)
    assert seen == {1, 2, 3}


def test_step_1_still_sees_a_quiet_neighbor_beside_one_100_db_louder():
    problem = random_problem(3, cells=8, subchannels=8, floor_dbm=-150, self_db=-200, cross_db=-110)
    cross_gain = problem.cross_gain.copy()
    cross_gain[::5] *= 1e10
    problem = replace(problem, cross_gain=np.minimum(cross_gain, 1))
    np.testing.assert_array_equal(choose_reuse(problem), literal.step_1(problem))


def test_step_1_usually_equals_exhaustive_search_but_not_always():
    problems = [random_problem(seed, cells=5, cross_db=-95) for seed in range(60)]
    shares = np.concatenate([capacity(each, choose_reuse(each)) / literal.best_reuse(each) for each in problems])
    assert shares.max() < 1 + 1e-9
    assert 0.8 < np.mean(shares > 1 - 1e-9) < 1  # the paper claims 1
    assert shares.mean() > 0.99


def test_step_1_spreads_budgets_over_all_subchannels_and_later_steps_over_those_held():
    # Sharing pays at a sixteenth of the budget, where noise hides the neighbour, but not at the whole of it.
    gain_db = np.full((2, 16), -100.0)
    assert choose_reuse(problem_of(gain_db, -102, budget_dbm=(5, 5))).all()
    assert not choose_reuse(problem_of(gain_db[:, :1], -102, budget_dbm=(5, 5))).all()

    problem = random_problem(0)
    held = allocate(problem)
    assert not held.all()
    np.testing.assert_allclose(equal_powers(problem, held), literal.over_held(problem, held))


def test_repeating_sub_step_c_gains_over_one_pass():
    problem = random_problem(0, cells=12, subchannels=32)
    once = literal.step_1(problem, repeat=False)
    np.testing.assert_array_equal(choose_reuse(problem, sweeps=1), once)
    gains = capacity(problem, choose_reuse(problem)) - capacity(problem, once)
    assert gains.min() >= 0
    assert gains.max() > 0.1


def test_step_2_matches_the_literal_version():
    added = 0
    for seed in range(10):
        problem = random_problem(seed, subchannels=18, minimum_bps=(25e6, 40e6))
        reuse = choose_reuse(problem)
        held = add_for_minimums(problem, reuse)
        np.testing.assert_array_equal(held, literal.step_2(problem, reuse))
        added += (held & ~reuse).sum()
    assert added > 20


def crowded_out(minimum_bps):
    """Step 1 gives everything to cell 0. Cell 1 would harm it least on subchannel 2, and most on subchannel 0."""
    cross_db = [[[0, 0, 0], [-50, -55, -60]], [[-80, -80, -80], [0, 0, 0]]]
    return problem_of([[-50] * 3, [-75] * 3], cross_db, minimum_bps=[[0, 0], [0, minimum_bps]])


def test_step_2_adds_the_least_harmful_subchannel():
    problem = crowded_out(1e6)
    reuse = choose_reuse(problem)
    assert not reuse[1].any()
    assert allocate(problem)[1].tolist() == [False, False, True]
    assert literal.step_2(problem, reuse, most_harmful_first=True)[1].tolist() == [True, False, False]


@pytest.mark.parametrize("minimum_bps", [6e6, 1e12], ids=["nearly in reach", "far out of reach"])
def test_step_2_leaves_a_cell_that_cannot_reach_its_minimum_as_it_was(minimum_bps):
    problem = crowded_out(minimum_bps)
    reuse = choose_reuse(problem)
    np.testing.assert_array_equal(allocate(problem), reuse)
    assert literal.step_2(problem, reuse, undo=False)[1].all()
    assert solve(problem).meets_minimum.tolist() == [True, False]


def test_step_2_does_not_add_a_blocked_subchannel():
    problem = replace(crowded_out(1e6), usable=np.array([[True, True, True], [True, True, False]]))
    assert allocate(problem)[1].tolist() == [False, True, False]


@pytest.mark.parametrize(("minimum_bps", "uplinks"), [((0, 0), 4), ((190e6, 0), 13), ((0, 205e6), 1), ((1e12, 0), 4)])
def test_a_half_duplex_cell_splits_its_subchannels_by_minimums_then_budgets(minimum_bps, uplinks):
    problem = problem_of(np.full((1, 16), -55), half_duplex=True, minimum_bps=minimum_bps)
    up, down = equal_powers(problem, allocate(problem))[:, 0] > 0
    assert (up != down).all()
    assert up.sum() == uplinks
