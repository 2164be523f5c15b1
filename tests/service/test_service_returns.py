"""Once reports are sound and steady, each cell soon has about what a fresh plan gives it, whatever came before."""

import numpy as np
import pytest

import densecell
from densecell_client import Snapshot
from tests.support.documents import config, report, settings, snapshot
from tests.support.processes import eventually

FAULTS = {
    "idle": lambda _: {"gain_db": -250},
    "no users": lambda _: {"users": 0},
    "deafened": lambda _: {"background_dbm": -10},
    "loud at the macro": lambda _: {"macro_gain_db": 0},
    "hears its neighbours at 0 dB": lambda others: {"neighbor_gain_db": dict.fromkeys(others, 0)},
}


def row_of_cells(count, random, **changes):
    """Each hears the next. With 150, one cell is well under 1% of the whole."""
    ids = [f"c{index:03}" for index in range(count)]
    reports = {
        cell: report(gain_db=round(random.uniform(-65, -55), 2), neighbor_gain_db={ids[index - 1]: -105})
        for index, cell in enumerate(ids)
    }
    cells = [{"id": cell, "config": config(), "report": reports[cell]} for cell in ids]
    return reports, {"network": settings(subchannels=4, replan_interval_s=0, **changes), "cells": cells}


def looked_again(network, since):
    """Waits for a planner's look that began after the last one that was seen."""
    return eventually(lambda: (last := network.status()["last_replan"]) != since and last)


def rates_bps(plan):
    return np.array([cell["uplink_bps"] + cell["downlink_bps"] for cell in plan["cells"]])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_service_returns_after_any_faults_of_one_cell(network, seed):
    random = np.random.default_rng(seed)
    reports, document = row_of_cells(150, random, solver=["wadpa", "joint"][seed % 2])
    network.load(document)
    network.await_plan(1)
    faulty, *others = random.choice(list(reports), 4, replace=False).tolist()
    for name in random.permutation(list(FAULTS))[:3]:
        network.report(faulty, **reports[faulty] | FAULTS[name](others))
        if random.random() < 0.3:
            network.call("DELETE", f"/cells/{faulty}")
            network.call("PUT", f"/cells/{faulty}", config())
            network.report(faulty, **reports[faulty] | FAULTS[name](others))
        network.plan()
    network.report(faulty, **reports[faulty])

    fresh_bps = rates_bps(densecell.solve(Snapshot.model_validate(document)).model_dump())
    eventually(lambda: (rates_bps(network.get("/plans/latest")) >= 0.75 * fresh_bps).all())
    assert eventually(lambda: network.settle(faulty)["settled"])
    assert eventually(lambda: network.status()["alerts"] == [])


def test_a_cell_that_gets_users_is_served_though_it_is_under_one_percent_of_the_network(network):
    reports, document = row_of_cells(150, np.random.default_rng(0))
    document["cells"][7]["report"] = report(gain_db=-250)
    network.load(document)
    assert rates_bps(network.await_plan(1))[7] == 0
    network.report("c007", **reports["c007"])
    assert rates_bps(network.await_plan(2))[7] > 1e6


@pytest.mark.parametrize("solver", ["wadpa", "joint"])
def test_noise_alone_publishes_nothing(network, solver):
    random = np.random.default_rng(1)
    reports, document = row_of_cells(150, random, solver=solver)
    network.load(document)
    network.await_plan(1)
    for cell in random.choice(list(reports), 30).tolist():
        last = network.status()["last_replan"]
        noisy_db = (reports[cell]["gain_db"] + random.normal(0, 1, 4)).round(2).tolist()
        network.report(cell, **reports[cell] | {"gain_db": noisy_db})
    assert looked_again(network, last)["outcome"] == "held"
    assert network.status()["plan"]["version"] == 1


def test_a_cell_that_is_back_does_not_wait_out_a_long_replan_interval(network):
    network.load(snapshot(replan_interval_s=3600, report_ttl_s=3))
    network.await_plan(1)
    eventually(lambda: network.status()["stale_cells"] == ["a", "b"])
    assert network.plan()["cells"] == []
    eventually(lambda: network.report("a") or network.heartbeat("a")["settled"], every_s=0.3)


@pytest.mark.parametrize(
    ("neighbors", "kind", "text"),
    [({"b": 0}, "implausible_report", "above -15 dB"), ({"B": -70}, "unknown_neighbor", "did you mean 'b'")],
)
def test_a_doubtful_report_is_named_in_status_the_log_and_the_metrics_until_it_is_mended(
    server, network, neighbors, kind, text
):
    network.load(snapshot(replan_interval_s=0))
    network.await_plan(1)
    assert network.status()["alerts"] == []
    network.report("a", neighbor_gain_db=neighbors)
    (alert,) = eventually(lambda: network.status()["alerts"])
    assert (alert["kind"], alert["cells"], text in alert["detail"]) == (kind, ["a"], True)
    assert f'densecell_alert{{kind="{kind}",network="{network.name}"}} 1.0' in server.http.get("/metrics").text
    eventually(lambda: f"{network.name}: alert {kind}: " in server.log.read_text())
    network.report("a", neighbor_gain_db={"b": -70, "far-away": -190})
    eventually(lambda: f"{network.name}: alert {kind} is over" in server.log.read_text())


def test_reports_are_looked_at_even_where_plans_are_on_request(network):
    network.load(snapshot())
    network.report("a", neighbor_gain_db={"b": 0})
    status = eventually(lambda: (status := network.status())["alerts"] and status)
    assert ([alert["kind"] for alert in status["alerts"]], status["plan"]) == (["implausible_report"], None)
