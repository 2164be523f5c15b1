"""Users who come, go and hand over: what their radios measure, what the macro hears, and their snapshots."""

import math

import numpy as np
import pytest

from densecell_client import Grant, InvalidInputError, Schedule
from densecell_client.channels import read_measurement
from densecell_client.scheduling.rounds import Rounds
from densecell_emulator import scenario
from densecell_emulator.equal_shares import equal_shares_mw
from densecell_emulator.radios import BusyRadio
from densecell_emulator.snapshots import network_settings
from densecell_emulator.traffic.crowd import DOWN, NO_CELL, UP
from densecell_emulator.traffic.live import BusyAir
from tests.emulator.worlds import KIND, MACRO, STATIONS, USERS, arrays, crowd_of, saved

GAIN = 10 ** (arrays()["gain_db"] / 10)
NODES = [user for own in USERS for user in own]


def level(downlink_dbm, subchannels):
    nothing = (None,) * subchannels
    return Schedule(users=nothing, uplink_dbm=nothing, downlink_dbm=(downlink_dbm,) * subchannels, deadline_s=math.inf)


def test_equal_shares_are_one_level_that_fills_a_cells_share_or_its_budget():
    world = crowd_of(preset="urban", cells=40).world
    power_mw = equal_shares_mw(world, network_settings(world))
    assert (power_mw == power_mw[..., :1]).all()
    of_share = (power_mw * world.macro_gain()).max(axis=2) / (1e-10 / 40 / 2) * 10**0.051
    of_budget = power_mw.sum(axis=2) / [[10**2.5], [1000]]
    np.testing.assert_allclose(np.maximum(of_share, of_budget), 1)
    assert 0 < (of_share > of_budget).mean() < 1


def test_a_user_leaves_its_cell_only_for_one_that_is_3_db_better(tmp_path):
    crowd, everyone = crowd_of(world=saved(tmp_path)), np.ones(4, bool)
    gain = GAIN[NODES[0], STATIONS].mean(axis=1)

    def chosen(advantage_db, serving=None):
        downlink_mw = np.array([[1e3], [1e3 * gain[0] / gain[1] * 10 ** (advantage_db / 10)], [0]])
        return crowd.attach(downlink_mw, everyone, serving)[0]

    assert (chosen(-0.1), chosen(0.1)) == (0, 1)
    assert (chosen(2.9, crowd.links.home), chosen(3.1, crowd.links.home)) == (0, 1)
    assert (crowd.attach(np.zeros((3, 3)), everyone) == NO_CELL).all()


def test_drawn_users_keep_the_models_own_gain_and_hear_nearer_cells_better():
    crowd = crowd_of(preset="dense", cells=30)
    world, home = crowd.world, crowd.links.home
    np.testing.assert_allclose(crowd.links.between(crowd.nodes, home)[home == 7], world.users(7).gain, rtol=1e-6)
    nodes, others = crowd.nodes[:, None], crowd.near[:, 1:]
    assert (crowd.links.between(nodes, others) == crowd.links.between(others, nodes)).all()
    distance_m = np.linalg.norm(world.positions_m[home, None] - world.positions_m[others], axis=2)
    excess_db = 10 * np.log10(crowd.gain[:, 1:]) + 140.7 + 36.7 * np.log10(distance_m / 1000)
    assert (excess_db[distance_m > 60].mean(), excess_db[distance_m > 60].std()) == pytest.approx((0, 5), abs=0.5)


def test_from_silence_users_find_cells_and_radios_count_their_noisy_traffic():
    crowd = crowd_of(load_bps=2e8, preset="dense", cells=6)
    air = BusyAir(crowd, 0)
    air.advance(1, "nr")
    assert [len(air.measure(cell).gain_db) for cell in range(6)] == [0] * 6
    for cell in range(6):
        air.transmit(cell, level(10.0, 48))
    air.advance(1, "nr")
    asked_bps, got_bps, seen = [], [], []
    for _ in range(60):
        air.advance(4, "nr")
        cells = [read_measurement(air.measure(cell), crowd.world.ids[cell]) for cell in range(6)]
        assert not any(one.left_out for one in cells)
        asked_bps.append(np.hstack([one.user_demand_bps for one in cells]))
        got_bps.append(sum(one.user_carried_bps[DOWN].sum() for one in cells))
        seen.append({user for one in cells for user in one.user_ids})
    up_bps, down_bps = np.hstack(asked_bps).sum(axis=1) / 60
    assert (up_bps, down_bps) == pytest.approx((2e7, 1.8e8), rel=0.15)
    assert np.mean(got_bps) == pytest.approx(down_bps, rel=0.1)
    assert (np.hstack(asked_bps)[DOWN] == 0).mean() > 0.1
    assert np.mean([len(users) for users in seen]) == pytest.approx(0.75 * crowd.is_ours.sum(), rel=0.1)
    assert min(len(seen[0] - seen[-1]), len(seen[-1] - seen[0])) > 5
    assert air.take_handovers_per_user_minute() == 0

    on_first = len(air.measure(0).user_ids)
    air.silence(0)
    air.advance(1e-3, "nr")
    assert air.take_handovers_per_user_minute() * len(seen[-1]) * 1e-3 / 60 == pytest.approx(on_first, rel=0.1)


def test_the_macro_never_hears_more_than_was_granted_while_users_hand_over():
    """The agents' own guard, with schedules that lag behind measurements, and measurements behind users."""
    crowd, rng = crowd_of(preset="city"), np.random.default_rng(0)
    air, station_gain, cells = BusyAir(crowd, 0), crowd.world.macro_gain(), range(36)
    radios, rounds = [BusyRadio(air, cell) for cell in cells], [Rounds(picks_users=False) for _ in cells]
    unrecorded, granted_mw, held_down = {}, np.zeros((36, 1)), 0
    for _ in range(25):
        for cell in rng.permutation(36)[:24].tolist():
            if cell in unrecorded:
                rounds[cell].begin(unrecorded.pop(cell))
            if rng.random() < 0.7:
                unrecorded[cell] = read_measurement(radios[cell].measure(), crowd.world.ids[cell])
            powers = {"uplink_dbm": [0.0] * 24, "downlink_dbm": [rng.uniform(-10, 15)] * 24}
            grant = Grant(grant=1, plan_version=1, lease_s=9, interference_dbm=[None] * 24, settled=True, **powers)
            radios[cell].apply(rounds[cell].schedule(grant, math.inf, 10 * np.log10(station_gain[cell]) + 0.01))
            granted_mw[cell] = 1
        air.advance(0.5, "nr")
        scene, uplinks_mw = air.scene(), np.zeros((36, 24))
        for user in np.flatnonzero(scene.serving != NO_CELL):
            cell, gain = scene.serving[user], crowd.macro_gain[user]
            heard_mw = scene.power_mw[UP, cell] * np.minimum(gain, scene.safe_gain[cell])
            uplinks_mw[cell] = np.maximum(uplinks_mw[cell], heard_mw)
            held_down += (scene.power_mw[UP, cell] * gain > 2 * station_gain[cell]).any()
        assert (uplinks_mw <= granted_mw * station_gain * 10**0.0011).all()
        np.testing.assert_allclose(air.macro_mw(), (uplinks_mw + scene.power_mw[DOWN] * station_gain).sum(axis=0))
    assert held_down > 20


def test_a_snapshot_has_the_load_and_each_user_where_equal_shares_put_it(tmp_path):
    made = scenario(world=saved(tmp_path), load_bps=1e8, macro_limit_dbm=-30)  # so budgets bind, and levels are equal
    assert (made.network.solver, made.network.objective) == ("joint", "proportional_fair")
    assert all(cell.config.always_on for cell in made.cells)
    reports = [cell.report for cell in made.cells]
    assert sum(one.downlink_demand_bps + one.uplink_demand_bps for one in reports) == pytest.approx(1e8, rel=1e-3)
    # The user in sight of the macro is the macro's.
    assert [one.users for one in reports] == [2, 0, 1]
    (group,), mean_db = reports[2].user_groups, 10 * np.log10(GAIN[6].mean(axis=1))
    assert (group.gain_db, group.background_dbm) == pytest.approx((mean_db[1], mean_db[MACRO] + 38.23), abs=0.01)
    assert group.neighbor_gain_db == pytest.approx({"cell-000": mean_db[5], "cell-001": mean_db[4]}, abs=0.01)


def test_the_seed_chooses_the_traffic_and_no_load_is_full_queues():
    assert scenario(cells=3, load_bps=1e8) == scenario(cells=3, load_bps=1e8)
    assert scenario("city", load_bps=1e8, seed=1) != scenario("city", load_bps=1e8)
    assert scenario(cells=3, load_bps=math.inf) == scenario(cells=3)
    assert scenario(cells=1, load_bps=1e8, solver="dual").network.solver == "dual"


@pytest.mark.parametrize("load_bps", [0, -1e9, 3, 2e12, math.nan, -math.inf, "1e9", True])
def test_a_bad_load_is_refused(load_bps):
    with pytest.raises(InvalidInputError, match=r"load_bps: .*bits a second"):
        scenario(cells=2, load_bps=load_bps)


def test_a_load_needs_users(tmp_path):
    keep = np.flatnonzero(KIND != 2)
    kept = {name: arrays()[name][keep] for name in ("kind", "cell", "xyz_m")}
    with pytest.raises(InvalidInputError, match="load_bps: needs users"):
        scenario(world=saved(tmp_path, gain_db=arrays()["gain_db"][np.ix_(keep, keep)], **kept), load_bps=1e8)
