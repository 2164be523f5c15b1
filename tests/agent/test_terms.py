"""Schedules under a link model, fairness and shapes, and with bad entries in the measurement."""

import itertools
import math

import numpy as np
import pytest

from densecell_client.scheduling.links import LINK_MODELS
from densecell_client.scheduling.rounds import Rounds
from densecell_client.scheduling.scheduler import Terms, schedule
from tests.agent.controller import Controller, until
from tests.agent.harness import run_async, running, transmits
from tests.agent.radios import FakeRadio, measurement
from tests.agent.test_statistics import channels, grant, report_of

NR = LINK_MODELS["nr"]


def scheduled(up_dbm, down_dbm, terms=None, booked_db=-120.0, **changes):
    rounds = Rounds()
    rounds.begin(channels(**changes))
    return rounds.schedule(grant(up_dbm, down_dbm).model_copy(update=terms), 0, np.atleast_1d(booked_db))


def nr_rate(up_sinr, down_sinr):
    up, down = np.log2(1 + np.minimum(up_sinr, 10**2.2)), np.log2(1 + np.minimum(down_sinr, 1000))
    return 0.4 * up * (up_sinr >= 0.1) + 0.6 * down * (down_sinr >= 0.1)


@pytest.mark.parametrize("fair", [False, True])
def test_small_cells_come_close_to_brute_force(fair):
    shares, choices = [], np.array([each for each in itertools.product(range(3), repeat=7) if len(set(each)) == 3])
    for seed in range(30):
        rng = np.random.default_rng(seed)
        gain = 10 ** (rng.normal(-8, 0.7, (3, 1)) + rng.normal(0, 0.4, (3, 7)))
        noise_mw, heard_mw, ones = np.full(7, 1e-9), 10 ** rng.normal(-9.5, 0.5, (3, 7)), np.ones(7)
        rate = nr_rate(gain / noise_mw, 3 * gain / heard_mw)
        made = schedule(gain, 0 * ones, noise_mw, ones, 3 * ones, user_noise_mw=heard_mw, terms=Terms(NR, fair))
        carried = nr_rate(made.uplink_mw * gain / noise_mw, made.downlink_mw * gain / heard_mw)
        ours = (carried * (made.user == np.arange(3)[:, None])).sum(axis=1)
        everyones = (rate * (choices[:, None] == np.arange(3)[:, None])).sum(axis=2)
        shares.append(
            (ours.prod() / everyones.prod(1).max()) ** (1 / 3) if fair else ours.sum() / everyones.sum(1).max()
        )
    assert np.mean(shares) > 0.995
    assert 0.96 < min(shares) <= max(shares) < 1 + 1e-9


def test_a_fair_cell_shares_flat_subchannels_evenly_and_an_unfair_one_does_not():
    flat = {"up_dbm": [0] * 12, "down_dbm": [0] * 12, "gain_db": [[-60], [-70], [-80]]}
    assert np.bincount(scheduled(**flat, terms={"objective": "proportional_fair"}).users).tolist() == [4, 4, 4]
    assert np.bincount(scheduled(**flat).users).tolist() == [10, 1, 1]


def test_each_user_gets_the_subchannel_where_it_hears_least():
    heard = {"gain_db": [[-60], [-60]], "user_interference_dbm": [[-60, -110], [-110, -60]]}
    assert scheduled([None] * 2, [0] * 2, **heard).users == (1, 0)


def test_the_guard_decides_who_gets_an_uplink():
    made = scheduled([0, None], [None, 0], gain_db=[[-60, -63], [-63, -60]], user_macro_gain_db=[-90, -120])
    assert (made.users, made.uplink_dbm) == ((1, 0), (0, None))


def test_power_past_the_highest_useful_sinr_is_not_sent():
    made = scheduled([20], [20], {"link_model": "nr"}, gain_db=[[-50]], self_interference_db=-200)
    assert 22 <= made.uplink_dbm[0] - 50 + 100 <= 25
    assert 30 <= made.downlink_dbm[0] - 50 + 100 <= 33
    floored = scheduled(
        [20], [20], {"link_model": "nr", "min_subchannel_dbm": -3.3}, gain_db=[[-50]], self_interference_db=-200
    )
    assert -3.3 <= floored.uplink_dbm[0] == floored.downlink_dbm[0] < -3.299


def test_what_carries_nothing_is_not_sent_and_a_user_out_of_reach_takes_no_subchannel():
    made = scheduled([-40, 0, -40], [0, 0, -40], {"link_model": "lte"}, gain_db=[[-85], [-140]])
    assert (made.users, made.uplink_dbm, made.downlink_dbm) == ((0, 0, None), (None, 0, None), (0, 0, None))


def test_a_new_plans_interference_is_expected_before_it_is_measured():
    quiet = {"gain_db": [[-60]], "user_interference_dbm": [-130]}
    made = scheduled([None], [20], {"link_model": "nr", "interference_dbm": [-80]}, **quiet)
    assert made.downlink_dbm[0] - 60 + 80 >= 30


def has_shape(shape, granted, sent):
    on = [n for n, power in enumerate(sent) if power is not None]
    if shape == "free" or not on:
        return True
    whole = {"masked": on, "block": list(range(on[0], on[-1] + 1)), "carrier": np.flatnonzero(granted).tolist()}
    return len({sent[n] for n in on}) == 1 and on == whole[shape]


@pytest.mark.parametrize("shape", ["free", "masked", "block", "carrier"])
def test_any_schedule_keeps_the_grant_the_guard_the_limits_and_the_shape(shape):
    lowered = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        users, width, least_dbm = rng.integers(1, 7), rng.integers(2, 9), rng.choice([-100, 0.1, 7.7])
        on = np.arange(width) >= rng.integers(2) if shape == "block" else rng.random(width) < 0.8
        down_dbm = [(rng.uniform(8, 20) if shape == "free" else 12.3) if each else None for each in on]
        up_dbm = [rng.uniform(8, 20) if rng.random() < 0.8 else None for _ in on]
        user_db, own_db = rng.normal(-120, 8, (users, width)), rng.normal(-122, 3, width)
        limit_dbm = rng.uniform(5, 25, users)
        terms = {"downlink_shape": shape, "min_subchannel_dbm": least_dbm, "link_model": rng.choice(list(LINK_MODELS))}
        made = scheduled(
            up_dbm,
            down_dbm,
            terms | {"objective": rng.choice(["sum_rate", "proportional_fair"])},
            gain_db=np.where(rng.random(width) < 0.2, -250, rng.normal(-90, 20, (users, width)).clip(max=-1)),
            macro_gain_db=own_db,
            user_macro_gain_db=user_db,
            user_interference_dbm=rng.normal(-90, 10, users),
            max_user_uplink_dbm=limit_dbm,
        )
        assert has_shape(shape, on, made.downlink_dbm), seed
        sent_mw = np.zeros(users)
        for n, (user, up, down) in enumerate(zip(made.users, made.uplink_dbm, made.downlink_dbm, strict=True)):
            assert (user is None) == (up is None and down is None)
            if up is not None:
                assert least_dbm <= up <= up_dbm[n] + min(0, -120 - user_db[user, n])
                sent_mw[user] += 10 ** (up / 10)
            if down is not None:
                assert least_dbm <= down <= down_dbm[n] + min(0, -120 - own_db[n])
                lowered += down < down_dbm[n]
        assert (sent_mw <= 10 ** (limit_dbm / 10) * (1 + 1e-12)).all()
    assert lowered > 20


def test_a_user_over_its_limit_drops_subchannels_rather_than_go_under_the_minimum():
    made = scheduled([10] * 4, [None] * 4, {"min_subchannel_dbm": 6}, gain_db=[[-60]], max_user_uplink_dbm=10)
    assert [power for power in made.uplink_dbm if power] == pytest.approx([6.99, 6.99], abs=0.01)


@pytest.mark.parametrize("bad", [math.nan, 127, math.inf])
def test_a_bad_entry_is_left_out_and_the_rest_is_used(bad):
    holed = {"gain_db": [[-50, bad], [-70, -70], [bad, bad]], "neighbor_gain_db": {"a": [-80, bad], "b": bad}}
    report = report_of(holed | {"self_interference_db": [[-100], [bad], [-100]], "background_dbm": [bad, -90]})
    assert (report.gain_db, report.users, report.neighbor_gain_db) == ([-52.97, -70], 2, {"a": -80})
    assert (report.self_interference_db, report.background_dbm) == (-100, -90)
    assert scheduled([0, 0], [0, 0], **holed, user_interference_dbm=[bad, -90, -90]).users == (0, 1)


@pytest.mark.parametrize("bad", [math.nan, 127])
@pytest.mark.parametrize("field", ["user_macro_gain_db", "max_user_uplink_dbm"])
def test_a_user_whose_macro_gain_or_limit_is_bad_sends_nothing_but_still_receives(field, bad):
    made = scheduled([0] * 4, [0] * 4, **{field: [bad, -120 if "gain" in field else 20]})
    assert 0 in made.users
    assert made.downlink_dbm == (0,) * 4
    assert made.uplink_dbm == tuple(None if user == 0 else 0 for user in made.users)


@run_async
async def test_a_bad_entry_is_logged_once_with_its_user(caplog):
    controller, radio = Controller(), FakeRadio()
    radio.measurement = measurement(gain_db=[[-60], [math.nan]], user_ids=["phone", "laptop"])
    async with running(controller, radio, report_interval_s=0.01):
        await until(lambda: transmits(radio)() and len(controller.reports) > 2)
        await until(lambda: "troubles" in controller.heartbeats[-1])
    assert caplog.text.count("gain_db of user laptop") == 1
    assert "laptop" not in str(controller.heartbeats)


@pytest.mark.parametrize("picks_users", [True, False])
@pytest.mark.parametrize("guard", [{}, {"user_macro_gain_db": []}])
def test_an_always_on_cell_with_no_users_sends_its_downlink_and_no_uplink(picks_users, guard):
    rounds = Rounds(picks_users=picks_users)
    rounds.begin(channels(gain_db=[], **guard))
    granted = grant([3, 3], [7, None]).model_copy(update={"always_on": True, "link_model": "nr"})
    made = rounds.schedule(granted, 0, np.array([-100.0]))
    assert (made.users, made.uplink_dbm, made.downlink_dbm) == ((None, None), (None, None), (7, None))


ALWAYS_ON = {"always_on": True, "link_model": "nr"}


@pytest.mark.parametrize("shape", ["free", "masked", "block", "carrier"])
@pytest.mark.parametrize("gain_db", [-40, -200], ids=["near", "out of reach"])
def test_an_always_on_cell_keeps_the_highest_level_of_its_grant_whoever_can_use_it(shape, gain_db):
    granted, terms = [17, 20, 17] if shape == "free" else [20] * 3, ALWAYS_ON | {"downlink_shape": shape}
    made = scheduled([20] * 3, granted, terms, gain_db=[[gain_db]], self_interference_db=-200)
    assert made.downlink_dbm[1] == 20
    assert (made.users == (None,) * 3) == (gain_db == -200)
    assert shape != "free" or made.downlink_dbm[0] != 17, "the other subchannels are still trimmed"


@pytest.mark.parametrize("shape", ["free", "carrier"])
def test_the_guard_takes_an_always_on_cells_uplink_before_its_least_downlink_but_never_more_than_is_booked(shape):
    def guarded(macro_gain_db):
        terms = ALWAYS_ON | {"downlink_shape": shape, "min_subchannel_dbm": 5}
        gains = {"gain_db": [[-60]], "macro_gain_db": macro_gain_db, "user_macro_gain_db": [-130]}
        made = scheduled([10, 10], [6, 6], terms, **gains)
        return made.uplink_dbm, made.downlink_dbm

    assert guarded(-114) == ((None, None), pytest.approx((5, 5)))
    assert guarded(-113)[1] == (None, None)


def test_a_guard_that_goes_blind_keeps_only_the_downlink_that_an_always_on_cell_has_on_the_air():
    rounds = Rounds()
    rounds.begin(channels(gain_db=[]))
    rounds.schedule(grant([3, 3], [7, None]).model_copy(update=ALWAYS_ON), 0, None)
    rounds.begin(channels(gain_db=[[-60]], user_macro_gain_db=[-130]))
    raised = grant([3, 3], [9, 9]).model_copy(update=ALWAYS_ON)
    made = rounds.schedule(raised, 0, None)
    assert (made.uplink_dbm, made.downlink_dbm) == ((None, None), (pytest.approx(7), None))
    rounds.note_off()
    assert rounds.schedule(raised, 0, None).downlink_dbm == (None, None)
