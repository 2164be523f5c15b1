"""The connection to an external Redis: restarts, failovers behind one address, lost replies, and missing rights."""

import asyncio
import contextlib
import signal
import threading
import time

import pytest
from redis.exceptions import RedisError

from densecell.store import networks
from densecell.store.client import Store
from densecell.store.errors import UnavailableError
from densecell.store.keys import STORE_FORMAT, Shared
from densecell.store.troubles import store_troubles
from densecell.supervision.running import connected
from densecell_client import InvalidInputError, Network
from tests.support.documents import settings
from tests.support.links import Relay
from tests.support.processes import RedisServer, eventually


class Connected:
    """What a process has of the store, on an event loop in another thread."""

    def __init__(self, url):
        self._url, self._loop, self._stack = url, asyncio.new_event_loop(), contextlib.AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        try:
            self.store, _ = self.wait(self._stack.enter_async_context(connected(self._url, asyncio.Event())))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.wait(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def wait(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    def put(self, name, **changes):
        """Returns whether the network is new."""
        return self.wait(networks.put_network(self.store, name, Network(**settings(**changes))))[1]

    def troubles(self):
        return [kind for kind, _ in self.wait(store_troubles(self.store))]


def doubt(server):
    return server.client.hgetall(Shared.DOUBT)


@contextlib.contextmanager
def replica_of(primary, folder, port=None):
    with RedisServer(folder, "--replicaof", "127.0.0.1", port or primary.port) as replica:
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        eventually(lambda: primary.client.info()["slave0"]["state"] == "online")
        yield replica
        replica.kill()  # it would refuse to stop while it writes its first file


def test_a_restarted_server_is_doubted_once_and_its_numbers_jump(redis_server):
    with Connected(redis_server.url) as first:
        first.put("a")
    with Connected(redis_server.url):
        assert not doubt(redis_server)
    redis_server.kill()
    restarted_ms = time.time() * 1000
    redis_server.start()
    with Connected(redis_server.url) as second:
        found = doubt(redis_server)
        assert restarted_ms <= int(found[b"since_ms"]) <= time.time() * 1000
        assert int(redis_server.client.get(Shared.COUNTER)) >= restarted_ms
        assert (second.put("b"), second.troubles()) == (True, [])
    assert doubt(redis_server) == found


@pytest.mark.parametrize(("format_version", "doubted"), [(1, False), (2, True)])
def test_data_that_names_no_server_is_trusted_only_from_the_first_release(redis_server, format_version, doubted):
    redis_server.client.mset({Shared.FORMAT: format_version, Shared.COUNTER: 7})
    with Connected(redis_server.url):
        assert bool(doubt(redis_server)) == doubted


def test_a_server_that_loses_its_data_under_a_running_process_is_doubted_and_named(redis_server):
    with Connected(redis_server.url) as process:
        process.put("a")
        process.wait(process.store.probe())
        redis_server.client.flushall()
        assert b"empty" in eventually(lambda: doubt(redis_server))[b"reason"]
        eventually(lambda: process.troubles() == ["store_lost_data"])


@pytest.mark.parametrize("old_primary", ["demoted", "still a primary"])
def test_a_failover_behind_one_address_is_followed_though_the_old_connections_stay_open(
    tmp_path, redis_server, old_primary
):
    with Relay(redis_server.port) as address, Connected(address.url) as process:
        process.put("a")
        with replica_of(redis_server, tmp_path / "replica") as replica:
            process.put("b")
            assert not doubt(redis_server)  # a first replica changes the replication id, and loses nothing
            replica.client.replicaof("NO", "ONE")
            address.target, promoted_ms = replica.port, time.time() * 1000
            if old_primary == "demoted":
                redis_server.client.replicaof("127.0.0.1", replica.port)
            else:
                eventually(lambda: doubt(replica))
            assert process.put("c")
            assert replica.client.zrange(Shared.NETWORKS, 0, -1) == [b"a", b"b", b"c"]
            assert b"failed over" in doubt(replica)[b"reason"]
            assert int(doubt(replica)[b"since_ms"]) > promoted_ms + 1999


def test_a_call_outlasts_having_its_second_connection_cut_by_its_own_process(redis_server):
    async def cut_twice(link, relay):
        relay.cut()
        call = asyncio.create_task(link.exchange([("PING",)]))
        for dialled in (1, 2):
            await asyncio.to_thread(eventually, lambda dialled=dialled: relay.accepted == dialled)
            relay.is_cut = dialled < 2
            link.cut_all()
        try:
            return await call
        finally:
            await link.close()

    with Relay(redis_server.port) as relay:
        assert asyncio.run(cut_twice(Store(relay.url).link, relay)) == [b"PONG"]


def test_a_call_outlasts_a_cut_at_any_step_of_making_its_connection(redis_server):
    async def cut_after(steps):
        link = Store(redis_server.url).link
        call = asyncio.create_task(link.exchange([("PING",)]))
        for _ in range(steps):
            await asyncio.sleep(0)
        link.cut_all()
        try:
            return await call
        finally:
            await link.close()

    assert [asyncio.run(cut_after(steps)) for steps in range(12)] == [[b"PONG"]] * 12


def test_a_change_is_acknowledged_only_once_a_replica_has_it(tmp_path, redis_server, monkeypatch):
    monkeypatch.setattr("densecell.store.client._REPLICA_PATIENCE_MS", 500)
    with Connected(redis_server.url) as process, replica_of(redis_server, tmp_path / "replica") as replica:
        replica.popen.send_signal(signal.SIGSTOP)
        with pytest.raises(UnavailableError, match="was made, but a replica"):
            process.put("a")
        replica.kill()  # one that has just gone could still be promoted
        with pytest.raises(UnavailableError, match="was made, but a replica"):
            process.put("a")
        assert process.troubles() == ["store_no_replica"]

        monkeypatch.undo()
        replica.start()
        eventually(lambda: not process.troubles())
        process.put("b")
        assert replica.client.zrange(Shared.NETWORKS, 0, -1) == [b"a", b"b"]


def test_with_two_replicas_a_change_waits_for_both_even_when_one_has_been_promoted(tmp_path, redis_server, monkeypatch):
    monkeypatch.setattr("densecell.store.client._REPLICA_PATIENCE_MS", 500)
    with replica_of(redis_server, tmp_path / "one"), replica_of(redis_server, tmp_path / "two") as promoted:
        eventually(lambda: redis_server.client.info()["slave1"]["state"] == "online")
        with Connected(redis_server.url) as process:
            promoted.client.replicaof("NO", "ONE")
            eventually(lambda: process.troubles() == ["store_no_replica"])
            with pytest.raises(UnavailableError, match="was made, but a replica"):
                process.put("a")

            redis_server.client.hincrby(Shared.CONTINUITY, "replica_left_ms", -60_000)
            monkeypatch.undo()
            assert (process.put("b"), process.troubles()) == (True, [])


def test_a_write_whose_reply_is_lost_runs_once_and_gives_its_true_answer(redis_server):
    with Relay(redis_server.port) as relay, Connected(relay.url) as process:
        process.put("first")  # loads the script
        relay.lose_the_reply_to(b"second")
        assert process.put("second") is True  # new
        process.wait(networks.delete_network(process.store, "first"))
        relay.lose_the_reply_to(b"second")
        process.wait(networks.delete_network(process.store, "second"))
        assert (relay.replies_lost, redis_server.client.zcard(Shared.NETWORKS)) == (2, 0)


def test_a_server_that_hides_config_and_keeps_no_log_gets_a_warning_and_an_alert(tmp_path, caplog):
    with RedisServer(tmp_path, "--rename-command", "CONFIG", "", durable=False) as server, Connected(server.url) as one:
        assert "set appendonly to yes" in caplog.text
        assert one.troubles() == ["store_not_durable"]


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ("~* +@all", "&densecell:events"),
        ("~densecell:net:* &* +@all", r"add ~densecell:\*$"),
        ("~* &* +@all -zadd -hdel", r"add \+hdel \+zadd$"),
        ("~* &* +@all -@dangerous", r"add \+info$"),
        ("~* &* +@all -@scripting", r"add \+eval$"),
        ("~* &* +@all -subscribe -wait", r"add \+wait \+subscribe$"),
    ],
)
def test_missing_rights_are_named_at_start(redis_server, rules, named):
    redis_server.client.execute_command("ACL", "SETUSER", "ran", "on", ">secret", "resetchannels", *rules.split())
    with pytest.raises(InvalidInputError, match=named), Connected(redis_server.url.replace("//", "//ran:secret@")):
        pass
    assert redis_server.client.keys() == []


def test_the_documented_rights_are_enough_and_losing_the_channel_raises_an_alert(redis_server):
    rules = "on >secret resetchannels ~densecell:* &densecell:events +@all -@dangerous +info"
    redis_server.client.execute_command("ACL", "SETUSER", "ran", *rules.split())
    with Connected(redis_server.url.replace("//", "//ran:secret@")) as process:
        assert (process.put("a"), process.troubles()) == (True, [])
        redis_server.client.execute_command("ACL", "SETUSER", "ran", "resetchannels")
        eventually(lambda: process.troubles() == ["store_rights"])
        redis_server.client.execute_command("ACL", "SETUSER", "ran", "allchannels")
        eventually(lambda: process.troubles() == [])


def test_a_store_that_a_newer_release_takes_over_is_no_longer_written_to(redis_server):
    with Connected(redis_server.url) as process:
        redis_server.client.set(Shared.FORMAT, STORE_FORMAT + 1)
        with pytest.raises(RedisError):
            process.put("a")
        with pytest.raises(InvalidInputError, match=f"format version {STORE_FORMAT + 1}"):
            process.wait(process.store.probe())
