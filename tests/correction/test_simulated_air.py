"""The macro's loop in a seeded air: it gets under the limit, cuts no more than it needs, keeps still and comes back."""

import copy

import numpy as np
import pytest

from densecell.control.correction.loop import Observation, State, advance
from densecell.control.correction.stored import pack_state, unpack_state
from tests.correction.air import LIMIT_MW, Air

QUIET_DB = -60


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_hidden_gain_and_floor_is_cut_within_three_reports_by_what_it_needs_and_comes_back(seed):
    draw = np.random.default_rng(seed)
    air = Air(lag=seed % 3)
    air.run(4)
    air.hidden_db = draw.uniform(2, 35, 4) * (draw.random(4) < 0.7)
    air.outside_db = np.where(draw.random(4) < 0.6, draw.uniform(-10, -0.4, 4), QUIET_DB)
    air.most_db = np.minimum(draw.uniform(3, 25, 4) - air.hidden_db, 0)
    assert max(air.run(60).overs(), default=0) < 3 * (1 + air.lag)  # a late report shows a cut that much later
    assert air.waste_db() <= 1
    still = air.run(15)
    assert (still.moves, still.overs(), air.state.is_at_bound) == (0, [], False)
    air.hidden_db, air.outside_db = 0, QUIET_DB
    assert air.run(60).overs() == []
    assert air.state.correction_db == [0] * 4


def test_a_spell_with_no_grants_under_a_loud_outsider_does_not_deepen_the_correction():
    air = Air(outside_db=5)
    at_bound_db = air.run(30).correction_db.max()
    air.off_under_db = np.inf
    air.run(10)
    air.off_under_db = -np.inf
    assert air.run(30).correction_db.max() <= at_bound_db


def test_the_two_causes_are_told_apart():
    air = Air(width=3, hidden_db=np.array([12, 0, 7]), outside_db=np.array([QUIET_DB, -1.5, -3]))
    air.run(25)
    outside = [each.outside_mw / LIMIT_MW for each in air.state.subchannels]
    assert outside == pytest.approx([0, 0.71, 0.5], abs=0.02)
    assert [each.hold.gain_db for each in air.state.subchannels] == pytest.approx([12.5, 0.5, 7.5], abs=0.3)


@pytest.mark.parametrize("period_s", [0.2, 1, 10])
def test_a_late_report_causes_no_second_cut_at_any_rate(period_s):
    air = Air(hidden_db=0, lag=int(2 / period_s), period_s=period_s)
    air.run(12)
    air.hidden_db = 10
    assert set(air.run(40).correction_db.flat) <= {0, 10.5}
    assert air.state.correction_db == [10.5] * 4


@pytest.mark.parametrize("wild_db", [12, 100])
@pytest.mark.parametrize(
    "world",
    [
        {"outside_db": -1.5},
        {"outside_db": -1.5, "off_under_db": -12},
        {"outside_db": -1.5, "most_db": -7},
        {"outside_db": -0.5, "most_db": -30},
        {"hidden_db": 8},
        {"sending": 0.01},
    ],
    ids=str,
)
def test_a_wild_report_is_taken_back_within_a_minute(world, wild_db):
    air = Air(width=1, **world)
    before = air.run(30).correction_db[-1]
    air.report(wild_db)
    assert air.state.correction_db > before
    assert air.run(45).overs() == []
    assert air.state.correction_db == pytest.approx(before, abs=0.5)


def test_a_wild_report_is_taken_back_even_if_nothing_was_known_before_it():
    air = Air(width=1, outside_db=-1.5)
    air.report(100)
    assert air.state.is_at_bound
    assert air.run(60).overs() == []
    assert air.waste_db() <= 1


def test_what_cuts_cannot_help_stops_at_the_bound_and_is_given_back_when_it_ends():
    air = Air(width=2, outside_db=5, most_db=np.array([0, -15]))
    assert air.run(40).moves <= 3
    assert (air.state.correction_db, air.state.is_at_bound) == ([20, 35], True)
    air.outside_db = QUIET_DB
    air.run(15)
    assert (air.state.correction_db, air.state.is_at_bound) == ([0, 0], False)


@pytest.mark.parametrize(("on", "period"), [(1, 30), (2, 15), (8, 60)])
def test_bursts_from_outside_build_up_no_correction(on, period):
    air = Air(width=1)
    bursts = air.run(180, lambda air, second: setattr(air, "outside_db", 10 if second % period < on else QUIET_DB))
    assert bursts.correction_db.max() <= 20
    assert (bursts.correction_db[70:] > 0).mean() < 0.25


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("noise_db", "hidden_db"), [(1, 0), (2, 0), (1, 10)])
def test_noise_costs_less_than_its_deviation_and_leaves_plans_still(noise_db, hidden_db, seed):
    air = Air(noise_db=noise_db, hidden_db=hidden_db, seed=seed)
    air.run(70)
    late = air.run(120)
    assert late.correction_db.mean() - hidden_db < max(noise_db, 1.2)
    assert late.moves <= 4
    assert late.true_db.max() < (1.5 * noise_db if hidden_db else 0)  # a release can go a little too far


def test_a_real_excess_is_cut_at_once_through_noise():
    air = Air(noise_db=1)
    air.run(40)
    air.hidden_db = 8
    assert air.run(20).overs(by_db=2) == [0]


@pytest.mark.parametrize(
    ("on", "period", "idle", "outside_db"),
    [(5, 45, 0.01, -2), (20, 220, 0.01, QUIET_DB), (1, 31, 0.01, QUIET_DB), (5, 65, 0.1, QUIET_DB)],
)
def test_cells_that_fall_silent_do_not_break_the_limit_again_and_again(on, period, idle, outside_db):
    air = Air(width=1, hidden_db=10, outside_db=outside_db)
    traffic = air.run(600, lambda air, second: setattr(air, "sending", 1 if second % period < on else idle))
    assert len(traffic.overs()) <= 3
    assert traffic.moves <= 4


@pytest.mark.parametrize(("cells", "busy"), [(4, 0.2), (20, 0.3)])
def test_random_traffic_is_held_at_its_peaks_and_not_taken_for_noise(cells, busy):
    air = Air(hidden_db=10)
    traffic = air.run(300, lambda air, _: setattr(air, "sending", (air.random.random(cells) < busy).mean()))
    assert len(traffic.overs()) <= 6
    assert traffic.moves <= 6
    assert air.waste_db() <= 1


def on_one_subchannel(air):
    air.hidden_db = 10 * np.eye(air.width)[air.replans % air.width]


def anywhere(air):
    air.hidden_db = 10 * np.log10(1 + 9 * air.random.beta(0.4, 1, air.width))


def faintly(air):
    air.hidden_db = np.eye(air.width)[air.replans % air.width]


@pytest.mark.parametrize("place", [on_one_subchannel, anywhere, faintly])
def test_a_hidden_gain_that_moves_with_each_plan_is_not_chased(place):
    air = Air(width=24, on_replan=place)
    place(air)
    moving = air.run(90, lambda air, second: second % 15 == 14 and air.replan())
    assert len(moving.overs()) <= 3
    assert max(air.state.correction_db) <= 12
    air.hidden_db, air.on_replan = 0, None
    air.run(60)
    assert not any(air.state.correction_db)


@pytest.mark.parametrize("hidden_db", [0, 10])
def test_plans_that_change_under_late_reports_mislead_nothing(hidden_db):
    def replan(air, second):
        if second % 2 == 0:
            air.most_db = air.random.uniform(-18, 0, air.width)
            air.replan()

    air = Air(hidden_db=hidden_db, lag=2)
    air.run(45, replan)
    late = air.run(60, replan)
    assert (late.overs(), late.moves) == ([], 0)
    assert air.waste_db() <= (1.5 if hidden_db else 0)


def test_no_air_brings_an_impossible_correction_and_the_state_survives_the_store():
    draw, state, at_s = np.random.default_rng(0), State.first(3), 0.0
    for _ in range(400):
        at_s += draw.choice([0, 0.1, 1, 1, 1, 5, 100, -3600])
        heard_mw, granted_mw = (draw.choice([low, 1e-12, 9e-11, 1e-10, 1e-9, 1e3], 3) for low in (1e-25, 0))
        limit_mw = draw.choice([LIMIT_MW, np.inf, 1e-20], 3, p=[0.96, 0.02, 0.02])
        seen = Observation(
            at_s, heard_mw, granted_mw, limit_mw, np.array(state.correction_db), 0, int(draw.integers(2))
        )
        last, untouched = state, pack_state(copy.deepcopy(state))
        state = advance(last, seen)
        assert pack_state(last) == untouched
        assert all(0 <= each <= 200 for each in state.correction_db)
        stored = unpack_state(pack_state(state), 3)
        assert (stored.subchannels, stored.shared, stored.at_s) == (state.subchannels, state.shared, state.at_s)
