"""Metrics and logs."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.documents import snapshot
from tests.support.processes import eventually


def scrape(server):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_metrics_follow_what_happens_and_name_no_cell(server, network):
    before = scrape(server)
    network.load(snapshot(["kitchen", "garage", "attic"], macro_margin_db=2))
    network.load(snapshot(["kitchen", "garage"], macro_margin_db=2))
    plan = network.plan()
    network.report("kitchen")
    network.settle("kitchen")
    server.http.post(f"{network.path}/cells/kitchen/reports", json={})
    after = scrape(server)

    def rise(*key):
        return after[key] - before.get(key, 0)

    assert (rise("densecell_reports_total"), rise("densecell_refusals_total", "422")) == (1, 1)
    assert rise("densecell_solve_seconds_count") >= 1
    gauges = {key[0].removeprefix("densecell_"): value for key, value in after.items() if network.name in key}
    assert (gauges["stale_cells"], gauges["unsettled_cells"], gauges["sum_rate_bps"]) == (1, 1, plan["sum_rate_bps"])
    assert gauges["macro_headroom_planned_db"] == pytest.approx(2, abs=0.01)
    assert gauges["macro_headroom_reserved_db"] == pytest.approx(5.01, abs=0.01)  # one of two equal cells is on
    assert 0 <= gauges["plan_age_seconds"] < 60
    assert all(key[0].startswith("densecell_") and "kitchen" not in key for key in after)


def test_a_refusal_is_logged_as_json_under_the_request_id(server):
    assert (
        server.http.get("/v1/networks/nowhere", headers={"x-request-id": "trace-7"}).headers["x-request-id"]
        == "trace-7"
    )
    line = eventually(lambda: next((line for line in server.log.read_text().splitlines() if "trace-7" in line), None))
    assert json.loads(line).items() >= {"request_id": "trace-7", "status": 404, "path": "/v1/networks/nowhere"}.items()


def test_a_request_id_that_is_not_plain_text_is_replaced(server):
    assert server.http.get("/healthz", headers={"x-request-id": '"<b>'}).headers["x-request-id"].isalnum()
