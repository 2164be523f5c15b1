"""The Prometheus rules that we ship."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.support.documents import NetworkApi, config, report, snapshot
from tests.support.processes import Server, eventually

CASES = Path(__file__).with_name("alert_cases.yml")
RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Debian's prometheus")


def run_cases(file):
    run = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout + run.stderr


def assert_critical(server, folder, *names):
    """Just these critical rules would fire if the service's metrics stayed as they are, and it had a planner."""
    lines = [line.rsplit(" ", 1) for line in server.http.get("/metrics").text.splitlines() if line[0] != "#"]
    values = dict(lines) | {'up{job="densecell"}': 1, "densecell_workers": 1}
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing", severity="critical"})',
        "eval_time": "3m",
        "exp_samples": [{"value": 1, "labels": f'{{alertname="{name}"}}'} for name in names],
    }
    series = [{"series": name, "values": f"{float(value):f}x20"} for name, value in values.items()]
    case = {"interval": "15s", "input_series": series, "promql_expr_test": [check]}
    (folder / "case.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [case]}))
    run_cases(folder / "case.yml")


@needs_promtool
def test_each_rule_fires_when_it_should_and_only_then():
    run_cases(CASES)
    assert all(name in CASES.read_text() for name in re.findall(r"alert: (\w+)", RULES.read_text()))


def test_the_rules_name_only_metrics_and_kinds_that_the_service_has(server, network):
    network.load(snapshot())
    network.plan()
    server.http.get(network.path, headers={"authorization": "Bearer wrong"})
    served, rules = server.http.get("/metrics").text, RULES.read_text()
    assert set(re.findall(r"densecell_\w+", rules)) <= set(re.findall(r"^densecell_\w+", served, re.MULTILINE))
    kinds = {kind for group in re.findall(r'kind[=!]~?"(.*?)"', rules) for kind in group.split("|")} - {"store_.*"}
    assert kinds
    assert kinds <= set(re.findall(r'kind="(\w+)"', served))


@needs_promtool
@pytest.mark.slow
def test_only_cells_that_should_be_serving_count_towards_most_cells_offline(tmp_path, redis_server):
    with Server(tmp_path, "--no-worker", "--redis-url", redis_server.url) as server:
        network = NetworkApi(server.http, "net")
        network.load(snapshot(lease_s=600))
        for cell in "cde":
            network.call("PUT", f"/cells/{cell}", config())
        for cell in "abcd":  # the agent of e never comes
            network.heartbeat(cell)
        for cell in "cd":
            network.call("PUT", f"/cells/{cell}", config(enabled=False))
        assert_critical(server, tmp_path)
        redis_server.client.zadd("densecell:net:net:leases", {"a": 1})  # as if its lease had ended
        assert_critical(server, tmp_path)
        network.call("POST", "/cells/b/heartbeat", {"troubles": {"radio": "no answer"}, "off_air": True})
        assert_critical(server, tmp_path, "DensecellMostCellsOffline")


@needs_promtool
@pytest.mark.slow
def test_a_store_that_comes_back_empty_fires_a_rule(tmp_path, redis_server):
    with Server(tmp_path, "--no-worker", "--redis-url", redis_server.url) as server:
        assert_critical(server, tmp_path)
        NetworkApi(server.http, "net").load(snapshot())
        server.wait_until_ready()
        redis_server.kill()
        shutil.rmtree(redis_server.folder / "appendonlydir")
        redis_server.start()
        server.wait_until_ready()
        assert_critical(server, tmp_path, "DensecellStoreEmpty")


@needs_promtool
@pytest.mark.slow
def test_a_full_store_fires_a_rule_and_the_operator_can_look_and_make_room(tmp_path, redis_server):
    with Server(tmp_path, "--no-worker", "--redis-url", redis_server.url) as server:
        kept, large = NetworkApi(server.http, "kept"), NetworkApi(server.http, "large")
        for network in (kept, large):
            network.load(snapshot(lease_s=600))
        kept.token("a")
        kept.heartbeat("b")
        server.http.post("/v1/tokens", json={"name": "lost", "role": "viewer"}).raise_for_status()
        room_bytes = redis_server.client.info()["used_memory"] + 8 * 2**20
        redis_server.client.hset("densecell:net:large:documents", "as if old plans", bytes(16 * 2**20))
        redis_server.client.config_set("maxmemory", room_bytes)
        server.stop()
        server.start(wait=False)  # a replica can start on it, too

        for refused in (
            server.http.post(f"{kept.path}/cells/a/reports", json=report()),
            server.http.put(f"{kept.path}/cells/c", json=config()),
        ):
            assert (refused.status_code, "store is full" in refused.text) == (503, True)
        assert_critical(server, tmp_path, "DensecellStoreRefusesWrites")
        assert "store_full" in [alert["kind"] for alert in kept.status()["alerts"]]
        for path in ("", "/cells", "/snapshot", "/manifest", "/events", "/tokens", "/plans"):
            assert large.get(path)
        for path in ("/cells/a/token", "/macro/token", "/cells/b"):
            kept.call("DELETE", path)
        server.http.delete("/v1/tokens/lost").raise_for_status()

        large.call("DELETE", "")
        server.wait_until_ready()
        assert kept.heartbeat("a")
        eventually(lambda: "store_full" not in [alert["kind"] for alert in kept.status()["alerts"]])
