"""Plans over HTTP: history, formats and what-ifs."""

import csv
import io

import pytest

import densecell
from densecell_client import Snapshot
from densecell_emulator import scenario
from tests.support.documents import NetworkApi, load_mw, milliwatts, powers, snapshot
from tests.support.processes import Server


def drawn(cells=12, **changes):
    document = scenario("dense", cells=cells, seed=3).model_dump()
    document["network"] |= {"replan_interval_s": None} | changes
    return document


@pytest.mark.parametrize("solver", ["wadpa", "dual", "joint"])
def test_each_solver_publishes_the_plan_that_its_kept_input_gives_offline(server, network, solver):
    network.load(drawn(solver=solver))
    response = server.http.post(f"{network.path}/plans")
    plan = response.json()
    assert (response.status_code, plan["version"], plan["solver"]) == (201, 1, solver)
    network.load(snapshot())

    assert server.http.get(response.headers["location"]).json() == plan == network.get("/plans/latest")
    replayed = densecell.solve(Snapshot.model_validate(network.get("/plans/1/snapshot")))
    assert replayed.model_dump()["cells"] == plan["cells"]


def test_one_cells_part_is_that_cell_even_where_ids_overlap(server, network):
    network.load(snapshot(["a", "a.1", "aa"]))
    network.report("a.1", neighbor_gain_db={"a": -90}, gain_db=-50)
    for cell in network.plan()["cells"]:
        assert network.get(f"/plans/latest/cells/{cell['id']}") == cell
    assert server.http.get(f"{network.path}/plans/1/cells/a.").status_code == 404


def test_the_csv_has_the_plans_numbers_and_is_empty_where_a_power_is_off(server, network):
    document = snapshot()
    document["cells"][0]["config"]["blocked_subchannels"] = [1]
    network.load(document)
    plan = network.plan()
    response = server.http.get(f"{network.path}/plans/latest", headers={"accept": "text/csv, */*;q=0.1"})
    assert response.headers["content-type"].startswith("text/csv")
    rows = list(csv.DictReader(io.StringIO(response.text)))
    assert rows[0]["downlink_dbm_1"] == ""
    for row, cell in zip(rows, plan["cells"], strict=True):
        assert (row["id"], row["limited_by"]) == (cell["id"], cell["limited_by"])
        assert float(row["downlink_dbm_0"]) == cell["downlink_dbm"][0]
        assert int(row["uplink_bps"]) == round(cell["uplink_bps"])
    preferring_json = {"accept": "text/csv;q=0.5, application/json"}
    assert server.http.get(f"{network.path}/plans/1", headers=preferring_json).json() == plan


def test_the_history_is_bounded_by_count_and_by_bytes_but_keeps_the_latest(tmp_path):
    with Server(tmp_path, "--history-plans", "4", "--history-mib", "1") as server:
        network = NetworkApi(server.http, "net")

        def kept_after(document, plans):
            network.load(document)
            for _ in range(plans):
                network.plan()
            return [summary["version"] for summary in network.get("/plans")["items"]]

        assert kept_after(snapshot(), 6) == [6, 5, 4, 3]
        assert kept_after(drawn(cells=110), 4) == [10, 9]  # about 0.4 MiB each
        assert kept_after(drawn(cells=400), 2) == [12]
        assert "the history holds 12 to 12" in server.http.get(f"{network.path}/plans/2/snapshot").json()["detail"]


def test_a_what_if_is_the_plan_that_the_change_would_give_and_touches_nothing(network):
    network.load(drawn())
    before = network.plan()
    cell = before["cells"][0]["id"]
    grant, exported = network.settle(cell), network.get("/snapshot")
    changes = {"network": {"macro_limit_dbm": -95, "solver": "joint"}, "cells": {cell: {"max_uplink_dbm": None}}}
    tried = network.call("POST", "/what-if", changes)

    assert "version" not in tried["plan"]
    assert (network.get("/plans/latest"), network.get("/snapshot")) == (before, exported)
    assert network.heartbeat(cell, grant) == grant

    exported["network"] |= changes["network"]
    exported["cells"][0]["config"] |= changes["cells"][cell]
    network.load(exported)
    after, change = network.plan(), tried["change"]
    assert list(map(powers, tried["plan"]["cells"])) == list(map(powers, after["cells"]))
    assert change["sum_rate_bps"] == pytest.approx(after["sum_rate_bps"] - before["sum_rate_bps"])
    met = [sum(cell["meets_minimum"] for cell in plan["cells"]) for plan in (before, after)]
    assert change["cells_meeting_minimum"] == met[1] - met[0]
    sizes_bps = [abs(moved["uplink_bps"]) + abs(moved["downlink_bps"]) for moved in change["cells"]]
    assert sizes_bps == sorted(sizes_bps, reverse=True)
    assert {moved["id"]: moved["uplink_bps"] for moved in change["cells"]}[cell] == -before["cells"][0]["uplink_bps"]


def test_a_what_if_does_not_credit_drift_to_the_change(network):
    network.load(snapshot())
    network.plan()
    network.report("a", gain_db=-40)
    change = network.call("POST", "/what-if", {})["change"]
    assert change == {"sum_rate_bps": 0, "cells_meeting_minimum": 0, "macro_headroom_db": 0, "cells": []}


def test_a_what_if_reports_the_headroom_that_a_margin_buys(network):
    network.load(snapshot())
    change = network.call("POST", "/what-if", {"network": {"macro_margin_db": 3}})["change"]
    assert change["macro_headroom_db"] == pytest.approx(3, abs=0.01)


def test_traffic_is_stored_whole_and_an_import_ignores_the_powers_that_a_plan_started_from(network):
    group = {"users": 2, "gain_db": -61.234, "neighbor_gain_db": {"b": -80.5}, "downlink_demand_bps": 1e6 / 3}
    traffic = {"downlink_demand_bps": 2.5e6, "uplink_bps": 0, "user_groups": [group], "macro_gain_db": [-114, -116]}
    document = snapshot()
    document["cells"][1] |= {"last_downlink_dbm": [3.5, None]}
    network.load(document)
    network.report("a", **traffic)
    live = network.get("/snapshot")["cells"]
    assert [set(cell) for cell in live] == [{"id", "config", "report"}] * 2
    assert live[0]["report"].items() >= traffic.items()
    network.plan()
    assert network.get("/plans/1/snapshot")["cells"][0]["report"] == live[0]["report"]
    # The ledger has found the macro gain in that report.
    booked_mw = load_mw(network.settle("a")) * milliwatts(traffic["macro_gain_db"])
    assert booked_mw.all()
    assert milliwatts(network.status()["macro_reserved_dbm"]) == pytest.approx(booked_mw, rel=1e-3, abs=0)
