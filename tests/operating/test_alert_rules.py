"""The Prometheus rules that we ship."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.documents import snapshot

CASES = Path(__file__).with_name("alert_cases.yml")
RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Debian's prometheus package")
def test_each_rule_fires_when_it_should_and_only_then():
    run = subprocess.run(["promtool", "test", "rules", CASES], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout + run.stderr
    assert all(name in CASES.read_text() for name in re.findall(r"alert: (\w+)", RULES.read_text()))


def test_the_rules_name_only_metrics_and_kinds_that_the_service_has(server, network):
    network.load(snapshot())
    network.plan()
    served, rules = server.http.get("/metrics").text, RULES.read_text()
    assert set(re.findall(r"densecell_\w+", rules)) <= set(re.findall(r"^densecell_\w+", served, re.MULTILINE))
    kinds = {kind for group in re.findall(r'kind[=!]~"(.*?)"', rules) for kind in group.split("|")} - {"store_.*"}
    assert kinds
    assert kinds <= set(re.findall(r'kind="(\w+)"', served))
