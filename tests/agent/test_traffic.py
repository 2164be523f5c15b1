"""Demand and groups of users, from a radio's readings to the report."""

import math

import numpy as np
import pytest

from densecell_client import InvalidInputError
from densecell_client.agent.demand import Demand
from densecell_client.agent.statistics import Window
from densecell_client.channels import read_measurement
from tests.agent.radios import measurement

FILE_BITS = 4e6


def report_of(*samples, **options):
    window = Window(4)
    for changes in samples:
        window.add(read_measurement(measurement(**changes), "lobby"))
    return window.report(**{"with_groups": True} | options)


def smoothed(demand, readings_bps):
    """The last estimate from [reading, user], on the downlink."""
    users = tuple(range(np.shape(readings_bps)[1]))
    return [demand.smoothed(users, np.array([row, row], float))[1] for row in readings_bps][-1]


def test_noisy_demand_is_averaged_and_a_real_change_is_followed_sooner():
    random, demand = np.random.default_rng(0), Demand(1.0)
    steady_bps = smoothed(demand, random.poisson(2, (120, 200)) * FILE_BITS)
    assert steady_bps.mean() == pytest.approx(2 * FILE_BITS, rel=0.03)
    assert steady_bps.std() < 0.2 * steady_bps.mean()  # one reading's is 0.7
    risen_bps = smoothed(demand, random.poisson(8, (15, 200)) * FILE_BITS)
    assert np.median(risen_bps) > 0.85 * 8 * FILE_BITS  # the long mean alone would be at half of it


def test_a_quiet_spell_does_not_make_a_user_idle_and_one_who_comes_back_is_remembered():
    demand = Demand(1.0)
    assert smoothed(demand, [[FILE_BITS], [0], [0]] * 10 + [[0]] * 3)[0] > FILE_BITS / 5
    newcomer_bps = demand.smoothed((0, "new"), np.zeros((2, 2)))[1, 1]
    assert newcomer_bps > 0
    demand.smoothed((), np.zeros((2, 0)))
    assert smoothed(demand, [[0]])[0] > FILE_BITS / 5


def test_a_queue_that_is_mostly_full_is_infinite_and_one_full_or_bad_reading_is_not():
    readings = [[math.inf, 1e6, 1e6]] * 9 + [[1e6, math.inf, math.nan]]
    assert smoothed(Demand(1.0), readings).tolist() == [math.inf, 1e6, 1e6]


def test_a_report_has_the_totals_and_a_group_for_each_of_a_few_users_but_no_id():
    radio = {
        "gain_db": [[-80], [-60]],
        "user_ids": ["imsi-1", "imsi-2"],
        "neighbor_gain_db": {"yard": [[-85], [-math.inf]]},
        "user_background_dbm": [-100, -105],
        "user_downlink_demand_bps": [1e6, 2e6],
    }
    report = report_of(radio | {"user_downlink_bps": [0, 0]}, radio | {"user_downlink_bps": [1e6, 3e6]})
    assert (report.downlink_demand_bps, report.uplink_demand_bps) == (3e6, None)
    assert (report.downlink_bps, report.uplink_bps) == (2e6, None)
    assert [group.model_dump() for group in report.user_groups] == [
        {"users": 1, "gain_db": -60, "background_dbm": -105, "neighbor_gain_db": {}, "downlink_demand_bps": 2e6},
        {
            "users": 1,
            "gain_db": -80,
            "background_dbm": -100,
            "neighbor_gain_db": {"yard": -85},
            "downlink_demand_bps": 1e6,
        },
    ]
    assert "imsi" not in report.model_dump_json()
    withheld = report_of(radio, with_groups=False)
    assert (withheld.user_groups, withheld.downlink_demand_bps) == ([], 3e6)


def test_a_crowd_makes_sixteen_groups_that_add_up_and_keep_a_far_user_apart():
    random = np.random.default_rng(0)
    gain_db = np.r_[random.normal(-70, 4, 299), -115][:, None]
    neighbors = {f"n{index}": gain_db - random.uniform(5, 30, (300, 1)) for index in range(12)}
    groups = report_of(
        {"gain_db": gain_db, "neighbor_gain_db": neighbors, "user_downlink_demand_bps": [1e5] * 300}
    ).user_groups
    assert (len(groups), sum(group.users for group in groups)) == (16, 300)
    assert sum(group.downlink_demand_bps for group in groups) == pytest.approx(3e7)
    assert (groups[-1].users, groups[-1].gain_db) == (1, -115)
    assert max(len(group.neighbor_gain_db) for group in groups) == 8


def test_without_demand_groups_are_sent_only_for_users_far_apart():
    assert "demand" not in (text := report_of({"gain_db": [[-60], [-70]]}).model_dump_json())
    assert "groups" not in text
    assert [group.gain_db for group in report_of({"gain_db": [[-50], [-100]]}).user_groups] == [-50, -100]


def test_users_who_left_are_not_counted_twice_unless_the_cell_would_go_dark():
    samples = {"gain_db": [[-60]], "user_downlink_demand_bps": [1e6]}, {"gain_db": []}
    assert report_of(*samples).users == 1
    report = report_of(*samples, always_on=True)
    assert (report.users, report.user_groups, report.downlink_demand_bps) == (0, [], 0)


def test_demand_of_the_wrong_length_is_refused_by_name():
    with pytest.raises(InvalidInputError, match="one number for each of the 2 users") as refused:
        report_of({"gain_db": [[-60], [-70]], "user_uplink_demand_bps": [1e6]})
    assert refused.value.field == "user_uplink_demand_bps"
