"""The service on a primary, its replicas and three Sentinels."""

import contextlib
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
import redis

from densecell.store.errors import UnavailableError
from densecell.store.keys import Shared
from tests.faults.test_store_link import Connected
from tests.support.documents import NetworkApi, snapshot
from tests.support.links import Relay, Sentinel
from tests.support.processes import RedisServer, Server, eventually

PASSWORD, SENTINEL_PASSWORD = "p@ss/word", "other&se+cret"

pytestmark = pytest.mark.skipif(not Sentinel.BINARY, reason="needs redis-server")


def address(credentials, ports):
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    return f"redis+sentinel://{credentials}{hosts}/cells?sentinel_password={quote(SENTINEL_PASSWORD, safe='+')}"


def test_a_cut_off_primary_stops_granting_before_its_successor_starts_and_no_change_is_lost(tmp_path):
    with contextlib.ExitStack() as stack:
        # The near side has a user of its own, so that the primary can be cut off from everyone else.
        user = ("--user", "near", "on", ">near", "~*", "&*", "+@all")
        primary = stack.enter_context(RedisServer(tmp_path / "primary", *user, password=PASSWORD))
        follow = ("--replicaof", "127.0.0.1", primary.port)
        replica = stack.enter_context(RedisServer(tmp_path / "replica", *user, *follow, password=PASSWORD))
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        sentinels = [
            stack.enter_context(Sentinel(tmp_path / f"sentinel-{n}", primary.port, PASSWORD, SENTINEL_PASSWORD))
            for n in range(3)
        ]
        relays = [stack.enter_context(Relay(sentinel.port)) for sentinel in sentinels[1:]]
        near_url = address("near:near@", [sentinels[0].port, *(relay.port for relay in relays)])
        far_url = address(primary.credentials, [sentinel.port for sentinel in sentinels])
        servers = [
            stack.enter_context(Server(tmp_path / "near", "--no-worker", "--redis-url", near_url, token="x" * 16)),
            stack.enter_context(Server(tmp_path / "far", "--redis-url", far_url, token="x" * 16)),
        ]
        near, far = (NetworkApi(server.http, "net") for server in servers)
        eventually(lambda: all(sentinel.knows_the_others() for sentinel in sentinels))
        near.load(snapshot(lease_s=300, report_ttl_s=600))
        near.plan()
        held = near.settle("a")
        near.change(macro_limit_dbm=-101)

        def granted(api, cell):
            return api.http.post(f"{api.path}/cells/{cell}/heartbeat", json={}).status_code == 200

        def last_near_grant_s():
            last_s, until_s = 0, time.time() + 120
            while granted(near, "b") and last_s < until_s:
                last_s = time.time()
                time.sleep(0.05)
            return last_s

        old = redis.Redis("127.0.0.1", primary.port, username="near", password="near")
        near_side = stack.enter_context(ThreadPoolExecutor(1)).submit(last_near_grant_s)
        eventually(lambda: near.get("/cells/b")["grant"])
        for relay in relays:
            relay.cut()
        old.execute_command("ACL", "SETUSER", "default", "off")
        old.client_kill_filter(user="default")

        eventually(lambda: granted(far, "a"), 90)
        first_far_grant_s = time.time()
        assert 0 < near_side.result(30) < int(replica.client.hget("densecell:doubt", "since_ms")) / 1000
        assert int(replica.client.hget("densecell:doubt", "since_ms")) / 1000 <= first_far_grant_s
        assert (old.role()[0], old.set("still", "writable")) == (b"master", True)
        assert near.http.put(near.path, json=far.get()).status_code == 503
        assert near.http.get("/readyz").status_code == 503

        assert far.get()["macro_limit_dbm"] == -101
        assert far.heartbeat("a")["grant"] > held["grant"]
        far.change(macro_limit_dbm=-102)  # with no replica left to wait for
        assert far.plan()["version"] == 2

        old.execute_command("ACL", "SETUSER", "default", "on")
        for relay in relays:
            relay.heal()
        eventually(lambda: granted(near, "b"))
        assert near.get()["macro_limit_dbm"] == -102
        assert not any(secret in server.log.read_text() for server in servers for secret in ("p@ss", "p%40ss"))


@contextlib.contextmanager
def two_replicas(folder):
    """The servers, a Sentinel, and a process that uses them. The Sentinels prefer the last server."""
    with contextlib.ExitStack() as stack:
        servers = [primary := stack.enter_context(RedisServer(folder / "primary", password=PASSWORD))]
        for priority in (50, 10):
            follow = ("--replicaof", "127.0.0.1", primary.port, "--replica-priority", priority)
            servers.append(stack.enter_context(RedisServer(folder / str(priority), *follow, password=PASSWORD)))
            eventually(lambda: servers[-1].client.info()["master_link_status"] == "up")
        sentinels = [
            stack.enter_context(Sentinel(folder / f"sentinel-{n}", primary.port, PASSWORD, SENTINEL_PASSWORD))
            for n in range(3)
        ]
        eventually(lambda: all(sentinel.knows_the_others(2) for sentinel in sentinels))
        url = address(primary.credentials, [sentinel.port for sentinel in sentinels])
        yield servers, sentinels[0].client, stack.enter_context(Connected(url))


@pytest.mark.slow
def test_no_acknowledged_change_is_lost_in_a_failover_on_request_with_two_replicas(tmp_path):
    with two_replicas(tmp_path) as (servers, sentinel, process), ThreadPoolExecutor(1) as pool:
        acknowledged, done = [], threading.Event()

        def write_steadily():
            for number in itertools.takewhile(lambda _: not done.wait(0.02), itertools.count()):
                with contextlib.suppress(UnavailableError, redis.RedisError):
                    process.put(f"net-{number}")
                    acknowledged.append(f"net-{number}".encode())

        writing = pool.submit(write_steadily)
        try:
            eventually(lambda: len(acknowledged) > 5)
            sentinel.execute_command("SENTINEL", "FAILOVER", "cells")
            eventually(lambda: servers[-1].client.exists(Shared.DOUBT))  # the process has moved there
            so_far = len(acknowledged)
            eventually(lambda: len(acknowledged) > so_far + 1)
        finally:
            done.set()
        writing.result()
        for server in servers:  # any of them may be the next
            assert not set(acknowledged) - set(server.client.zrange(Shared.NETWORKS, 0, -1))


@pytest.mark.slow
def test_a_replica_that_the_primary_has_forgotten_is_waited_for_while_it_could_be_promoted(tmp_path):
    with two_replicas(tmp_path) as ((primary, _, stray), sentinel, process):
        sentinel.sentinel_set("cells", "down-after-milliseconds", 600_000)
        stray.client.config_set("masterauth", "wrong")
        stray.client.client_kill_filter(_type="master")
        eventually(lambda: primary.client.hexists(Shared.CONTINUITY, "replica_left_ms"))
        primary.client.hincrby(Shared.CONTINUITY, "replica_left_ms", -60_000)
        with pytest.raises(UnavailableError, match="was made, but a replica"):
            process.put("a")
        assert "store_no_replica" in process.troubles()

        sentinel.sentinel_set("cells", "down-after-milliseconds", 2000)
        stray.kill()
        eventually(lambda: not process.troubles())
        assert process.put("b")
