import numpy as np
import pytest

from densecell_client import InvalidInputError
from densecell_client.radio import Schedule
from densecell_emulator import radio
from densecell_emulator.air import Air
from densecell_emulator.capacity import macro_interference_mw
from densecell_emulator.parameters import Parameters
from densecell_emulator.radios import EmulatedRadio
from densecell_emulator.world import World

WORLD = World(Parameters(cells=3, subchannels=2))


class Clock:
    now_s = 0.0


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    fake = type("Time", (), dict.fromkeys(("time", "monotonic"), staticmethod(lambda: clock.now_s)))
    monkeypatch.setattr("densecell_emulator.air.time", fake)
    return clock


def schedule(downlink_dbm, deadline_s=1e9):
    return Schedule(users=(4, None), uplink_dbm=(0.0, None), downlink_dbm=(downlink_dbm, None), deadline_s=deadline_s)


def test_a_radio_goes_quiet_at_its_deadline_without_being_told(clock):
    air = Air(WORLD, 0)
    EmulatedRadio(air, 1).apply(schedule(10.0, deadline_s=5))
    clock.now_s = 4.9
    assert air.on_air().total_mw.tolist() == [[0, 0], [11, 0], [0, 0]]
    clock.now_s = 5
    assert not air.on_air().total_mw.any()


def test_the_peak_catches_an_overlap_that_is_over_before_anyone_looks(clock):
    air = Air(WORLD, 0)
    first, second = EmulatedRadio(air, 0), EmulatedRadio(air, 2)
    first.apply(schedule(20.0))
    second.apply(schedule(10.0))
    first.off()
    gain = WORLD.macro_gain()[:, 0]
    np.testing.assert_allclose(air.take_macro_peak_mw(), [101 * gain[0] + 11 * gain[2], 0])
    np.testing.assert_allclose(air.take_macro_peak_mw(), [11 * gain[2], 0])


def test_the_peak_follows_the_drift(clock):
    air = Air(WORLD, 0)
    EmulatedRadio(air, 0).apply(schedule(20.0))
    for clock.now_s in (30, 200):
        air.take_macro_peak_mw()
        np.testing.assert_allclose(air.take_macro_peak_mw(), macro_interference_mw(WORLD, air.on_air(), clock.now_s))


def test_no_true_macro_gain_exceeds_any_measured_one_and_the_margin_covers_their_spread(clock):
    emulated, measured_db, true_db = EmulatedRadio(Air(WORLD, 0), 1), [], []
    for clock.now_s in range(0, 1000, 3):
        measured_db.append(emulated.measure().macro_gain_db)
        true_db.append(10 * np.log10(WORLD.macro_gain(1, clock.now_s)))
    assert (np.max(true_db, axis=0) < np.min(measured_db, axis=0)).all()
    spread_db = np.ptp(measured_db, axis=0)
    assert (0.9 * WORLD.parameters.macro_swing_db < spread_db).all()
    assert (spread_db + 0.01 <= WORLD.parameters.macro_swing_db).all()


def test_radios_made_apart_measure_the_same_world(clock):
    clock.now_s = 1.8e9
    one, other = (radio(cell, cells="5", seed="9", radius_m="80").measure() for cell in ("cell-001", "cell-004"))
    np.testing.assert_allclose(one.neighbor_gain_db["cell-004"], other.neighbor_gain_db["cell-001"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cells": "3"}, "no 'cell-009'.*cell-001 to cell-003"), ({"seed": "x"}, "seed: 'x' is not")],
)
def test_a_bad_radio_option_is_named(options, message):
    with pytest.raises(InvalidInputError, match=message):
        radio("cell-009", **options)
