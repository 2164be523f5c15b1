"""The guard on a downlink that cannot come down, or that the macro hears where it carries no data."""

import numpy as np
import pytest

from densecell_client.agent import station
from tests.agent.controller import Controller, hang, until
from tests.agent.harness import run_async, running, transmits
from tests.agent.test_guard import guarded_radio
from tests.agent.test_terms import scheduled
from tests.agent.test_troubles import live_cells
from tests.support import documents

SHAPES = ["free", "masked", "block", "carrier"]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_rise_where_only_control_channels_are_sent_lowers_the_downlink(shape):
    def sent_dbm(**terms):
        gains = {"macro_gain_db": [-120, -120, -120, -105], "user_macro_gain_db": [-130, -130]}
        return scheduled([None] * 4, [10, 10, None, None], terms | {"downlink_shape": shape}, **gains).downlink_dbm

    assert sent_dbm(wideband_control=True)[:2] == pytest.approx([-5, -5])
    assert sent_dbm()[:2] == (10, 10)
    assert sent_dbm(wideband_control=True, carrier_subchannels=[0, 2])[:2] == (10, 10)
    assert sent_dbm(wideband_control=True, carrier_subchannels=[0, 3])[:2] == pytest.approx([-5, -5])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_macro_hears_no_more_than_is_booked_but_for_a_least_power_within_the_room(shape):
    used_room = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        wideband, always_on = (rng.random(2) < 0.5).tolist()
        room_db, least_dbm, rise_db = rng.choice([0, 2, 6]), rng.choice([-20, 8, 10]), rng.normal(0, 2, 4)
        down_dbm, up_dbm = [None, 10, 10 + 2 * (shape == "free"), None], rng.uniform(10, 13, 4).tolist()
        terms = {"downlink_shape": shape, "wideband_control": wideband, "always_on": always_on}
        terms |= {"macro_room_db": room_db, "min_subchannel_dbm": least_dbm}
        user_db = rng.normal(-122, 3, 4)
        gains = {"gain_db": [[-60]], "macro_gain_db": rise_db - 120, "user_macro_gain_db": [user_db]}
        made = scheduled(up_dbm, down_dbm, terms, **gains)
        booked_up, booked, up, sent = np.nan_to_num(
            10 ** (np.array([up_dbm, down_dbm, made.uplink_dbm, made.downlink_dbm], float) / 10)
        )
        booked, sent = (np.full(4, mw.max()) if wideband else mw for mw in (booked, sent))
        heard = up * 10 ** ((user_db + 120) / 10) + sent * 10 ** (rise_db / 10)
        allowed = (booked_up + booked) * np.where(np.isclose(sent, 10 ** (least_dbm / 10)), 10 ** (room_db / 10), 1)
        assert (heard <= allowed * (1 + 1e-9)).all(), seed
        if rise_db.max() < room_db:
            assert None not in made.downlink_dbm[1:3], seed
            used_room += least_dbm == 10 and rise_db[1] > 0
    assert used_room > 3


@pytest.fixture
def _patient(monkeypatch):
    """A busy machine may take long over a round trip."""
    monkeypatch.setattr(station, "_ROOM_S", 60)


def fixed_carrier(room_db, **terms):
    controller = Controller(lease_s=600)
    controller.grant |= {"downlink_shape": "carrier", "min_subchannel_dbm": 10, "macro_room_db": room_db} | terms
    return controller


@pytest.mark.usefixtures("_patient")
@pytest.mark.parametrize(("room_db", "always_on"), [(26, False), (26, True), (250, False)])
@run_async
async def test_a_fixed_carrier_stays_on_through_noise_while_there_is_room(room_db, always_on):
    controller, radio, rng, taken = (
        fixed_carrier(room_db, always_on=always_on),
        guarded_radio(),
        np.random.default_rng(0),
        [],
    )

    def add_noise():
        taken.append(radio.measurement)
        radio.measurement = guarded_radio(macro_gain_db=rng.normal(-120, 0.5)).measurement

    async with running(controller, radio, report_interval_s=0.08, measure_interval_s=0.02):
        await until(transmits(radio))
        first, radio.before["measure"] = len(radio.applied), add_noise
        await until(lambda: len(taken) >= 40)
    assert {schedule.downlink_dbm for schedule in radio.applied[first:]} == {(10,) * 4}


@run_async
async def test_room_serves_only_while_the_controller_is_being_asked(monkeypatch):
    monkeypatch.setattr(station, "_ROOM_S", 0.2)
    controller, radio = fixed_carrier(26), guarded_radio()
    async with running(controller, radio, report_interval_s=600, measure_interval_s=0.02):
        await until(lambda: transmits(radio)() and controller.heartbeats[-1]["wait_s"])
        controller.on_report = hang
        radio.measurement = guarded_radio(macro_gain_db=-117).measurement
        await until(lambda: controller.reports[-1]["macro_gain_db"] == -117 and transmits(radio, None)())


@pytest.mark.slow
@pytest.mark.usefixtures("_patient")
@run_async
async def test_under_a_real_controller_a_fixed_carrier_outlasts_noise_and_a_rise_but_not_the_limit(server, network):
    network.call("PUT", "", documents.settings(subchannels=4, replan_interval_s=0.1))
    level = {"min_subchannel_dbm": 10, "max_subchannel_dbm": 10, "downlink_shape": "carrier", "max_uplink_dbm": None}
    radio, rng, taken, mean_db = guarded_radio(macro_gain_db=-136), np.random.default_rng(0), [], -136

    def add_noise():
        taken.append(radio.measurement)
        radio.measurement = guarded_radio(macro_gain_db=rng.normal(mean_db, 0.5)).measurement

    async with live_cells(server, network, {"a": radio}, documents.config(**level), report_interval_s=0.1):
        await until(transmits(radio), 180)
        first, radio.before["measure"] = len(radio.applied), add_noise
        await until(lambda: len(taken) >= 40, 60)
        mean_db = -127
        await until(lambda: len(taken) >= 50)
        assert {schedule.downlink_dbm for schedule in radio.applied[first:]} == {(10,) * 4}
        mean_db = -105
        await until(transmits(radio, None))
