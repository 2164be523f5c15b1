"""Two API replicas and two workers on one Redis."""

import contextlib
import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from tests.faults.sabotage import KILLS_ITS_WORKER, WAITS, Sabotage
from tests.support.documents import NetworkApi, config, load_mw, snapshot
from tests.support.links import Haproxy, Relay
from tests.support.processes import Server, Worker, eventually


class Cluster:
    def __init__(self, stack, folder, redis_server):
        self.stack, self.folder, self.redis, self.sabotage = stack, folder, redis_server, Sabotage(folder)
        options = ("--no-worker", "--redis-url", redis_server.url, "--cell-requests-per-s", "10000")
        self.replicas = [stack.enter_context(Server(folder / name, *options, token="x" * 16)) for name in "AB"]
        self.workers, self.threads = [], stack.enter_context(ThreadPoolExecutor(16))

    def add_workers(self, count):
        for _ in range(count):
            log = self.folder / f"worker-{len(self.workers)}.log"
            self.workers.append(self.stack.enter_context(Worker(log, self.redis.url, env=self.sabotage.env)))
        for worker in self.workers:
            worker.wait_until_ready()

    def behind_haproxy(self):
        if not Haproxy.BINARY:
            pytest.skip("needs haproxy")
        return NetworkApi(self.stack.enter_context(Haproxy(self.folder, self.replicas)).http, "net")

    def network(self, name="net"):
        return [NetworkApi(replica.http, name) for replica in self.replicas]

    def worker_in_a_waiting_solve(self):
        (pid,) = eventually(lambda: self.sabotage.solves(WAITS))
        return next(worker for worker in self.workers if worker.popen.pid == pid)


@pytest.fixture
def bare(tmp_path, redis_server):
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack, tmp_path, redis_server)
        yield cluster
        cluster.sabotage.let_go()


@pytest.fixture
def cluster(bare):
    bare.add_workers(2)
    return bare


def test_versions_rise_without_gaps_and_a_held_heartbeat_wakes_for_a_plan_made_elsewhere(cluster):
    one, other = cluster.network()
    one.load(snapshot(replan_interval_s=0, lease_s=300))
    asked = [cluster.threads.submit(api.plan) for api in (one, other) * 8]
    for step in range(20):
        (one, other)[step % 2].report("a", macro_gain_db=-114 + step)
    versions = [plan.result()["version"] for plan in asked]
    assert len(set(versions)) == len(versions)

    one.change(replan_interval_s=None)
    latest = other.plan()["version"]
    assert [plan["version"] for plan in one.get("/plans")["items"]] == list(range(latest, 0, -1))
    held = cluster.threads.submit(one.heartbeat, "a", one.settle("a"), 100)
    assert not wait([held], 0.3).done
    other.plan()
    assert held.result(20)["plan_version"] == latest + 1


def test_behind_haproxy_either_replica_serves_and_one_can_die_unnoticed(bare):
    bare.add_workers(1)
    front = bare.behind_haproxy()
    front.load(snapshot(lease_s=300))
    front.plan()
    held = bare.threads.submit(front.heartbeat, "a", front.settle("a"), 100)
    assert not wait([held], 0.3).done
    front.plan()
    assert held.result(20)["plan_version"] == 2

    def heartbeats(replica):
        return float(re.search(r"^densecell_heartbeats_total (.*)", replica.http.get("/metrics").text, re.M)[1])

    eventually(lambda: front.heartbeat("b") and all(map(heartbeats, bare.replicas)))
    bare.replicas[0].kill()
    assert [front.plan()["version"] for _ in range(3)] == [3, 4, 5]
    assert front.settle("b")["plan_version"] == 5


def test_callers_who_hang_up_are_dropped_from_the_queue(bare):
    bare.add_workers(1)
    one, _ = bare.network()
    one.load(snapshot(lease_s=WAITS))
    first = bare.threads.submit(one.plan)
    bare.worker_in_a_waiting_solve()
    request = f"POST {one.path}/plans HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {'x' * 16}\r\n\r\n"
    with contextlib.ExitStack() as callers:
        for _ in range(80):
            callers.enter_context(socket.create_connection(("127.0.0.1", one.http.base_url.port))).send(
                request.encode()
            )
        eventually(lambda: bare.redis.client.llen("densecell:net:net:requests") == 64)
    eventually(lambda: bare.redis.client.llen("densecell:net:net:requests") == 1)
    bare.sabotage.let_go()
    assert [first.result(30)["version"], one.plan()["version"]] == [1, 2]


def test_the_operator_gets_the_true_answer_when_the_stores_reply_is_lost(bare):
    relay = bare.stack.enter_context(Relay(bare.redis.port))
    api = bare.stack.enter_context(Server(bare.folder / "C", "--no-worker", "--redis-url", relay.url))
    bare.add_workers(1)
    network = NetworkApi(api.http, "net")
    network.load(snapshot())
    network.change(lease_s=31)  # loads the script
    before = api.http.get(network.path)
    relay.lose_the_reply_to(b"-103.25")
    changed = before.json() | {"macro_limit_dbm": -103.25}
    assert api.http.put(network.path, json=changed, headers={"if-match": before.headers["etag"]}).status_code == 200
    relay.lose_the_reply_to(b'["done"')
    assert network.plan()["version"] == 1
    assert relay.replies_lost == 2


def test_silent_connections_are_replaced_and_a_process_without_its_store_stops_promptly(bare):
    relay = bare.stack.enter_context(Relay(bare.redis.port))
    worker = bare.stack.enter_context(Worker(bare.folder / "relayed.log", relay.url))
    api = bare.stack.enter_context(Server(bare.folder / "C", "--no-worker", "--redis-url", relay.url))
    worker.wait_until_ready()
    (direct, _), relayed = bare.network(), NetworkApi(api.http, "net")
    relayed.load(snapshot(replan_interval_s=0))
    relayed.await_plan(1)
    relay.silence()
    relayed.change(macro_limit_dbm=-103)
    direct.await_plan(2, timeout_s=20)

    relay.cut()
    eventually(lambda: direct.status()["workers"] == 0)
    waiting = bare.threads.submit(api.http.get, relayed.path)
    assert not wait([waiting], 0.3).done
    exits = [bare.threads.submit(process.stop) for process in (api, worker)]
    assert waiting.result(7).status_code == 503  # sooner than its call to the store would time out
    assert [status.result(15) for status in exits] == [0, 0]


def test_heartbeats_racing_on_both_replicas_cannot_share_the_same_room(cluster):
    apis, cells = cluster.network(), [f"c{index:02}" for index in range(32)]
    apis[0].load(snapshot(["old", "older"], lease_s=300))
    apis[0].plan()
    held_mw = load_mw(apis[0].settle("old"))  # half of the limit
    apis[0].load(snapshot(cells, lease_s=300))
    apis[0].plan()
    grants = cluster.threads.map(lambda index: apis[index % 2].heartbeat(cells[index]), range(len(cells)))
    assert (held_mw + sum(map(load_mw, grants))) * 10**-11.5 / 1e-10 == pytest.approx([0.999, 0.999], abs=0.001)


def test_a_worker_killed_mid_solve_is_replaced(cluster, record_property):
    one, _ = cluster.network()
    one.load(snapshot(replan_interval_s=0, lease_s=WAITS))
    cluster.worker_in_a_waiting_solve().kill()
    killed_s = time.monotonic()
    cluster.sabotage.let_go()
    one.await_plan(1, timeout_s=15)  # the promised limit; a claim itself lasts 6 s
    record_property("replaced_in_s", time.monotonic() - killed_s)


def test_a_worker_that_was_only_frozen_does_not_publish_after_its_replacement(cluster):
    one, _ = cluster.network()
    one.load(snapshot(replan_interval_s=0, lease_s=WAITS))
    frozen = cluster.worker_in_a_waiting_solve()
    frozen.popen.send_signal(signal.SIGSTOP)
    cluster.sabotage.let_go()
    plan = one.await_plan(1)
    assert frozen.stop() == 0  # thaws, and finishes its turn first
    assert one.get("/plans/latest") == plan


def test_a_turn_that_keeps_killing_its_worker_is_given_up(cluster):
    cluster.add_workers(2)
    one, _ = cluster.network()
    one.load(snapshot(replan_interval_s=0, lease_s=KILLS_ITS_WORKER))
    last = eventually(lambda: one.status()["last_replan"], 90)
    assert last["outcome"] == "failed"
    assert "given up" in last["reason"]
    assert [worker.popen.poll() for worker in cluster.workers].count(None) == 1
    one.change(lease_s=30)
    one.await_plan(1)


def test_a_long_solve_neither_starves_a_small_network_nor_lets_turns_pile_up(bare):
    bare.add_workers(1)
    (large, _), (small, _) = bare.network("large"), bare.network("small")
    large.load(snapshot(replan_interval_s=0, lease_s=WAITS))
    bare.worker_in_a_waiting_solve()
    for step in range(200):
        large.report("a", macro_gain_db=-114 + step / 10)
    small.load(snapshot(replan_interval_s=0))
    small.await_plan(1, timeout_s=60)
    assert large.status()["plan"] is None

    bare.sabotage.let_go()
    large.await_plan(2)
    eventually(lambda: not large.status()["planned_headroom_db"] < 0)
    assert len(bare.sabotage.solves(WAITS)) == 2  # the one in hand, and one for all 200 reports


def test_sigterm_lets_a_worker_and_a_replica_finish_the_plan_in_hand(cluster):
    one, other = cluster.network()
    one.load(snapshot(lease_s=WAITS))
    asked = cluster.threads.submit(one.plan)
    leaving = [cluster.worker_in_a_waiting_solve(), cluster.replicas[0]]
    exits = [cluster.threads.submit(process.stop) for process in leaving]
    assert not wait(exits, 1).done
    cluster.sabotage.let_go()
    assert asked.result(30) == other.get("/plans/1")
    assert [status.result(30) for status in exits] == [0, 0]
    assert len(cluster.sabotage.solves(WAITS)) == 1


def test_with_no_worker_a_request_says_so_and_reports_are_planned_when_one_comes(bare):
    one, _ = bare.network()
    one.load(snapshot(replan_interval_s=0))
    one.call("PUT", "/cells/c", config())
    one.report("c")
    assert "densecell worker" in one.http.post(f"{one.path}/plans").json()["detail"]
    assert one.status()["workers"] == 0
    bare.add_workers(1)
    assert len(one.await_plan(1)["cells"]) == 3
    assert one.status()["plan"]["reason"] == "the first plan"
