"""Crashes and outages of the service and its store."""

import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import redis

from densecell.store.keys import STORE_FORMAT
from tests.support.documents import NetworkApi, config, load_mw, report, snapshot
from tests.support.processes import DENSECELL, Server, clean_environment, eventually, is_running


def stock(server):
    """A network in which cell b, now deleted, still holds half of the limit."""
    network = NetworkApi(server.http, "net")
    network.load(snapshot(lease_s=600, report_ttl_s=600))
    network.plan()
    network.settle("b")
    network.call("DELETE", "/cells/b")
    network.report("a", gain_db=-61.5)
    return network, network.token("a"), network.plan(), network.get("/snapshot")


def store_client(server):
    if "--redis-url" in server.command:
        return redis.Redis.from_url(server.command[server.command.index("--redis-url") + 1])
    return redis.Redis(unix_socket_path=str(server.data_dir / "store.sock"))


def assert_intact(server, network, token, plan, exported, doubted=False):
    """Cell a gets the half that is free, unless the store cannot prove that it knows of every grant."""
    assert (network.get("/plans/latest"), network.get("/snapshot")) == (plan, exported)
    headers = {"authorization": f"Bearer {token}"}
    grant = server.http.post(f"{network.path}/cells/a/heartbeat", json={}, headers=headers).json()
    assert bool(store_client(server).exists("densecell:doubt")) == doubted
    assert load_mw(grant) == pytest.approx(load_mw(plan["cells"][0]) * (0 if doubted else 0.5), rel=0.01)
    assert network.plan()["version"] == plan["version"] + 1


def assert_unavailable(server, network):
    response = server.http.post(f"{network.path}/cells/a/reports", json=report())
    assert (response.status_code, response.headers["retry-after"]) == (503, "1")
    assert (server.http.get("/readyz").status_code, server.http.get("/healthz").status_code) == (503, 200)


def serve_once(*options):
    command = [*DENSECELL, "serve", "--port", "0", "--no-worker", *map(str, options)]
    return subprocess.run(command, env=clean_environment(), capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("victim", ["service", "store", "both", "service and watchdog, with the store frozen"])
def test_after_kill_9_every_write_and_reservation_is_there_and_no_process_is_left_over(tmp_path, victim):
    with Server(tmp_path) as server:
        stored = stock(server)
        store, family = server.store_process(), server.descendants()
        if victim.endswith("frozen"):
            store.suspend()
            next(process for process in family if process.name() == "sh").kill()
        if victim in {"store", "both"}:
            store.kill()
        if victim == "store":
            eventually(lambda: server.store_process() != store)
            server.wait_until_ready()
        else:
            server.kill()
            server.start()
        assert_intact(server, *stored)
        family += server.descendants()
        server.kill()
        eventually(lambda: not any(map(is_running, family)))


def test_a_killed_planner_is_restarted(tmp_path):
    with Server(tmp_path) as server:
        stored = stock(server)
        next(process for process in server.descendants() if "worker" in process.cmdline()).kill()
        assert_intact(server, *stored)


def test_a_second_server_on_the_folder_is_refused_and_the_first_goes_on(tmp_path):
    folder = tmp_path / ("a long name with spaces, % and ü" * 4)  # too long for a socket's address, too
    with Server(folder, "--no-worker") as server:
        second = serve_once("--data-dir", server.data_dir)
        assert second.returncode == 2
        assert "another densecell server is using" in second.stderr
        assert server.http.get("/readyz").status_code == 200


def test_a_copy_of_the_stopped_folder_restores_everything(tmp_path):
    with Server(tmp_path / "first") as server:
        _, *stored = stock(server)
    shutil.copytree(server.data_dir, tmp_path / "second" / "data")
    with Server(tmp_path / "second") as restored:
        assert_intact(restored, NetworkApi(restored.http, "net"), *stored, doubted=True)


@pytest.mark.skipif(not shutil.which("redis-cli"), reason="needs redis-cli")
def test_the_documented_backup_of_a_running_store_restores_everything(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    backup, restore = re.findall(r"```sh\n(.*?)```", page.partition("## Backup and restore")[2], re.DOTALL)[:2]
    steps = backup.replace("densecell-data", "data") + restore.partition("densecell serve")[0]
    server, restored = Server(tmp_path, token="kept-in-its-file"), Server(tmp_path / "second", token="kept-in-its-file")
    server.env = restored.env = {}
    for folder in (server.data_dir, restored.data_dir.parent):
        folder.mkdir()
    (server.data_dir / "operator-token").write_text(server.token)
    with server:
        _, *stored = stock(server)
        subprocess.run(["sh", "-ec", steps.replace("restored", "second/data")], cwd=tmp_path, check=True, timeout=60)
    with restored:
        assert_intact(restored, NetworkApi(restored.http, "net"), *stored, doubted=True)


def test_a_store_from_a_newer_release_is_refused_and_left_alone(tmp_path, redis_server):
    redis_server.client.set("densecell:format", STORE_FORMAT + 1)
    run = serve_once("--data-dir", tmp_path, "--redis-url", redis_server.url)
    assert run.returncode == 2
    assert f"format version {STORE_FORMAT + 1}" in run.stderr
    assert redis_server.client.keys() == [b"densecell:format"]


def test_a_store_of_the_first_format_is_marked_so_that_the_first_release_refuses_it(tmp_path, redis_server):
    redis_server.client.set("densecell:format", 1)
    with Server(tmp_path, "--no-worker", "--redis-url", redis_server.url):
        assert redis_server.client.get("densecell:format") == b"%d" % STORE_FORMAT


@pytest.mark.parametrize("url", ["http://127.0.0.1:1", "redis://127.0.0.1:1?timeuot=1"])
def test_an_unusable_redis_address_is_refused_in_one_line(tmp_path, url):
    run = serve_once("--data-dir", tmp_path, "--redis-url", url)
    assert run.returncode == 2
    assert run.stderr.splitlines()[-1].startswith("densecell: --redis-url: ")


def test_a_wrong_redis_password_is_named_and_not_shown(tmp_path, redis_server):
    redis_server.client.config_set("requirepass", "right")
    run = serve_once("--data-dir", tmp_path, "--redis-url", redis_server.url.replace("//", "//:hunter2@"))
    assert run.returncode == 2
    assert "credentials" in run.stderr
    assert "hunter2" not in run.stderr


@pytest.mark.parametrize("outage", ["killed", "frozen", "out of memory"])
def test_while_an_external_redis_is_away_the_answer_is_503_and_then_all_goes_on(tmp_path, redis_server, outage):
    with Server(tmp_path, "--redis-url", redis_server.url) as server:
        stored = stock(server)
        network = stored[0]
        away, back = {
            "killed": (redis_server.kill, redis_server.start),
            "frozen": [lambda how=how: redis_server.popen.send_signal(how) for how in (signal.SIGSTOP, signal.SIGCONT)],
            "out of memory": [lambda size=size: redis_server.client.config_set("maxmemory", size) for size in (1, 0)],
        }[outage]
        away()
        assert_unavailable(server, network)
        back()
        server.wait_until_ready()
        assert_intact(server, *stored, doubted=outage == "killed")
        network.change(replan_interval_s=0)
        network.await_plan(4)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_while_the_embedded_stores_disk_takes_no_more_the_answer_is_503_and_nothing_is_lost(tmp_path):
    with Server(tmp_path) as server:
        stored = stock(server)
        room_bytes = next(server.data_dir.glob("appendonlydir/*.incr.aof")).stat().st_size
        store = server.store_process()
        for pid in (server.popen.pid, store.pid):  # the service too, so that a restarted store inherits it
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (room_bytes, resource.RLIM_INFINITY))
        assert server.http.put(f"{stored[0].path}/cells/c", json=config()).status_code == 503
        eventually(lambda: server.store_process() != store)
        assert_unavailable(server, stored[0])

        resource.prlimit(server.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        server.wait_until_ready()
        assert_intact(server, *stored)
