"""`scenario`, `emulate` and `demo` as real processes."""

import json
import math
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from densecell.cli.emulation import fleet_load_bps
from densecell_client import InvalidInputError, Snapshot
from densecell_emulator import scenario
from densecell_emulator.scenarios import make_world
from tests.emulator.worlds import saved
from tests.support.processes import DENSECELL, Process, Server, clean_environment, eventually, free_port, is_running


def run(*arguments, **variables):
    command = [*DENSECELL, *map(str, arguments)]
    return subprocess.run(command, env=clean_environment(**variables), capture_output=True, text=True, check=False)


def emulate(server, network, *arguments):
    name = network.path.rpartition("/")[2]
    return run("emulate", "--url", server.url, "--network", name, *arguments, DENSECELL_OPERATOR_TOKEN=server.token)


def read_until(process, text):
    line = next((line for line in process.popen.stdout if text in line), None)
    assert line, process.log.read_text()
    return line


@pytest.fixture
def sites(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("name;x_m;y_m\nlobby;100,5;0\nroof;100,5;0\ngate;-80;60\ndepot;9000;0\n")
    return path


def test_scenario_prints_a_snapshot_and_counts_the_sites_left_out(sites):
    result = run("scenario", "--sites", sites, "--macro", "-10,0", DENSECELL_RADIUS_M="500")
    assert Snapshot.model_validate_json(result.stdout) == scenario(sites=sites, macro=(-10, 0), radius_m=500)
    assert "Left out 1 of 4 sites" in result.stderr


def test_scenario_is_told_how_to_read_a_list(tmp_path):
    (path := tmp_path / "poles.csv").write_text("TAG,A,B,power_dbm\nnear,100,0,24\nlost,,,\nfar,0,1000,\n")
    options = "--crs", "feet", "--columns", "x=A,y=B,id=TAG", "--skip-bad-rows"
    cells = json.loads(run("scenario", "--sites", path, "--macro", "0,0", *options).stdout)["cells"]
    configs = {cell["id"]: cell["config"] for cell in cells}
    assert (configs["near"]["x_m"], configs["far"]["y_m"], len(configs)) == (30.48, 304.8, 2)
    assert (configs["near"]["max_downlink_dbm"], configs["far"]["max_downlink_dbm"]) == (24, 30)
    with pytest.raises(InvalidInputError, match=r"crs: .* needs --sites"):
        scenario(crs="feet")


def test_scenario_takes_a_gain_matrix_and_the_networks_settings_but_no_second_source(tmp_path):
    (path := tmp_path / "gains.csv").write_text("-60,-90\n-95,-62\n")
    options = "scenario", "--gains", path, "--unit", "db", "--set", "bandwidth_hz=20e6"
    snapshot = Snapshot.model_validate_json(run(*options, "--link-model", "lte").stdout)
    assert (len(snapshot.cells), snapshot.network.bandwidth_hz, snapshot.network.link_model) == (2, 20e6, "lte")
    assert "cells: cannot go with --gains" in run(*options, "--cells", 3).stderr


def test_scenario_tells_what_the_citys_users_get_beside_its_snapshot():
    result = run("scenario", "--preset", "city", "--objective", "proportional_fair")
    assert Snapshot.model_validate_json(result.stdout) == scenario("city", objective="proportional_fair")
    carried, alone, planned = map(float, re.findall(r"([\d.]+) Gbit/s", result.stderr))
    assert 0.6 < carried / planned < 1.4
    assert float(re.search(r"Delivered in all .* (\S+)", result.stderr)[1]) == pytest.approx(carried / alone, abs=0.02)
    assert re.search(r"equal shares.*\nTypical user( +[\d.]+ Mbit/s){2} (?s:.*)Macro limit +kept", result.stderr)


@pytest.mark.slow
def test_emulate_runs_a_world_file_within_the_limit_and_takes_a_new_objective(server, network, tmp_path):
    for objective in ("sum_rate", "proportional_fair"):
        result = emulate(server, network, "--world", saved(tmp_path), "--rounds", 1, "--objective", objective)
        assert result.returncode == 0, result.stderr
        assert re.search(r"3/3 settled, .* typical user [\d.]+ Mbit/s, \d+% served, .* under the limit", result.stdout)
        assert network.get()["objective"] == objective
    refused = emulate(server, network, "--cells", 2, "--replace", "--macro-limit-dbm", 500)
    assert (refused.returncode, network.status()["cells"]) == (2, 3)
    assert re.search("macro_limit_dbm: .* 70", refused.stderr)


@pytest.mark.slow
def test_emulate_with_traffic_starts_from_off_and_finds_its_users(server, network):
    result = emulate(server, network, "--cells", 3, "--rounds", 1, "--load-bps", 3e8)
    assert result.returncode == 0, result.stderr
    assert re.search(r"3/3 settled, typical user .* handovers .* equal shares .* under the limit", result.stdout)
    assert float(re.search(r"Traffic carried +([\d.]+)% +[\d.]+%", result.stderr)[1]) > 0
    cells = server.http.get(f"{network.path}/snapshot").json()["cells"]
    assert all(cell["config"]["always_on"] for cell in cells)
    groups = [group for cell in cells for group in cell["report"].get("user_groups", [])]
    assert 0 < sum(group["users"] for group in groups) <= 90
    assert sum(group["downlink_demand_bps"] for group in groups) > 0


def test_only_the_city_has_traffic_by_default_and_any_load_overrides_it():
    def load_bps(given, preset):
        return make_world(preset, load_bps=fleet_load_bps(given, preset)).parameters.load_bps

    assert [load_bps(given, "city") for given in (None, 2e8, math.inf)] == [5e8, 2e8, None]
    assert load_bps(None, "dense") is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("demo", "--load-bps", 1), "load_bps: is 1; give bits a second"),
        (("emulate", "--register-only", "--load-bps", 1e9), "load_bps: cannot go with --register-only"),
        (("scenario", "--gains", "any.csv", "--load-bps", 1e9), "load_bps: cannot go with --gains"),
    ],
)
def test_a_load_that_cannot_work_is_refused(arguments, words):
    result = run(*arguments)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


def test_init_writes_a_manifest_that_applies_and_never_overwrites(server, network, tmp_path):
    made = run("init", path := tmp_path / "my network.yaml")
    assert f"densecell apply '{path}'" in made.stdout
    name = f"{network.path.rpartition('/')[2]}-new"
    applied = run("apply", path, "--url", server.url, "--network", name, DENSECELL_OPERATOR_TOKEN=server.token)
    assert applied.returncode == 0, applied.stderr
    settings, cell = (server.http.get(f"/v1/networks/{name}{part}").json() for part in ("", "/cells/cell-1"))
    server.http.delete(f"/v1/networks/{name}").raise_for_status()
    assert (settings["solver"], settings["objective"], settings["link_model"]) == ("joint", "proportional_fair", "nr")
    assert (cell["always_on"], cell["downlink_shape"]) == (True, "carrier")

    path.write_text("mine")
    again = run("init", path)
    assert (again.returncode, "exists already" in again.stderr, path.read_text()) == (2, True, "mine")
    assert "cannot write" in run("init", tmp_path / "missing" / "network.yaml").stderr


@pytest.mark.slow
def test_emulate_spares_another_network_unless_told_and_resumes_its_own(server, network):
    theirs = scenario(cells=2, seed=1).model_dump(mode="json")
    server.http.put(f"{network.path}/snapshot", json=theirs).raise_for_status()
    refused = emulate(server, network, "--cells", 4, "--rounds", 1)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "--replace" in refused.stderr
    assert server.http.get(f"{network.path}/snapshot").json() == theirs

    assert "4/4 settled" in emulate(server, network, "--cells", 4, "--rounds", 1, "--replace").stdout
    settings = server.http.get(network.path).json() | {"min_improvement": 0.2}
    server.http.put(network.path, json=settings).raise_for_status()
    resumed = emulate(server, network, "--cells", 4, "--rounds", 1)
    assert resumed.returncode == 0, resumed.stderr
    assert re.fullmatch(r"round 1: .* 4/4 settled, planned .* delivered .* dB under the limit\n", resumed.stdout)
    assert server.http.get(network.path).json() == settings


@pytest.mark.slow
def test_emulate_leaves_the_same_cells_alone_while_other_agents_run_them(server, network):
    server.http.put(f"{network.path}/snapshot", json=scenario(cells=2).model_dump(mode="json")).raise_for_status()
    server.http.post(f"{network.path}/cells/cell-001/heartbeat", json={}).raise_for_status()
    assert "other agents are running its cells" in emulate(server, network, "--cells", 2, "--rounds", 1).stderr


@pytest.mark.slow
def test_a_cell_can_run_in_a_process_of_its_own(server, network, tmp_path):
    tokens = dict(map(str.split, emulate(server, network, "--cells", 2, "--register-only").stdout.splitlines()))
    command = [Path(sys.executable).with_name("densecell-agent"), "--url", server.url, "--cell", "cell-002"]
    command += ["--network", network.path.rpartition("/")[2]]
    command += ["--radio", "densecell_emulator:radio", "--radio-option", "cells=2"]
    with Process(command, tmp_path / "agent.log", {"DENSECELL_CELL_TOKEN": tokens["cell-002"]}):
        eventually(lambda: server.http.get(f"{network.path}/status").json()["unsettled_cells"] == ["cell-001"], 90)


@pytest.mark.slow
def test_emulate_outlasts_the_controller_and_stops_on_a_signal(tmp_path):
    with Server(tmp_path) as server:
        command = [*DENSECELL, "emulate", "--url", server.url, "--cells", 3]
        with Process(command, tmp_path / "fleet.log", {"DENSECELL_OPERATOR_TOKEN": server.token}) as fleet:
            read_until(fleet, "3/3 settled")
            server.kill()
            read_until(fleet, "plan unknown")
            server.start()
            version = server.http.post("/v1/networks/emulated/plans").json()["version"]
            while int(re.search(r"plan (\d+)", read_until(fleet, "3/3 settled"))[1]) < version:
                pass
            assert fleet.stop(signal.SIGTERM) == 0
            assert "Traceback" not in fleet.log.read_text()


def test_the_demo_settles_under_the_limit_and_leaves_nothing(tmp_path):
    result = run("demo", "--cells", 8, "--rounds", 1, "--json", TMPDIR=str(tmp_path), DENSECELL_REDIS_URL="unusable")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["cells_settled"] == 8
    assert summary["macro_headroom_db"] > 0
    assert 0.5 < summary["delivered_bps"] / summary["planned_bps"] < 2
    assert summary["joint_gain"] > 0
    assert 0 < summary["typical_user_bps"] < summary["delivered_bps"] / (8 * 30)
    assert summary["served_share"] > 0.5
    assert 0 < summary["equal_shares"]["delivered_bps"] < 2 * summary["delivered_bps"]
    assert summary["equal_shares"]["macro_headroom_db"] > 0
    assert list(summary).index("joint_gain") == 12  # where it was released; newer keys follow
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_kept_demo_links_to_its_sites_and_leaves_nothing_even_when_killed(sites, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("kept")
    command = [*DENSECELL, "demo", "--keep", "--rounds", 1, "--sites", sites, "--port", port := free_port()]
    with Process(command, sites.with_name("demo.log"), {"TMPDIR": str(scratch)}) as demo:
        read_until(demo, "With the joint solver")
        url, token, name = re.search(r"(http://127\S+)/#token=(\S+)&network=(\S+)", read_until(demo, "http")).groups()
        assert url == f"http://127.0.0.1:{port}"
        cells = httpx.get(f"{url}/v1/networks/{name}/cells", headers={"authorization": f"Bearer {token}"}).json()
        assert {cell["id"] for cell in cells["items"] if cell["grant"]} == {"lobby", "roof", "gate", "depot"}
        children = demo.descendants()
        demo.kill()
    assert children
    eventually(lambda: not any(map(is_running, children)) and not list(scratch.iterdir()), 90)


def test_a_demo_on_a_port_that_is_taken_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("demo", "--cells", 2, "--port", port := taken.getsockname()[1])
    assert (result.returncode, f"--port: cannot listen on {port}" in result.stderr) == (2, True), result.stderr
