import copy
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecell_client.scheduling.assignment import AssignmentProblem, best_iterate, iterates
from densecell_client.scheduling.repair import repair
from densecell_client.scheduling.scheduler import NOBODY
from tests.agent.cells import FAMILIES, Cell, draw_cell, optimum


def assert_feasible(cell, allocation):
    users, held = len(cell.gain), cell.uplink_mw + cell.downlink_mw > 0
    assert ((allocation.user != NOBODY) == (held & (users > 0))).all()
    assert len(set(allocation.user.tolist()) - {NOBODY}) == min(users, held.sum())
    assert (allocation.uplink_mw <= cell.uplink_mw).all()
    assert (allocation.downlink_mw == np.where(allocation.user == NOBODY, 0, cell.downlink_mw)).all()
    for user in range(users):
        limit_mw = math.inf if cell.limit_mw is None else cell.limit_mw[user]
        mine = allocation.user == user
        assert allocation.uplink_mw[mine].sum() <= limit_mw
        if cell.uplink_mw[mine].sum() < limit_mw * (1 - 1e-9):
            assert (allocation.uplink_mw[mine] == cell.uplink_mw[mine]).all()


def as_printed(rate, uplink_mw, limit_mw, iterations=200):
    """Algorithm 3 to the letter: no projection, and the last iterate is the answer."""
    users = len(rate)
    tau, gamma = np.zeros(users), np.zeros(users)
    for i in range(1, iterations + 1):
        user = (rate + tau[:, None] - gamma[:, None] * uplink_mw).argmax(axis=0)
        tau -= (np.bincount(user, minlength=users) - 1) / i
        gamma -= (limit_mw - np.bincount(user, uplink_mw, users)) / (i * uplink_mw.mean() ** 2)
    return user, tau, gamma


def is_feasible(user, load):
    return len(set(user)) == len(load) and np.bincount(user, load[user, range(len(user))]).max() <= 1


def rate_and_load(cell):
    rate = cell.rates(cell.uplink_mw)
    return rate, np.zeros_like(rate) if cell.limit_mw is None else cell.uplink_mw / cell.limit_mw[:, None]


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_averages_99_percent_of_the_milp_optimum(family):
    shares = []
    for seed in range(4):
        cell = draw_cell(seed, **family)
        allocation = cell.schedule()
        assert_feasible(cell, allocation)
        assert allocation.uplink_mw == pytest.approx(cell.uplink_mw), "the limits can be kept without scaling down"
        shares.append(cell.sum_rate(allocation) / optimum(cell, gap=4e-3))
    assert np.mean(shares) >= 0.99
    assert max(shares) <= 1 + 1e-9


def test_the_milp_of_these_tests_agrees_with_brute_force():
    for seed in range(5):
        cell = draw_cell(seed, users=3, subchannels=6, limit=1.4)
        rate = cell.rates(cell.uplink_mw)
        feasible = (
            user
            for user in itertools.product(range(3), repeat=6)
            if len(set(user)) == 3 and (np.bincount(user, cell.uplink_mw) <= cell.limit_mw).all()
        )
        assert optimum(cell, gap=0) == pytest.approx(max(rate[user, range(6)].sum() for user in feasible))


@settings(max_examples=250, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(0, 12), st.integers(1, 14), st.sampled_from([0, 3, 30, 125]), st.booleans())
def test_any_cell_gets_a_feasible_schedule_and_its_true_rates(seed, users, subchannels, range_db, limited):
    rng = np.random.default_rng(seed)

    def around(level_db, *shape):
        return 10 ** ((level_db + rng.uniform(-range_db, range_db, shape)) / 10)

    cell = Cell(
        gain=around(-min(2 * range_db + 60, 125), users, subchannels),
        self_interference=around(-125, subchannels),
        noise_mw=around(-110, subchannels),
        uplink_mw=around(0, subchannels) * (rng.random(subchannels) < 0.8),
        downlink_mw=around(0, subchannels) * (rng.random(subchannels) < 0.6),
        limit_mw=around(3, users) if limited else None,
    )
    before = copy.deepcopy(cell)
    with np.errstate(all="raise"):
        allocation = cell.schedule(rng.integers(0, 3, users))
    assert_feasible(cell, allocation)
    assert (allocation.uplink_rate + allocation.downlink_rate).sum() == pytest.approx(cell.sum_rate(allocation))
    np.testing.assert_equal(vars(cell), vars(before))


def test_multipliers_stay_non_negative_where_the_printed_updates_do_not():
    cell = draw_cell(0, limit=6)
    rate, load = rate_and_load(cell)
    _, tau, gamma = as_printed(rate, cell.uplink_mw, cell.limit_mw)
    assert max(tau.min(), gamma.min()) < 0
    seen = list(iterates(rate, load))
    assert min(min(iterate.tau.min(), iterate.gamma.min()) for iterate in seen) == 0
    assert not np.array_equal(seen[0].tau, seen[-1].tau)
    assert not np.array_equal(seen[0].gamma, seen[-1].gamma)


def test_the_best_feasible_iterate_is_kept_rather_than_the_last():
    last_was_infeasible = 0
    for seed in range(40):
        rate, load = rate_and_load(draw_cell(seed, users=5, subchannels=8, limit=2))
        seen = list(iterates(rate, load))
        if feasible := [rate[each.user, range(8)].sum() for each in seen if is_feasible(each.user, load)]:
            assert rate[best_iterate(rate, load), range(8)].sum() == max(feasible)
            last_was_infeasible += not is_feasible(seen[-1].user, load)
    assert last_was_infeasible >= 3


def test_identical_users_leave_no_iterate_feasible_and_are_repaired():
    cell = draw_cell(0, users=6, subchannels=6)
    cell.gain[:], cell.self_interference[:], cell.noise_mw[:] = 1e-6, 1e-10, 1e-9
    assert not any(iterate.feasible for iterate in iterates(*rate_and_load(cell)))
    assert sorted(cell.schedule().user) == list(range(6))


def test_the_repair_alone_serves_everyone_within_their_limits():
    rate, load = rate_and_load(draw_cell(0, limit=3))
    start = np.arange(48) % 8
    assert np.bincount(start, load[0]).max() > 1
    assert is_feasible(repair(AssignmentProblem(rate, load, np.ones_like(rate), np.zeros(30, int)), start), load)


@pytest.mark.parametrize("held", [1, 7, 29])
def test_with_too_few_subchannels_nobody_waits_longer_than_a_full_turn(held):
    cell, waited = draw_cell(1, held=held), np.zeros(30, int)
    turn = math.ceil(30 / held)
    for _ in range(3 * turn):
        allocation = cell.schedule(waited)
        assert_feasible(cell, allocation)
        waited = np.where(np.isin(np.arange(30), allocation.user), 0, waited + 1)
        assert waited.max() < turn


def test_when_limits_conflict_with_using_every_subchannel_uplinks_are_scaled_down():
    cell = draw_cell(0, limit=1, spread=0)  # each of 30 users can afford one of 48 subchannels
    assert optimum(cell) is None
    printed, _, _ = as_printed(cell.rates(cell.uplink_mw), cell.uplink_mw, cell.limit_mw)
    assert np.bincount(printed, cell.uplink_mw).max() > cell.limit_mw[0]

    allocation = cell.schedule()
    assert_feasible(cell, allocation)
    scaled = np.unique(allocation.user[allocation.uplink_mw < cell.uplink_mw])
    assert np.bincount(allocation.user, allocation.uplink_mw)[scaled] == pytest.approx(cell.limit_mw[scaled])
    assert cell.sum_rate(allocation) > 1.3 * optimum(cell, may_idle=True)
    cell.limit_mw = None
    assert cell.sum_rate(allocation) > 0.94 * optimum(cell)
