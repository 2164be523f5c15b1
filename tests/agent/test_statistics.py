import dataclasses
import math

import numpy as np
import pytest

from densecell_client import Grant, InvalidInputError
from densecell_client.agent.statistics import Window
from densecell_client.channels import read_measurement
from densecell_client.scheduling.rounds import Rounds
from tests.agent.radios import BusyRadio, measurement


def channels(**changes):
    return read_measurement(measurement(**changes), "lobby")


def report_of(*samples, length=8):
    window = Window(length)
    for changes in samples:
        window.add(channels(**changes))
    return window.report()


def grant(uplink_dbm, downlink_dbm, interference_dbm=None):
    powers = {"uplink_dbm": uplink_dbm, "downlink_dbm": downlink_dbm}
    others_dbm = interference_dbm or [None] * len(uplink_dbm)
    return Grant(grant=1, plan_version=1, lease_s=30, settled=True, interference_dbm=others_dbm, **powers)


def schedule_of(granted, rounds=None, **changes):
    rounds = rounds or Rounds()
    rounds.begin(channels(**changes))
    return rounds.schedule(granted, 0)


def test_users_and_the_window_are_averaged_in_linear_units():
    report = report_of(
        {"gain_db": [[-60], [-70]], "background_dbm": -90, "self_interference_db": [[-100], [-110]]},
        {"gain_db": [[-80], [-80]], "background_dbm": -100},
    )
    assert report.gain_db == round(10 * math.log10(((1e-6 + 1e-7) / 2 + 1e-8) / 2), 2)
    assert report.background_dbm == round(10 * math.log10((1e-9 + 1e-10) / 2), 2)
    assert report.self_interference_db == round(10 * math.log10(((1e-10 + 1e-11) / 2 + 1e-10) / 2), 2)


def test_old_measurements_leave_the_window():
    old, new = {"gain_db": [[-10]], "macro_gain_db": -50, "neighbor_gain_db": {"gone": -70}}, {"gain_db": [[-80]]}
    assert report_of(old, new, new, length=2) == report_of(new)


def test_the_macro_gain_is_the_peak_of_the_window_rounded_up():
    steady, risen = {"macro_gain_db": [-120, -118.07, -120, -90]}, {"macro_gain_db": [-100, -130, -119.999, -130]}
    assert report_of(steady, steady, risen).macro_gain_db == [-100, -118.07, -119.99, -90]


def test_a_neighbour_is_averaged_over_the_scans_that_heard_it_and_the_cell_itself_is_left_out():
    report = report_of({"neighbor_gain_db": {"a": -80, "lobby": -20}}, {"neighbor_gain_db": {"b": -90, "a": -90}})
    assert report.neighbor_gain_db == {"a": -82.6, "b": -90}


def test_past_the_limit_the_strongest_neighbours_are_kept():
    report = report_of({"neighbor_gain_db": {f"n{index}": -200 + index / 10 for index in range(600)}})
    assert set(report.neighbor_gain_db) == {f"n{index}" for index in range(88, 600)}


def test_values_are_clipped_into_the_controllers_ranges():
    wild = [-np.inf, -400, -30, -20]
    report = report_of(
        {
            "gain_db": [wild],
            "macro_gain_db": wild,
            "background_dbm": [-np.inf, -400, -30, -20],
            "neighbor_gain_db": {"a": wild},
        }
    )
    assert report.gain_db == report.macro_gain_db == report.neighbor_gain_db["a"] == [-250, -250, -30, -20]
    assert report.background_dbm == [-250, -250, -30, -20]


def test_every_value_is_on_the_grid_that_the_store_packs():
    window = Window(2)
    window.add(read_measurement(BusyRadio("lobby").measure(), "lobby"))
    report = window.report()
    values = np.array([report.gain_db, report.macro_gain_db, *report.neighbor_gain_db.values()])
    assert (np.rint(values * 100) / 100 == values).all()


@pytest.mark.parametrize("nobody", [[], np.empty((0, 4))])
def test_a_cell_without_users_reports_the_lowest_gain_and_stays_idle(nobody):
    empty = {"gain_db": nobody, "self_interference_db": nobody, "user_ids": [], "max_user_uplink_dbm": []}
    assert report_of(empty).gain_db == -250
    assert schedule_of(grant([0] * 4, [0] * 4), **empty).downlink_dbm == (None,) * 4


def test_a_moment_without_users_does_not_dilute_or_clear_the_window():
    assert report_of({"gain_db": [[-60, -61, -62, -63]]}, {"gain_db": []}).gain_db == [-60, -61, -62, -63]


def test_a_new_number_of_subchannels_starts_the_window_again():
    assert report_of({}, {"gain_db": [[-50, -51]]}).gain_db == [-50, -51]


def test_a_radio_may_reuse_its_buffers():
    buffer, window = np.full(4, -120.0), Window(2)
    window.add(channels(macro_gain_db=buffer))
    buffer[:] = -200
    assert window.report().macro_gain_db == -120


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain_db": [-60, -70]}, "gain_db: must be a row for each user"),
        ({"gain_db": [[-60, -70], [-60]]}, "gain_db: must be a row for each user"),
        ({"gain_db": [[1e-6, 1e-7]]}, "gain_db: is nowhere negative; give gains in dB"),
        ({"gain_db": [[1e-6, 0.0]]}, "gain_db: is nowhere negative; give gains in dB"),
        ({"gain_db": [[]]}, "gain_db: has 0 subchannels"),
        ({"gain_db": np.zeros((1, 513))}, "gain_db: has 513 subchannels"),
        ({"gain_db": np.zeros((1025, 1))}, "gain_db: has 1025 users"),
        ({"macro_gain_db": 120}, "macro_gain_db: is nowhere negative"),
        ({"macro_gain_db": "-120"}, "macro_gain_db: must be one number"),
        ({"macro_gain_db": None}, "macro_gain_db: must be one number"),
        ({"macro_gain_db": [-120] * 3}, "macro_gain_db: has 3 subchannels, but gain_db has 4"),
        ({"noise_dbm": 1e-10}, "noise_dbm: looks like a linear power"),
        ({"noise_dbm": math.nan}, "noise_dbm: contains NaN"),
        ({"self_interference_db": [[-100] * 4] * 3}, "self_interference_db: has 3 rows, but gain_db has 2"),
        ({"macro_gain_db": [-120, 127, -120, -120]}, "macro_gain_db: contains NaN or a gain above 0 dB"),
        ({"macro_gain_db": 127}, "macro_gain_db: contains NaN or a gain above 0 dB"),
        ({"user_macro_gain_db": [-120] * 4}, "user_macro_gain_db: must be one number, or one row"),
        ({"user_interference_dbm": [[-90] * 3] * 2}, "user_interference_dbm: has 3 subchannels"),
        ({"neighbor_gain_db": [-80]}, "neighbor_gain_db: must map"),
        ({"user_ids": ["a", "a"]}, "user_ids: must hold 2 different ids"),
        ({"user_ids": ["a", None]}, "user_ids: must be a list"),
        ({"max_user_uplink_dbm": [20] * 3}, "max_user_uplink_dbm: must be one number, or one for each of the 2 users"),
    ],
)
def test_a_bad_measurement_is_refused_with_its_field(changes, message):
    with pytest.raises(InvalidInputError) as refusal:
        channels(**changes)
    assert str(refusal.value).startswith(message)


def test_a_dict_is_not_a_measurement():
    with pytest.raises(InvalidInputError, match="must return a Measurement, not dict"):
        read_measurement(dataclasses.asdict(measurement()), "lobby")


def test_a_schedule_names_users_and_carries_the_grants_own_numbers():
    granted = grant([0.07, None, 3.3, None], [11.11, 9.99, None, None])
    schedule = schedule_of(granted, user_ids=["even", "odd"])
    assert schedule.users == ("even", "odd", "even", None)
    assert (list(schedule.uplink_dbm), list(schedule.downlink_dbm)) == (granted.uplink_dbm, granted.downlink_dbm)


def test_a_users_limit_is_split_over_its_subchannels():
    schedule = schedule_of(grant([10] * 4, [20] * 4), gain_db=[[-60]], max_user_uplink_dbm=10)
    assert schedule.uplink_dbm == pytest.approx([10 - 10 * math.log10(4)] * 4)
    assert schedule.downlink_dbm == (20,) * 4


@pytest.mark.parametrize("jammed", [0, 1])
def test_the_weak_user_gets_the_subchannel_that_others_jam(jammed):
    others_dbm = [-40 if subchannel == jammed else None for subchannel in range(2)]
    assert schedule_of(grant([0, 0], [0, 0], others_dbm), gain_db=[[-60], [-80]]).users[jammed] == 1
    background = {"background_dbm": [power or -200 for power in others_dbm]}
    assert schedule_of(grant([0, 0], [0, 0]), gain_db=[[-60], [-80]], **background).users[jammed] == 1


def test_rotation_follows_ids_while_strong_users_come_and_go():
    rounds, served = Rounds(), []
    for visitor in range(9):
        users = {f"visitor-{visitor}": -40, "weak": -90, "weaker": -95}
        ids = list(users)[:: 1 if visitor % 2 else -1]
        served += schedule_of(grant([0], [0]), rounds, user_ids=ids, gain_db=[[users[each]] for each in ids]).users
    assert all({"weak", "weaker"} <= set(served[start : start + 3]) for start in range(7))
