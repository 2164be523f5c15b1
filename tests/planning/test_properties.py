"""What holds for every solver on every network, judged from the written JSON by code that shares nothing with it."""

import dataclasses
import json

import numpy as np
import pytest

from densecell.planning.solve import solve
from tests.planning.networks import CURVES, SOLVERS, cell, document, plan_of, random_problem

pytestmark = pytest.mark.filterwarnings("error")

VARIANTS = [(solver, "sum_rate") for solver in SOLVERS] + [("joint", "proportional_fair")]
USUAL = {"gain": (-90, -40), "cross": (-110, -50), "self": (-120, -60), "macro": (-130, -80), "background": (-110, -70)}
USUAL |= {
    "budget": (0, 35),
    "limit": (-120, -70),
    "noise": (-174, -150),
    "margin": (0, 3),
    "hz": (6, 8),
    "rate": (4, 8),
}
WIDEST = dict.fromkeys(("gain", "cross", "self", "macro"), (-250, 0)) | {"background": (-250, 30), "budget": (-100, 70)}
WIDEST |= {"limit": (-200, 70), "noise": (-220, -50), "margin": (0, 60), "hz": (3, 12), "rate": (-3, 15)}


def random_snapshot(seed):
    """By turns: usual values, values from the whole of each allowed range, and only the ends of those ranges."""
    random = np.random.default_rng(seed)
    ranges, cells, width = WIDEST if seed % 3 else USUAL, random.integers(1, 9), int(random.choice([1, 2, 5, 16, 19]))

    def value(name):
        return float(random.choice(ranges[name]) if seed % 3 == 2 else round(random.uniform(*ranges[name]), 2))

    def spectrum(name):
        return value(name) if random.random() < 0.4 else [value(name) for _ in range(width)]

    def sometimes(chance, chosen, otherwise=None):
        return chosen if random.random() < chance else otherwise

    return document(
        *(
            cell(
                f"c{index}",
                {
                    f"c{other}": spectrum("cross")
                    for other in range(cells + 1)
                    if other != index and sometimes(0.6, True)
                },
                gain_db=spectrum("gain"),
                self_interference_db=spectrum("self"),
                macro_gain_db=spectrum("macro"),
                background_dbm=sometimes(0.4, spectrum("background")),
                max_downlink_dbm=value("budget"),
                max_uplink_dbm=sometimes(0.8, value("budget")),
                min_downlink_bps=sometimes(0.4, 10 ** value("rate"), 0),
                min_uplink_bps=sometimes(0.3, 10 ** value("rate"), 0),
                duplex=sometimes(0.3, "half", "full"),
                blocked_subchannels=sometimes(0.3, random.integers(width, size=2).tolist(), []),
            )
            for index in range(cells)
        ),
        subchannels=width,
        link_model=list(CURVES)[seed // 3 % 3],
        bandwidth_hz=10 ** value("hz"),
        noise_dbm_per_hz=value("noise"),
        macro_margin_db=sometimes(0.5, value("margin"), 0),
        macro_limit_dbm=sometimes(0.7, spectrum("limit"), [sometimes(0.5, value("limit")) for _ in range(width)]),
    )


def shaped_snapshot(seed):
    """`random_snapshot` with any mix of radios, some of them at the edge of what their budgets allow."""
    snapshot, random = random_snapshot(seed), np.random.default_rng([seed, 1])
    for each in snapshot["cells"]:
        config = each["config"]
        config["downlink_shape"] = str(random.choice(["free", "masked", "block", "carrier"]))
        config["wideband_control"] = bool(random.random() < 0.3)
        config["enabled"], each["report"]["users"] = bool(random.random() < 0.93), int(random.integers(12))
        top_dbm = min(dbm for dbm in (config["max_downlink_dbm"], config["max_uplink_dbm"]) if dbm is not None)
        if config["downlink_shape"] == "carrier":
            top_dbm -= 13
        least_dbm = top_dbm - float(random.choice([0, 10, round(random.uniform(0, 40), 4)]))
        if least_dbm >= -100 and random.random() < 0.5:
            config["min_subchannel_dbm"] = least_dbm
        if random.random() < 0.4:
            most_dbm = np.ceil(least_dbm * 1000) / 1000 + random.choice([0, 0.0007, 6])
            config["max_subchannel_dbm"] = float(np.clip(max(most_dbm, least_dbm), -100, 70))
    return snapshot


def check_shape(config, planned):
    levels = [dbm for dbm in planned["downlink_dbm"] if dbm is not None]
    for dbm in levels + [dbm for dbm in planned["uplink_dbm"] if dbm is not None]:
        assert (
            config.get("min_subchannel_dbm", -np.inf) - 1e-9 <= dbm <= config.get("max_subchannel_dbm", np.inf) + 1e-9
        )
    shape, on = (
        config.get("downlink_shape", "free"),
        [n for n, dbm in enumerate(planned["downlink_dbm"]) if dbm is not None],
    )
    assert shape == "free" or len(set(levels)) <= 1
    assert shape != "block" or not on or on[-1] - on[0] == len(on) - 1
    assert (
        shape != "carrier"
        or not on
        or len(on) + len(set(config["blocked_subchannels"])) == len(planned["downlink_dbm"])
    )


def check_against_snapshot(snapshot, plan, budget_share=1 - 1e-6):
    network, cells = snapshot["network"], {each["id"]: each for each in snapshot["cells"]}
    width, subchannel_hz = network["subchannels"], network["bandwidth_hz"] / network["subchannels"]

    def mw(db, absent=0.0):
        values = db if isinstance(db, list) else [db] * width
        return np.array([absent if value is None else 10 ** (value / 10) for value in values])

    sent = {each["id"]: mw(each["uplink_dbm"]) + mw(each["downlink_dbm"]) for each in plan["cells"]}
    assert list(sent) == list(cells)
    at_macro = 0
    for planned in plan["cells"]:
        own, down = cells[planned["id"]], mw(planned["downlink_dbm"])
        felt = mw(planned["uplink_dbm"]) + (down.max() if own["config"].get("wideband_control") else down)
        at_macro += felt * mw(own["report"]["macro_gain_db"])
    target = mw(network["macro_limit_dbm"], np.inf) / mw(network["macro_margin_db"])
    assert (at_macro <= target * (1 - 1e-6)).all()
    np.testing.assert_allclose(mw(plan["macro_interference_dbm"]), at_macro, rtol=2e-4)
    for planned in plan["cells"]:
        name, up, down = planned["id"], mw(planned["uplink_dbm"]), mw(planned["downlink_dbm"])
        config, report = cells[name]["config"], cells[name]["report"]
        check_shape(config, planned)
        if not config.get("enabled", True):
            assert not sent[name].any()
            continue
        gains = {other: each["report"]["neighbor_gain_db"].get(name) for other, each in cells.items()}
        gains |= report["neighbor_gain_db"]
        noise = mw(network["noise_dbm_per_hz"]) * subchannel_hz + mw(report["background_dbm"])
        noise += sum(sent[other] * mw(gains[other]) for other in cells)
        met = True
        ways = zip(("uplink", "downlink"), (up, down), (down, up), CURVES[network["link_model"]], strict=True)
        for way, own, opposite, (efficiency, least_db, highest_db) in ways:
            assert own.sum() <= mw(config[f"max_{way}_dbm"])[0] * budget_share
            assert all(dbm is None or dbm == round(dbm, 3) for dbm in planned[f"{way}_dbm"])
            sinr = own * mw(report["gain_db"]) / (noise + opposite * mw(report["self_interference_db"]))
            useful = np.minimum(sinr, mw(highest_db)) * (sinr >= mw(least_db))
            rate_bps = efficiency * np.log1p(useful).sum() / np.log(2) * subchannel_hz
            assert planned[f"{way}_bps"] == pytest.approx(rate_bps, rel=1e-9)
            met &= rate_bps >= config[f"min_{way}_bps"]
        assert planned["meets_minimum"] == met
        assert not sent[name][config["blocked_subchannels"]].any()
        assert config["duplex"] == "full" or not (up * down).any()
        assert planned["worst_neighbor"] is None or gains[planned["worst_neighbor"]] is not None
    assert plan["sum_rate_bps"] == pytest.approx(sum(c["uplink_bps"] + c["downlink_bps"] for c in plan["cells"]))
    assert plan["sum_rate_bps"] <= plan["upper_bound_bps"] < np.inf


@pytest.mark.parametrize("seed", range(90))
def test_plans_are_legal_truthful_and_finite_and_joint_is_never_worse(seed):
    snapshot, scores = random_snapshot(seed), {}
    for solver, objective in VARIANTS:
        plan = json.loads(plan_of(snapshot, solver=solver, objective=objective).model_dump_json())
        check_against_snapshot(snapshot, plan)
        scores[solver, objective] = sum(each["meets_minimum"] for each in plan["cells"]), plan["sum_rate_bps"]
    assert scores["joint", "sum_rate"] >= scores["wadpa", "sum_rate"]
    assert scores["joint", "proportional_fair"][0] >= scores["wadpa", "sum_rate"][0]


@pytest.mark.parametrize("seed", range(72))
def test_plans_keep_any_mix_of_shapes(seed):
    snapshot = shaped_snapshot(seed)
    for solver, objective in VARIANTS:
        plan = json.loads(plan_of(snapshot, solver=solver, objective=objective).model_dump_json())
        check_against_snapshot(snapshot, plan, budget_share=1 + 1e-12)


@pytest.mark.parametrize(("solver", "objective"), VARIANTS)
@pytest.mark.parametrize("seed", [0, 3, 4])
def test_the_same_snapshot_gives_the_same_powers_in_any_order(solver, objective, seed):
    snapshot, turned = ((shaped_snapshot if seed == 3 else random_snapshot)(seed) for _ in "ab")
    turned["cells"].reverse()
    for each in turned["cells"]:
        each["report"]["neighbor_gain_db"] = dict(reversed(each["report"]["neighbor_gain_db"].items()))
    first, second = (plan_of(each, solver=solver, objective=objective) for each in (snapshot, turned))
    assert first.cells == second.cells[::-1]


@pytest.mark.parametrize(("solver", "objective"), VARIANTS)
def test_solving_leaves_the_problem_untouched(solver, objective):
    problem, pristine = (
        random_problem(0, limit_dbm=-100, minimum_bps=(5e6, 9e6), half_duplex=[0, 1] * 3) for _ in "ab"
    )
    first = solve(problem, solver, objective)
    np.testing.assert_equal(dataclasses.astuple(problem), dataclasses.astuple(pristine))
    np.testing.assert_array_equal(solve(problem, solver, objective).power_mw, first.power_mw)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_hub_that_every_cell_lists_at_full_gain_stays_finite(solver):
    loud = {"max_downlink_dbm": 70, "max_uplink_dbm": 70, "gain_db": 0, "min_downlink_bps": 100}
    cells = [cell("hub", **loud), *(cell(f"c{index}", {"hub": 0}, **loud) for index in range(3000))]
    plan = plan_of(document(*cells, bandwidth_hz=1e3, noise_dbm_per_hz=-220), solver=solver)
    assert sum(each.meets_minimum for each in plan.cells) >= 3000
    assert plan.sum_rate_bps <= plan.upper_bound_bps < np.inf
