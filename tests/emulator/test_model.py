import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from densecell_client import InvalidInputError, Snapshot
from densecell_emulator import scenario
from densecell_emulator.capacity import NOBODY, Transmissions, delivered_bps, macro_interference_mw
from densecell_emulator.parameters import Parameters
from densecell_emulator.world import Layout, World

SIGNIFICANCE = 1e-3


def db(linear):
    return 10 * np.log10(linear)


def path_loss_db(distance_m):
    return 140.7 + 36.7 * np.log10(distance_m / 1000)


def test_cells_are_spread_evenly_over_the_macro_cell():
    x_m, y_m = World(Parameters(cells=3000)).positions_m.T
    assert stats.kstest((x_m**2 + y_m**2) / 500**2, "uniform").pvalue > SIGNIFICANCE
    assert stats.kstest(np.arctan2(y_m, x_m), "uniform", (-np.pi, 2 * np.pi)).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("link", ["macro", "cell"])
def test_gains_are_path_loss_times_lognormal_shadowing_times_rayleigh_fading(link):
    world = World(Parameters(cells=1000, subchannels=512, macro_radius_m=5000))
    if link == "macro":
        gain, offsets_m = world.macro_gain(), world.positions_m
    else:
        gain, offsets_m = world.cross_gain(0, np.arange(1, 1000)), world.positions_m[1:] - world.positions_m[0]
    shadowing_db = db(gain.mean(axis=1)) + path_loss_db(np.hypot(*offsets_m.T))
    assert stats.kstest(shadowing_db, "norm", (0, 5)).pvalue > SIGNIFICANCE
    assert stats.kstest(gain[:, 0] / gain.mean(axis=1), "expon").pvalue > SIGNIFICANCE


def test_user_channels_follow_the_model():
    links = World(Parameters(users=2000, subchannels=256, self_interference_db=-80)).users(0)
    rng = np.random.default_rng(1)
    distance_m = np.hypot(*rng.uniform(-10, 10, (2, 20_000)))
    distance_m = distance_m[distance_m < 10].clip(1)
    expected_db = rng.normal(-path_loss_db(distance_m), 10)
    assert stats.ks_2samp(db(links.gain.mean(axis=1)), expected_db).pvalue > SIGNIFICANCE
    assert stats.kstest(links.self_interference[:, 0], "expon", (0, 1e-8)).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("clustered", [False, True])
def test_the_listed_neighbours_are_the_strongest_of_all(clustered):
    rng = np.random.default_rng(2)
    positions_m = rng.standard_cauchy((900, 2)).round() * 30 if clustered else rng.uniform(-500, 500, (900, 2))
    cross = World(Parameters(cells=900), Layout(list(map(str, range(900))), positions_m))._cross
    gain, _ = cross._pairs(np.arange(900)[:, None], np.arange(900))
    assert np.array_equal(np.take_along_axis(gain, cross.strongest(), axis=1), -np.sort(-gain)[:, :24])


def test_gains_drift_within_their_bounds_and_stay_reciprocal():
    world, others = World(Parameters(cells=5)), np.arange(1, 5)
    for gain_at, bound_db in [
        (lambda time_s: world.users(3, time_s).gain, 2),
        (lambda time_s: world.macro_gain(time_s=time_s), 0.25),
        (lambda time_s: world.cross_gain(0, others, time_s), 1),
    ]:
        widest_db = max(np.abs(db(gain_at(time_s) / gain_at(0))).max() for time_s in range(0, 600, 7))
        assert 0.95 * bound_db < widest_db <= bound_db + 1e-9
    assert np.array_equal(world.cross_gain(1, np.array([4]), 33), world.cross_gain(4, np.array([1]), 33))


def test_delivered_capacity_and_macro_interference_match_the_equations_written_out():
    model = Parameters(cells=9, subchannels=3, users=4, neighbors=1, macro_radius_m=40, self_interference_db=-70)
    world, rng, time_s = World(model), np.random.default_rng(3), 17.0
    user = rng.integers(NOBODY, 4, (9, 3))
    user[2] = NOBODY
    up, down = rng.uniform(0, 20, (2, 9, 3)) * (user != NOBODY)
    expected_bps, expected_mw = np.zeros((9, 2)), np.zeros(3)
    for m, n in zip(*np.nonzero(user != NOBODY), strict=True):
        links, to_macro = world.users(int(m), time_s), world.macro_gain(int(m), time_s)[n]
        h, g = links.gain[user[m, n], n], links.self_interference[user[m, n], n]
        rest = 10**-16.5 * 100e6 / 3 + 10**4.3 / 3 * to_macro
        for other in set(range(9)) - {m}:
            rest += (up[other, n] + down[other, n]) * world.cross_gain(other, np.array([m]), time_s)[0, n]
        expected_bps[m, 0] += 100e6 / 3 * math.log2(1 + up[m, n] * h / (rest + down[m, n] * g))
        expected_bps[m, 1] += 100e6 / 3 * math.log2(1 + down[m, n] * h / (rest + up[m, n] * g))
        expected_mw[n] += (up[m, n] + down[m, n]) * to_macro
    sent = Transmissions(user, up, down)
    np.testing.assert_allclose(delivered_bps(world, sent, time_s), expected_bps, rtol=1e-9)
    np.testing.assert_allclose(macro_interference_mw(world, sent, time_s), expected_mw, rtol=1e-9)
    assert not delivered_bps(world, Transmissions.silence(world)).any()


def test_a_sweep_of_one_parameter_keeps_the_rest_of_the_draw():
    one, other = World(Parameters()), World(replace(Parameters(), self_interference_db=-70, duplex="half"))
    assert np.array_equal(one.users(7).gain, other.users(7).gain)
    np.testing.assert_allclose(other.users(7).self_interference / one.users(7).self_interference, 1000)


def test_a_scenario_reports_the_worlds_gains_to_a_hundredth_of_a_db():
    snapshot, world = scenario(cells=30, seed=4), World(Parameters(cells=30, seed=4))
    first = snapshot.cells[0]
    assert (first.id, [first.config.x_m, first.config.y_m]) == ("cell-001", world.positions_m[0].tolist())
    assert first.report.gain_db == db(world.users(0).gain.mean(axis=0)).round(2).tolist()
    assert first.report.macro_gain_db == db(world.macro_gain(0)).round(2).tolist()
    np.testing.assert_allclose(first.report.background_dbm, db(world.macro_gain(0) * 20_000 / 48), atol=0.02)
    reports = {cell.id: cell.report for cell in snapshot.cells}
    mutual = [other for other in first.report.neighbor_gain_db if first.id in reports[other].neighbor_gain_db]
    assert len(first.report.neighbor_gain_db) == 24
    assert mutual
    assert all(reports[other].neighbor_gain_db[first.id] == first.report.neighbor_gain_db[other] for other in mutual)


@pytest.mark.parametrize(("preset", "cells"), [("urban", 1), ("dense", 2), ("paper", 26)])
def test_a_scenario_depends_on_its_seed_alone_and_survives_json(preset, cells):
    snapshot = scenario(preset, cells, 5)
    assert Snapshot.model_validate_json(snapshot.model_dump_json()) == scenario(preset, cells, 5)
    assert snapshot != scenario(preset, cells, 6)


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"preset": "rural"}, "preset"),
        ({"cells": 0}, "cells"),
        ({"cells": 20_001}, "cells"),
        ({"seed": -1}, "seed"),
        ({"radius_m": 0}, "radius_m"),
        ({"radius_m": math.nan}, "radius_m"),
        ({"macro": "1,2"}, "macro"),
        ({"cells": 3, "sites": "sites.csv"}, "cells"),
        ({"sites": "missing.csv"}, "missing.csv"),
    ],
)
def test_a_bad_argument_is_named(arguments, field):
    with pytest.raises(InvalidInputError) as refusal:
        scenario(**arguments)
    assert refusal.value.field == field
