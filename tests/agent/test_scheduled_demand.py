"""Schedules for users who want only so much."""

import itertools

import numpy as np
import pytest

from densecell_client.scheduling.rounds import Rounds
from densecell_client.scheduling.scheduler import Terms
from tests.agent.cells import draw_cell
from tests.agent.test_scheduler import assert_feasible
from tests.agent.test_statistics import channels, grant
from tests.agent.wants import draw_demand, most_carried, rates_each_way, user_rates

OBJECTIVES = ["sum_rate", "proportional_fair"]
NEAR_AND_FAR = [[-60], [-90]]  # at 0 dBm, a subchannel of 1 MHz carries 13.3 and 3.5 Mbit/s


def shares(up_dbm, down_dbm, objective="sum_rate", rounds=1, **measured):
    """How many subchannels each user has, in each round."""
    scheduler, counts = Rounds(), []
    granted = grant(up_dbm, down_dbm).model_copy(update={"objective": objective, "subchannel_hz": 1e6})
    for _ in range(rounds):
        scheduler.begin(channels(**{"gain_db": NEAR_AND_FAR, "self_interference_db": -200} | measured))
        users = scheduler.schedule(granted, 0).users
        counts.append([users.count(user) for user in range(len(measured.get("gain_db", NEAR_AND_FAR)))])
    return counts


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("way", ["uplink", "downlink"])
@pytest.mark.parametrize(("near_bps", "expected"), [(0, [1, 11]), (26e6, [2, 10]), (39e6, [3, 9])])
def test_a_near_user_gets_what_it_wants_and_a_waiting_one_the_rest(objective, way, near_bps, expected):
    powers = [[0] * 12, [None] * 12][:: 1 if way == "uplink" else -1]
    assert shares(*powers, objective, **{f"user_{way}_demand_bps": [near_bps, np.inf]}) == [expected]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_what_is_left_over_is_shared_for_speed(objective):
    assert shares([None] * 12, [0] * 12, objective, user_downlink_demand_bps=[0, 0]) == [[6, 6]]
    assert shares([None] * 12, [0] * 12, objective, user_downlink_demand_bps=[0, 13.8e6]) == [[4, 8]]


def test_an_uplink_limit_does_not_keep_a_waiting_user_from_the_downlink():
    wanted = {"user_uplink_demand_bps": [0, 0], "user_downlink_demand_bps": [0, np.inf]}
    assert shares([0] * 12, [0] * 12, max_user_uplink_dbm=[23, 0], **wanted) == [[1, 11]]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_with_too_few_subchannels_turns_follow_demand_and_quiet_users_still_get_one(objective):
    wanted = {"gain_db": [[-60]] * 5 + [[-90]], "user_downlink_demand_bps": [0, 0, 0, 0, 13.2e6 / 4, np.inf]}
    counts = np.array(shares([None] * 3, [0] * 3, objective, rounds=48, **wanted))
    assert np.count_nonzero(counts[:, 5]) >= 47
    assert counts[:, 5].mean() > 2.2
    assert 11 <= counts[:, 4].sum() <= 12
    assert all(counts[first : first + 10].any(axis=0).all() for first in range(38))


@pytest.mark.parametrize("demand", [np.inf, np.nan])
@pytest.mark.parametrize("fair", [False, True])
def test_queues_that_never_empty_are_scheduled_as_without_demand(demand, fair):
    cell, terms = draw_cell(0, users=8, limit=2), Terms(fair=fair)
    assert (cell.schedule(terms=terms, demand=np.full((2, 8), demand)).user == cell.schedule(terms=terms).user).all()


@pytest.mark.parametrize("fair", [False, True])
def test_small_cells_come_close_to_brute_force(fair):
    ratios, choices = [], np.array([each for each in itertools.product(range(3), repeat=7) if len(set(each)) == 3])
    mine = choices[:, None] == np.arange(3)[:, None]
    for seed in range(40):
        cell = draw_cell(seed, users=3, subchannels=7)
        if seed % 2:  # half duplex
            cell.uplink_mw[:4], cell.downlink_mw[4:] = 0, 0
        demand, rate = draw_demand(seed, cell) + 0.1, rates_each_way(cell, cell.uplink_mw)
        ours = np.minimum(user_rates(cell.schedule(terms=Terms(fair=fair), demand=demand), 3), demand).sum(axis=0)
        everyones = np.minimum(np.einsum("wun,cun->cwu", rate, mine), demand).sum(axis=1)
        floor = rate.sum(axis=0).max() / 100  # the fair objective's, so that a user with nothing has a logarithm
        of_fair = ((ours + floor).prod() / (everyones + floor).prod(1).max()) ** (1 / 3)
        ratios.append(of_fair if fair else ours.sum() / everyones.sum(1).max())
    assert np.mean(ratios) > 0.995
    assert 0.96 < min(ratios) <= max(ratios) < 1 + 1e-9


def test_carries_98_percent_of_the_milp_optimum():
    ratios = []
    for seed in range(4):
        cell = draw_cell(seed, users=6, subchannels=16)
        allocation = cell.schedule(demand=(demand := draw_demand(seed, cell)))
        assert_feasible(cell, allocation)
        ratios.append(np.minimum(user_rates(allocation, 6), demand).sum() / most_carried(cell, demand, gap=5e-3))
    assert 0.98 < np.mean(ratios) <= max(ratios) < 1 + 1e-6


@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.parametrize("shape", ["free", "carrier"])
def test_no_user_has_a_subchannel_to_spare_that_another_is_waiting_for(fair, shape):
    spare = 0
    for seed in range(60):
        cell = draw_cell(seed, users=2 + seed % 7, subchannels=12, spread=0.5 * (shape == "free"))
        users, demand = len(cell.gain), draw_demand(seed, cell, load=0.7)
        made = cell.schedule(terms=Terms(fair=fair, downlink_shape=shape), demand=demand)
        assert_feasible(cell, made)
        has, rate = user_rates(made, users), rates_each_way(cell, cell.uplink_mw)
        for n, holder in enumerate(made.user):
            if (made.user == holder).sum() > 1 and (has[:, holder] - rate[:, holder, n] >= demand[:, holder]).all():
                spare += 1
                assert np.minimum(rate[:, :, n], demand - has).max() < 5e-3 * rate.sum(axis=0).max(), seed
    assert spare > 50


def test_uplink_limits_are_kept():
    for seed in range(30):
        cell = draw_cell(seed, users=5, subchannels=12, limit=0.3 + seed / 10)
        with np.errstate(all="raise"):
            assert_feasible(cell, cell.schedule(terms=Terms(fair=seed % 2 == 0), demand=draw_demand(seed, cell)))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("wanted", [{}, {"user_downlink_demand_bps": [1e8] * 3}])
@pytest.mark.parametrize("shape", ["free", "carrier"])
def test_far_users_take_turns_on_the_only_subchannel_that_reaches_them(objective, wanted, shape):
    terms = {"objective": objective, "downlink_shape": shape, "link_model": "nr", "subchannel_hz": 1e6}
    granted, scheduler, first = grant([None] * 3, [0] * 3).model_copy(update=terms), Rounds(), []
    for _ in range(6):
        scheduler.begin(channels(gain_db=[[-70, -100, -100], [-103, -120, -120], [-107, -120, -120]], **wanted))
        first.append(scheduler.schedule(granted, 0).users[0])
    assert first == [1, 2] * 3
