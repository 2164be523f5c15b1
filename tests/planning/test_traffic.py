"""Plans for demand: the model against closed forms and its own finite differences, and the search against grids."""

import itertools
import json
import math

import numpy as np
import pytest

from densecell.planning.traffic.forecast import forecast
from densecell.planning.traffic.model import Model, Sending, sending_of
from densecell.solving.problem import build_problem
from tests.planning.networks import SOLVERS, cell, document, inputs_of, plan_of
from tests.planning.test_properties import USUAL, WIDEST, check_against_snapshot, random_snapshot, shaped_snapshot

pytestmark = pytest.mark.filterwarnings("error")

FAIR = {"solver": "joint", "objective": "proportional_fair", "link_model": "nr"}
PEAK_BPS = 4e6 * 0.6 * math.log2(1001)  # of `nr` on a document's band
ONE_WAY = {"max_uplink_dbm": None, "downlink_shape": "carrier"}


def group(gain_db, demand_bps, users=1, uplink_bps=0, **neighbors):
    demand = {"downlink_demand_bps": demand_bps, "uplink_demand_bps": uplink_bps}
    return {"users": users, "gain_db": gain_db, "neighbor_gain_db": neighbors, **demand}


def serving(name, *groups, **fields):
    users = sum(each["users"] for each in groups)
    return cell(name, user_groups=list(groups), users=users, **(ONE_WAY | fields))


def level_dbm(planned):
    return max(dbm for dbm in planned.downlink_dbm if dbm is not None)


def with_traffic(snapshot, seed):
    random, ids = np.random.default_rng([seed, 2]), [each["id"] for each in snapshot["cells"]]
    ranges = WIDEST if seed % 3 else USUAL

    def value(name):
        return float(random.choice(ranges[name]) if seed % 3 == 2 else round(random.uniform(*ranges[name]), 2))

    def demand():
        return [None, 0, 10 ** value("rate")][random.choice(3, p=[0.2, 0.1, 0.7])]

    for each in snapshot["cells"]:
        each["config"]["always_on"] = bool(random.random() < 0.6)
        each["report"] |= {"downlink_demand_bps": demand(), "uplink_demand_bps": demand()}
        others = [other for other in [*ids, "gone"] if other != each["id"]][:8]
        each["report"]["user_groups"] = [
            group(value("gain"), demand(), int(random.integers(1, 5)), demand(), **heard)
            | {"background_dbm": value("background")}
            for _ in range(random.integers(4) if each["report"].get("users") != 0 else 0)
            for heard in [{other: value("cross") for other in others if random.random() < 0.7}]
        ]
    return snapshot


@pytest.mark.parametrize("seed", range(36))
def test_plans_with_traffic_and_always_on_are_legal_truthful_and_finite(seed):
    snapshot = with_traffic((shaped_snapshot if seed % 4 else random_snapshot)(seed), seed)
    for solver, objective in [("wadpa", "sum_rate"), ("joint", ["sum_rate", "proportional_fair"][seed // 4 % 2])]:
        plan = json.loads(plan_of(snapshot, solver=solver, objective=objective).model_dump_json())
        check_against_snapshot(snapshot, plan, budget_share=1 + 1e-12)
        assert plan.get("typical_speed_bps", 0) >= 0
        assert all(0 <= each.get("downlink_busy_share", 0) <= 1 for each in plan["cells"])
        if not any("min_subchannel_dbm" in each["config"] for each in snapshot["cells"]):  # else there may be no room
            for given, planned in zip(snapshot["cells"], plan["cells"], strict=True):
                config = given["config"]
                has_band = len(set(config["blocked_subchannels"])) < snapshot["network"]["subchannels"]
                if config["always_on"] and config.get("enabled", True) and has_band:
                    assert any(dbm is not None for dbm in planned["downlink_dbm"]), given["id"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("load", [0.1, 0.5, 0.75])
def test_many_light_users_get_the_speed_of_a_processor_sharing_queue(solver, load):
    alone = cell("a", users=1000, downlink_demand_bps=load * PEAK_BPS, **ONE_WAY)
    plan = plan_of(document(alone, **FAIR), solver=solver)
    (planned,) = plan.cells
    assert planned.downlink_busy_share == pytest.approx(load, abs=1e-3)
    assert planned.downlink_speed_bps == pytest.approx(PEAK_BPS * (1 - load), rel=0.01)
    assert plan.typical_speed_bps == pytest.approx(planned.downlink_speed_bps)
    assert plan.carried_bps == pytest.approx(load * PEAK_BPS, rel=1e-3)
    assert (planned.limited_by, planned.uplink_speed_bps) == ("demand", None)


def test_users_who_want_too_much_share_equally_and_their_cell_is_not_said_to_have_enough():
    plan = plan_of(document(cell("a", users=4, downlink_demand_bps=9 * PEAK_BPS, **ONE_WAY), **FAIR))
    assert plan.cells[0].downlink_speed_bps == pytest.approx(PEAK_BPS / 4, rel=1e-3)
    assert plan.carried_bps == pytest.approx(PEAK_BPS, rel=1e-3)
    assert (plan.cells[0].downlink_busy_share, plan.cells[0].limited_by) == (1, "link_model")


def test_a_loud_neighbour_costs_only_while_it_sends():
    victim, loud = serving("a", group(-60, 1, b=-62)), serving("b", group(-60, PEAK_BPS / 10))
    problem = build_problem(inputs_of(document(victim, loud, **FAIR)))
    speed_bps = forecast(problem, np.array([0, 25.0])[:, None, None] * np.ones((2, 4)), True).speed_bps[1, 0]
    beside_it_bps = 4e6 * 0.6 * math.log2(1 + 10**0.2)
    at_its_mean_bps = 4e6 * 0.6 * math.log2(1 + 10**1.2)
    assert speed_bps == pytest.approx(0.9 * PEAK_BPS + 0.1 * beside_it_bps, rel=0.01)
    assert speed_bps > 2 * at_its_mean_bps


def test_without_demand_a_plan_says_nothing_of_speed():
    text = plan_of(document(cell("a", users=3), **FAIR)).model_dump_json()
    assert "speed" not in text
    assert "busy" not in text


@pytest.mark.parametrize("fair", [True, False])
def test_the_slopes_are_those_of_the_objective(fair):
    random, names = np.random.default_rng(5), "abc"
    cells = [
        cell(
            name,
            {other: -95 for other in names if other != name},
            self_interference_db=-100,
            background_dbm=-100,
            user_groups=[
                group(-82, 5e5, 2, 2e5, **{other: random.uniform(-95, -80) for other in names if other != name}),
                group(-85, 1e6, 1, 1e5),
            ],
        )
        for name in names
    ]
    problem = build_problem(inputs_of(document(*cells, link_model="nr")))
    model, (power_mw, on, _) = Model(problem, problem.traffic, fair), sending_of(random.uniform(1, 4, (2, 3, 4)))
    at = Sending(power_mw, on * np.float32(0.8), random.uniform(1, 2, 3))

    def objective(sending):
        for _ in range(30):
            value, slopes = model.forecast(sending, 1.0), model.slopes(0.0)
        return value, slopes

    slopes = objective(at)[1]
    for part, is_logarithm in ((0, True), (1, False), (2, True)):
        step = (0.01 * random.normal(size=at[part].shape) * (at[part] > 0)).astype(at[part].dtype)
        up, down = (
            objective(at._replace(**{at._fields[part]: at[part] * np.exp(way) if is_logarithm else at[part] + way}))[0]
            for way in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx((slopes[part] * step).sum(), rel=0.02)


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair"])
@pytest.mark.parametrize("seed", range(3))
def test_two_levels_are_about_as_good_as_the_best_of_a_grid(seed, objective):
    random = np.random.default_rng(seed)
    cells = [
        serving(
            name,
            *(
                group(gain_db, random.uniform(5e5, 4e6), **{other: gain_db - random.uniform(6, 25)})
                for gain_db in random.uniform(-95, -75, 4)
            ),
            macro_gain_db=random.uniform(-115, -105),
        )
        for name, other in ("ab", "ba")
    ]
    snapshot = document(*cells, **FAIR | {"objective": objective, "macro_limit_dbm": -103})
    problem, arrays = build_problem(inputs_of(snapshot)), plan_of(snapshot).to_arrays()

    def score(levels_mw):
        power_mw = np.array([np.zeros((2, 4)), np.outer(levels_mw, np.ones(4))])
        return forecast(problem, power_mw, objective != "sum_rate").score

    most_mw = 1 / problem.macro_load[:, 0]
    grid = (np.array([share, 1 - share]) * most_mw * used for share in np.arange(0.06, 0.95, 0.04) for used in (1, 0.5))
    assert score(arrays.downlink_mw[:, 0]) > max(score(np.minimum(levels_mw, 25)) for levels_mw in grid) - 0.02


def test_a_crowd_is_handed_over_to_an_empty_neighbour_and_the_plan_knows():
    crowded = serving("a", group(-60, 0.6 * PEAK_BPS, 5, b=-110), group(-80, 0.2 * PEAK_BPS, 5, b=-82), always_on=True)
    snapshot = document(crowded, serving("b", always_on=True, gain_db=-250), **FAIR)
    a, b = plan_of(snapshot).cells
    assert level_dbm(b) - 82 > level_dbm(a) - 80 + 3
    assert b.downlink_busy_share > 0.2
    assert a.downlink_busy_share < 0.8
    snapshot["cells"][1]["config"]["always_on"] = False
    assert plan_of(snapshot).cells[1].downlink_dbm == [None] * 4


def test_sum_rate_carries_all_that_it_can_and_then_spends_on_speed():
    """The two share a tight limit. Equal shares leave the heavy cell short."""

    def planned(heavy_bps):
        light = cell("light", users=3, gain_db=-95, downlink_demand_bps=1e6, **ONE_WAY)
        heavy = cell("heavy", users=1, gain_db=-95, downlink_demand_bps=heavy_bps, **ONE_WAY)
        return plan_of(document(light, heavy, solver="joint", macro_limit_dbm=-110))

    needs_most_bps = 4e6 * math.log2(1 + 6.5)  # the whole limit gives an SNR of 10
    assert planned(needs_most_bps).carried_bps == pytest.approx(needs_most_bps + 1e6, rel=0.005)
    assert planned(1e6).macro_use[0].headroom_db < 0.1


@pytest.mark.parametrize("shape", ["free", "masked", "block"])
def test_half_duplex_gives_the_band_to_the_direction_that_wants_it_but_starves_neither(shape):
    def subchannels(downlink_bps, uplink_bps):
        demand = {"downlink_demand_bps": downlink_bps, "uplink_demand_bps": uplink_bps}
        alone = cell("a", users=4, duplex="half", downlink_shape=shape, **demand)
        arrays = plan_of(document(alone, subchannels=10, **FAIR)).to_arrays()
        return np.count_nonzero(arrays.downlink_mw), np.count_nonzero(arrays.uplink_mw)

    assert subchannels(1e7, 0) == (9, 1)
    assert subchannels(0, 5e6) in [(1, 9), (2, 8)]
    assert subchannels(5e6, 3e6) == (5, 5)


def test_full_duplex_sends_both_ways_unless_its_echo_drowns_it():
    def both_ways(echo_db):
        busy = cell("a", users=4, self_interference_db=echo_db, downlink_demand_bps=1e8, uplink_demand_bps=1e8)
        arrays = plan_of(document(busy, subchannels=8, **FAIR)).to_arrays()
        assert arrays.downlink_bps[0] > 4e6 < arrays.uplink_bps[0]
        return np.count_nonzero(np.minimum(arrays.downlink_mw, arrays.uplink_mw) > 0.1)

    assert (both_ways(-130), both_ways(-55)) == (8, 0)


@pytest.mark.parametrize("shape", ["free", "masked", "block"])
def test_two_busy_cells_that_drown_each_other_split_the_band(shape):
    cells = [
        cell(name, {other: -62}, users=2, downlink_demand_bps=1e8, **ONE_WAY | {"downlink_shape": shape})
        for name, other in ("ab", "ba")
    ]
    assert plan_of(document(*cells, subchannels=8, **FAIR)).carried_bps > 0.9 * PEAK_BPS


@pytest.mark.parametrize("shape", ["free", "masked", "carrier"])
def test_minimums_come_first_and_no_fewer_are_met_than_for_full_queues(shape):
    random, names = np.random.default_rng(1), [f"c{index}" for index in range(8)]
    for minimum_bps in (4e6, 1.2e7):
        cells = [
            cell(
                name, {other: random.uniform(-100, -78) for other in names if other != name}, users=1 + 9 * (index % 2)
            )
            for index, name in enumerate(names)
        ]
        for index, each in enumerate(cells):
            each["config"] |= {
                "downlink_shape": shape,
                "min_downlink_bps": minimum_bps,
                "min_uplink_bps": 1e6 * (index < 3),
            }
        snapshot = document(*cells, subchannels=8, **FAIR | {"macro_limit_dbm": -105})
        met = sum(each.meets_minimum for each in plan_of(snapshot).cells)
        for each in cells:
            each["report"] |= {"downlink_demand_bps": 2e5 * each["report"]["users"], "uplink_demand_bps": 1e4}
        assert sum(each.meets_minimum for each in plan_of(snapshot).cells) >= met > 0


@pytest.mark.parametrize(
    ("objective", "demand_bps"), list(itertools.product(["sum_rate", "proportional_fair"], [None, 1e6]))
)
def test_a_near_user_does_not_cost_a_far_one_its_service(objective, demand_bps):
    users = group(-45, demand_bps, uplink_bps=None), group(-100, demand_bps, uplink_bps=None)
    alone = serving("a", *users, gain_db=-48)
    far_snr_db = level_dbm(plan_of(document(alone, **FAIR | {"objective": objective})).cells[0]) - 100 + 105
    assert far_snr_db > 9


def test_a_user_out_of_reach_costs_the_others_nothing():
    near, with_lost = serving("a", group(-60, None)), serving("a", group(-60, None), group(-200, None))
    assert plan_of(document(with_lost, **FAIR)).sum_rate_bps == plan_of(document(near, **FAIR)).sum_rate_bps


def test_a_small_gain_on_the_plan_in_force_moves_a_third_of_the_cells_at_most():
    cells = [cell(f"c{n:02}", gain_db=-95, users=3, downlink_demand_bps=2e6, **ONE_WAY) for n in range(30)]
    snapshot = document(*cells, **FAIR | {"macro_limit_dbm": -95})
    before = plan_of(snapshot).cells
    for each, planned in zip(cells, before, strict=True):
        each["last_downlink_dbm"] = planned.downlink_dbm
    cells[4]["report"]["downlink_demand_bps"] = 6e6
    after = plan_of(snapshot).cells
    assert level_dbm(after[4]) > level_dbm(before[4]) + 1
    assert sum(old.downlink_dbm != new.downlink_dbm for old, new in zip(before, after, strict=True)) <= 10


def test_a_plan_does_not_depend_on_the_order_of_cells():
    snapshot, turned = (with_traffic(shaped_snapshot(3), 3) for _ in "ab")
    turned["cells"].reverse()
    assert plan_of(snapshot, **FAIR).cells == plan_of(turned, **FAIR).cells[::-1]
