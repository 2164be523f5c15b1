"""Programs written against the first release keep working."""

import json
import re
import subprocess
import sys
from pathlib import Path

from tests.released.surface import surface
from tests.support.documents import config, settings, snapshot
from tests.support.processes import clean_environment, import_path

HERE = Path(__file__).parent
SURFACE = set((HERE / "fixtures/surface.txt").read_text().splitlines())
RELEASED_CLIENT = HERE / "fixtures/client.zip"


def run(program, *arguments, **variables):
    command = [sys.executable, HERE / program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment(**variables), timeout=280)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_programs_use_every_released_name_and_client_method():
    text = (HERE / "client_program.py").read_text() + (HERE / "offline_program.py").read_text()
    public = r"python densecell\w*(?:\.messages|\.Client)?\.(\w+)"
    names = {found[1] for line in SURFACE if (found := re.fullmatch(public, line))}
    assert {"Agent", "Status", "what_if", "solve", "scenario"} <= names
    assert {name for name in names if not re.search(rf"\b{name}\b", text)} == set()


def test_the_client_program_runs_with_todays_library(server, network):
    seen = run("client_program.py", server.url, server.token, network.name)
    assert "client.zip" not in seen["library"]
    assert set(seen["schedule"]["users"]) == {"phone", 7}


def test_the_offline_program_runs_with_todays_library():
    assert run("offline_program.py")["solvers"] == ["wadpa", "dual"]


def test_the_released_client_works_on_a_network_with_the_new_settings(server, network):
    new_settings, new_config = {"link_model": "nr"}, {"downlink_shape": "masked", "max_subchannel_dbm": 20.0}
    network.call("PUT", "", settings(subchannels=4, bandwidth_hz=8e6, solver="joint", **new_settings))
    for cell in ("lobby", "yard"):
        network.call("PUT", f"/cells/{cell}", config(**new_config))
    seen = run("client_program.py", server.url, server.token, network.name, **import_path(RELEASED_CLIENT))
    assert seen["library"].startswith(str(RELEASED_CLIENT))
    assert any(power is not None for power in seen["schedule"]["downlink_dbm"] + seen["schedule"]["uplink_dbm"])
    # It wrote back all that it had read, without the fields that it does not know.
    assert network.get().items() >= (new_settings | {"macro_margin_db": 1}).items()
    assert network.get("/cells/yard").items() >= (new_config | {"x_m": 9}).items()
    lobby = network.get("/plans/latest/cells/lobby")
    assert len({power for power in lobby["downlink_dbm"] if power is not None}) == 1


def test_every_released_name_flag_route_and_metric_is_still_there(server, network):
    network.load(snapshot())
    network.plan()
    network.settle("a")
    server.http.get("/v1/networks/none")  # counts a refusal
    expected = {line for line in SURFACE if "_process_" not in line or sys.platform == "linux"}
    assert expected - surface(server.http) == set()
