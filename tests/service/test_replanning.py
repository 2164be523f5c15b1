"""When the controller plans by itself, and when it holds still."""

from datetime import datetime

import numpy as np
import pytest

from densecell.control.steadiness import compare
from densecell_client import Network
from densecell_emulator import scenario
from tests.support.documents import config, settings, snapshot
from tests.support.processes import eventually


def next_replan(network, action):
    before = network.status()["last_replan"]
    action()
    return eventually(lambda: (after := network.status()["last_replan"]) != before and after)


@pytest.fixture
def planned(network):
    network.load(snapshot(replan_interval_s=0, macro_margin_db=1))
    network.await_plan(1)
    return network


def test_the_first_report_is_planned_without_waiting_out_the_interval(network):
    network.call("PUT", "", settings(replan_interval_s=3600))
    network.call("PUT", "/cells/a", config())
    assert eventually(lambda: network.status()["last_replan"])["reason"] == "no cell has a fresh report"
    network.report("a")
    assert [cell["id"] for cell in network.await_plan(1)["cells"]] == ["a"]


def test_a_burst_makes_few_plans_an_interval_apart_and_the_last_report_is_in_one(network):
    network.load(snapshot(replan_interval_s=0.5))
    gains_db = np.linspace(-115, -100, 150).tolist()  # each breaks the limit under the plan before it
    for gain_db in gains_db:
        network.report("a", macro_gain_db=gain_db)
    eventually(lambda: network.get("/plans/latest/snapshot")["cells"][0]["report"]["macro_gain_db"] == gains_db[-1])
    times_s = [datetime.fromisoformat(plan["created_at"]).timestamp() for plan in network.get("/plans")["items"]]
    assert len(times_s) < len(gains_db) / 3
    assert (-np.diff(times_s) >= 0.49).all()


def test_no_interval_means_plans_only_on_request(network):
    network.load(snapshot())
    network.call("POST", "/what-if", {})  # a planner has been here since the import
    assert network.status()["last_replan"] is None
    assert network.plan()["version"] == 1


@pytest.mark.parametrize("solver", ["wadpa", "joint"])
def test_noise_within_the_margin_publishes_nothing(network, solver):
    document, random = scenario("dense", cells=8, seed=1).model_dump(), np.random.default_rng(0)
    document["network"] |= {"replan_interval_s": 0, "macro_margin_db": 1, "min_improvement": 0, "solver": solver}
    network.load(document)
    network.await_plan(1)

    def noisy(spectrum):
        if isinstance(spectrum, dict):
            return {name: noisy(values) for name, values in reversed(spectrum.items())}
        return (np.array(spectrum) + random.uniform(-1, 1, 48)).tolist()

    for cell in document["cells"] * 2:
        replan = next_replan(network, lambda cell=cell: network.report(cell["id"], **noisy(cell["report"])))
        assert (replan["outcome"], replan["reason"]) == ("held", "no report has moved by more than macro_margin_db")
    assert network.status()["plan"]["version"] == 1


def test_a_better_plan_replaces_a_valid_one_only_past_min_improvement(planned):
    small = next_replan(planned, lambda: planned.report("a", macro_gain_db=[-116.1, -115]))
    assert small["outcome"] == "held"
    assert "min_improvement is 1.00%" in small["reason"]
    large = next_replan(planned, lambda: planned.report("a", macro_gain_db=-130))
    assert large["outcome"] == "published"
    assert "the sum rate is" in large["reason"]


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (lambda network: network.report("a", macro_gain_db=-110), "breaks a limit"),
        (lambda network: network.change(macro_limit_dbm=-110), "settings changed: macro_limit_dbm"),
        (lambda network: network.call("PUT", "/cells/a", config(min_uplink_bps=1)), "config changed: a"),
        (lambda network: network.call("DELETE", "/cells/b"), "cells stale or deleted: b"),
        (lambda network: (network.call("PUT", "/cells/c", config()), network.report("c")), "cells joined: c"),
    ],
    ids=["gain", "settings", "config", "deleted", "joined"],
)
def test_a_plan_that_no_longer_fits_is_replaced_however_little_it_gains(network, action, reason):
    network.load(snapshot(replan_interval_s=0, min_improvement=100, macro_margin_db=1))
    network.await_plan(1)
    action(network)
    network.await_plan(2)
    status = network.status()
    assert reason in status["plan"]["reason"]
    assert status["planned_headroom_db"] >= 1


def test_a_cell_deleted_and_made_again_between_two_replans_gets_its_place_back(network):
    network.load(snapshot(replan_interval_s=2))
    network.await_plan(1)
    network.call("DELETE", "/cells/a")
    network.call("PUT", "/cells/a", config())
    network.report("a")
    eventually(lambda: network.heartbeat("a")["settled"])


def test_a_cell_drops_out_when_its_report_gets_old_with_nothing_else_happening_and_rejoins(network):
    network.load(snapshot(replan_interval_s=0))
    network.await_plan(1)
    network.change(report_ttl_s=2)
    eventually(lambda: network.get("/plans/latest")["cells"] == [])
    assert network.status()["stale_cells"] == ["a", "b"]
    assert network.heartbeat("a")["downlink_dbm"] == [None, None]
    eventually(lambda: network.report("a") or network.get("/plans")["items"][0]["cells"] == 1, every_s=0.3)


@pytest.mark.parametrize(
    ("changes", "old_bps", "new_bps", "publish"),
    [
        ({}, [50, 500], [100, 300], True),  # one more minimum met outweighs the sum rate
        ({}, [99, 500], [100, 499], False),  # but not if the old plan misses it by a hair
        ({}, [100, 500], [50, 900], False),
        ({"solver": "joint", "objective": "proportional_fair"}, [100, 900], [300, 600], True),
        ({"solver": "joint", "objective": "proportional_fair"}, [300, 600], [100, 900], False),
    ],
)
def test_better_means_what_the_solver_aims_for(changes, old_bps, new_bps, publish):
    old, new, minimum = (np.array([[0, 0], rates], dtype=float) for rates in (old_bps, new_bps, [100, 100]))
    assert compare(Network(**settings(**changes)), old, new, minimum, np.ones(2)).publish == publish
