"""Programs written against a release keep working, and so do its client and its agents."""

import contextlib
import json
import re
import subprocess
import sys

from tests.integration.file_radio import MACRO_GAIN_DB, agent_arguments, on_air
from tests.released.releases import HERE, RELEASES, for_each_release
from tests.released.surface import surface
from tests.support.documents import config, load_mw, milliwatts, settings, snapshot
from tests.support.processes import Process, clean_environment, eventually, import_path

NEWEST = RELEASES[-1]
AGENT = "import sys, densecell_client.cli as cli; print(cli.__file__, flush=True); sys.exit(cli.main())"
GROUP = {"users": 2, "gain_db": -60, "neighbor_gain_db": {"lobby": -90}, "downlink_demand_bps": 1e6}
TRAFFIC = {"users": 2, "downlink_demand_bps": 1e6, "user_groups": [GROUP]}


def run(program, *arguments, **variables):
    command = [sys.executable, HERE / program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment(**variables), timeout=280)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def run_released(release, program, server, network, *more):
    seen = run(program, server.url, server.token, network.name, *more, **import_path(release.client))
    assert seen["library"].startswith(str(release.client))
    return seen


@for_each_release
def test_the_programs_use_every_released_name_and_client_method(release):
    text = "".join((HERE / program).read_text() for program in release.client_programs + release.offline_programs)
    public = r"python densecell\w*(?:\.messages|\.Client)?\.(\w+)"
    names = {found[1] for line in release.surface() if (found := re.fullmatch(public, line))}
    assert {"Agent", "Status", "what_if", "solve", "scenario"} <= names
    assert {name for name in names if not re.search(rf"\b{name}\b", text)} == set()


def test_the_client_programs_run_with_todays_library(server, network):
    seen = [run(program, server.url, server.token, network.name) for program in NEWEST.client_programs]
    assert not any("client.zip" in each["library"] for each in seen)
    assert set(seen[0]["schedule"]["users"]) == {"phone", 7}


def test_the_offline_programs_run_with_todays_library():
    solvers = [run(program)["solvers"] for program in NEWEST.offline_programs]
    assert solvers == [["wadpa", "dual"], ["quarter_power", "joint"]]


@for_each_release
def test_a_released_client_works_on_a_network_with_the_new_settings(release, server, network):
    new_settings = {"link_model": "nr"}
    new_config = {"downlink_shape": "masked", "max_subchannel_dbm": 20.0, "always_on": True}
    network.call("PUT", "", settings(subchannels=4, bandwidth_hz=8e6, solver="joint", **new_settings))
    for cell in ("lobby", "yard"):
        network.call("PUT", f"/cells/{cell}", config(**new_config))
    seen = [run_released(release, program, server, network) for program in release.client_programs]
    assert load_mw(seen[0]["schedule"]).any()
    # It wrote back all that it had read, without the fields that it does not know.
    assert network.get().items() >= (new_settings | {"macro_margin_db": 1}).items()
    assert network.get("/cells/yard").items() >= (new_config | {"x_m": 9}).items()
    lobby = network.get("/plans/latest/cells/lobby")
    assert len({power for power in lobby["downlink_dbm"] if power is not None}) == 1


@for_each_release
def test_a_released_client_reads_and_imports_a_snapshot_with_traffic_and_last_powers(
    release, server, network, tmp_path
):
    document = snapshot(["lobby", "yard"], solver="joint", objective="proportional_fair")
    for cell in document["cells"]:
        cell["config"]["always_on"] = True
    document["cells"][1]["report"] |= TRAFFIC
    network.load(document)
    network.plan()
    planned = network.get("/plans/1/snapshot")
    planned["cells"][1] |= {"last_uplink_dbm": [None, None], "last_downlink_dbm": [3.5, None]}
    planned["cells"][1]["report"]["gain_db"] = -61
    (file := tmp_path / "snapshot.json").write_text(json.dumps(planned))
    run_released(release, "round_trip_program.py", server, network, file)
    cells = network.get("/snapshot")["cells"]
    assert [(cell["config"]["always_on"], cell["report"]["gain_db"]) for cell in cells] == [(True, -60), (True, -61)]


def test_agents_of_every_release_serve_always_on_cells_beside_one_that_reports_traffic(server, network, tmp_path):
    fair = {"solver": "joint", "objective": "proportional_fair", "replan_interval_s": 0}
    network.call("PUT", "", settings(subchannels=4, bandwidth_hz=8e6, report_ttl_s=3600, **fair))
    cells = [release.commit for release in RELEASES]
    for cell in (*cells, "new"):
        network.call("PUT", f"/cells/{cell}", config(always_on=True))
    network.report("new", **TRAFFIC | {"user_groups": [GROUP | {"neighbor_gain_db": dict.fromkeys(cells, -90)}]})

    def are_served_within(limit_dbm):
        sent = [on_air(tmp_path, cell) for cell in cells]
        assert all(each and any(each["users"]) and milliwatts(each["downlink_dbm"]).any() for each in sent)
        assert all((network.get(f"/cells/{cell}")["grant"] or {}).get("settled") for cell in cells)
        return (sum(map(load_mw, sent)) <= milliwatts(limit_dbm - MACRO_GAIN_DB) * (1 + 1e-9)).all()

    with contextlib.ExitStack() as stack:
        agents = []
        for cell, release in zip(cells, RELEASES, strict=True):
            arguments = ["--url", server.url, *agent_arguments(network.name, cell, tmp_path, "new", 0.5)]
            paths = import_path(f"{release.client}:{HERE.parent / 'integration'}")
            variables = paths | {"DENSECELL_CELL_TOKEN": network.token(cell)}
            agents.append(Process([sys.executable, "-c", AGENT, *arguments], tmp_path / f"{cell}.log", variables))
            assert stack.enter_context(agents[-1]).popen.stdout.readline().startswith(str(release.client))
        eventually(lambda: are_served_within(-100))
        network.change(macro_limit_dbm=-112)
        eventually(lambda: are_served_within(-112))
        assert [agent.stop() for agent in agents] == [0] * len(agents)
    assert not any(on_air(tmp_path, cell) for cell in cells)


def test_every_released_name_flag_route_and_metric_is_still_there(server, network):
    network.load(snapshot())
    network.plan()
    network.settle("a")
    network.call("POST", "/macro/reports", {"interference_dbm": -120})
    server.http.get("/v1/networks/none")  # counts a refusal
    today = surface(server.http)
    for release in RELEASES:
        expected = {line for line in release.surface() if "_process_" not in line or sys.platform == "linux"}
        assert expected - today == set(), release.commit
