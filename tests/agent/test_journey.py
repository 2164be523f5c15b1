"""Real agent processes under a real controller."""

import contextlib
import sysconfig
from pathlib import Path

import numpy as np

from tests.agent.radios import on_air
from tests.support.processes import Process, clean_environment, eventually

SCRIPTS = Path(sysconfig.get_path("scripts"))
ROOT = Path(__file__).parents[2]


def test_agents_settle_follow_a_tighter_limit_and_go_off_when_their_token_is_replaced(server, network, tmp_path):
    cells, http, path = ("lobby", "atrium"), server.http, network.path
    settings = {"subchannels": 4, "bandwidth_hz": 8e6, "replan_interval_s": 0.1}

    def start(cell):
        http.put(f"{path}/cells/{cell}", json={"max_downlink_dbm": 30, "max_uplink_dbm": 25}).raise_for_status()
        variables = {"DENSECELL_CELL_TOKEN": http.post(f"{path}/cells/{cell}/token").json()["token"]}
        flags = ["--url", server.url, "--network", path.rpartition("/")[2], "--cell", cell, "--report-interval-s", 0.2]
        radio = ["--radio", "tests.agent.radios:FileRadio", "--radio-option", f"folder={tmp_path}"]
        command = [SCRIPTS / "densecell-agent", *flags, *radio]
        return Process(command, tmp_path / f"{cell}.log", variables | {"PYTHONPATH": str(ROOT)})

    def settled_under(limit_dbm):
        plan = http.get(f"{path}/plans/latest").json()
        planned = {cell["id"]: cell["downlink_dbm"] for cell in plan.get("cells", [])}
        assert planned == {cell: on_air(tmp_path, cell) for cell in cells}
        assert abs(np.array(plan["macro_interference_dbm"], float) - limit_dbm).min() < 1
        return http.get(f"{path}/status").json()["unsettled_cells"] == []

    http.put(path, json=settings | {"macro_limit_dbm": -100}).raise_for_status()
    with contextlib.ExitStack() as agents:
        for cell in cells:
            agents.enter_context(start(cell))
        eventually(lambda: settled_under(-100))
        http.put(path, json=settings | {"macro_limit_dbm": -110}).raise_for_status()
        eventually(lambda: settled_under(-110))
        http.post(f"{path}/cells/lobby/token").raise_for_status()
        eventually(lambda: on_air(tmp_path, "lobby") is None, timeout_s=20)  # the lease is 30 s
        assert on_air(tmp_path, "atrium")
    assert on_air(tmp_path, "atrium") is None
    assert "HTTP 401" in (tmp_path / "lobby.log").read_text()


def test_a_second_agent_waits_and_takes_over_as_soon_as_the_first_has_stopped(server, network, tmp_path):
    http, path, name = server.http, network.path, network.path.rsplit("/", 1)[1]
    settings = {"subchannels": 4, "bandwidth_hz": 8e6, "macro_limit_dbm": -100, "lease_s": 600}
    http.put(path, json=settings).raise_for_status()
    http.put(f"{path}/cells/lobby", json={"max_downlink_dbm": 30, "max_uplink_dbm": 25}).raise_for_status()
    token = http.post(f"{path}/cells/lobby/token").json()["token"]
    command = [SCRIPTS / "densecell-agent", "--url", server.url, "--network", name, "--cell", "lobby"]
    command += ["--radio", "examples.radio:PretendRadio"]
    command = ["sh", "-c", 'exec "$@" >&2', "sh", *command]  # what the radio prints goes in the log too
    environment = clean_environment(DENSECELL_CELL_TOKEN=token, PYTHONPATH=str(ROOT))
    logs = tmp_path / "first.log", tmp_path / "second.log"

    with Process(command, logs[0], environment) as first:
        eventually(lambda: "lobby sends" in logs[0].read_text())
        with Process(command, logs[1], environment):
            eventually(lambda: "another agent is running this cell" in logs[1].read_text())
            assert "lobby sends" not in logs[1].read_text()
            first.stop()
            eventually(lambda: "lobby sends" in logs[1].read_text())
