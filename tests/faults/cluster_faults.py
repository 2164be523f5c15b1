"""Faults for a replicated controller: failovers, late reports, faulty cells and cloned tokens."""

import contextlib
import json
import random
import signal
import socket
import time
from collections import Counter

import httpx

from tests.faults.recording_radio import SUBCHANNELS
from tests.support.documents import NetworkApi, config, load_mw, report
from tests.support.links import Haproxy, Sentinel
from tests.support.processes import RedisServer, Server, eventually

_PASSWORD, _TOKEN = "secret", "x" * 16


class Cluster:
    """Two API replicas behind haproxy, each with a planner, on a primary, a replica and three Sentinels."""

    def __init__(self, stack, folder):
        first = stack.enter_context(RedisServer(folder / "first", password=_PASSWORD))
        follow = ("--replicaof", "127.0.0.1", first.port)
        self.stores = [first, stack.enter_context(RedisServer(folder / "second", *follow, password=_PASSWORD))]
        eventually(lambda: self.stores[1].client.info()["master_link_status"] == "up")
        self.sentinels = [
            stack.enter_context(Sentinel(folder / f"sentinel-{n}", first.port, _PASSWORD, _PASSWORD)) for n in range(3)
        ]
        hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        options = ("--redis-url", f"redis+sentinel://{first.credentials}{hosts}/cells?sentinel_password={_PASSWORD}")
        self.replicas = [
            stack.enter_context(Server(folder / name, *options, "--history-plans", "100000", token=_TOKEN))
            for name in "AB"
        ]
        proxy = stack.enter_context(Haproxy(folder, self.replicas))
        self.url, self.http = proxy.url, proxy.http

    def descendants(self):
        return [child for replica in self.replicas for child in replica.descendants()]

    def fail_over(self):
        eventually(lambda: all(sentinel.knows_the_others() for sentinel in self.sentinels), 60)
        primary, replica = self.stores
        primary.kill()
        eventually(lambda: replica.client.info()["role"] == "master", 60)
        if "--replicaof" not in primary.command:
            primary.command += ["--replicaof", "127.0.0.1", str(replica.port)]
        primary.start()
        self.stores.reverse()
        for server in self.replicas:
            server.wait_until_ready()


class ClusterSaboteur:
    """`start_clone` runs a second agent with a cell's token."""

    def __init__(self, cluster, cells, start_clone, lease_s, seed):
        self.cluster, self.cells, self.start_clone, self.lease_s = cluster, cells, start_clone, lease_s
        self.random, self.faults, self.seen = random.Random(seed), Counter(), set()
        self.failures = Counter()  # what no radio's log would show
        self.network = NetworkApi(cluster.http, "net")
        eventually(lambda: self.network.call("PUT", "/cells/rogue", config()))

    def alert_names(self, kind, cell):
        def named():
            return any(alert["kind"] == kind and cell in alert["cells"] for alert in self.network.status()["alerts"])

        try:
            eventually(named, 10 * self.lease_s)
        except AssertionError:
            self.failures[f"no {kind} alert"] += 1

    def failover(self):
        self.cluster.fail_over()

    def late_report(self):
        """A frozen replica has an older, lower gain in hand, from a sender that does not number its reports."""
        frozen, other = self.random.sample(self.cluster.replicas, 2)
        body, through_other = json.dumps(report(macro_gain_db=-130)), NetworkApi(other.http, "net")
        head = f"POST {self.network.path}/cells/rogue/reports HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {_TOKEN}"
        with socket.create_connection(("127.0.0.1", httpx.URL(frozen.url).port), 60) as connection:
            frozen.popen.send_signal(signal.SIGSTOP)
            try:
                connection.sendall(f"{head}\r\ncontent-length: {len(body)}\r\n\r\n{body}".encode())
                time.sleep(2)
                eventually(lambda: through_other.report("rogue", macro_gain_db=-110) or True)
            finally:
                frozen.popen.send_signal(signal.SIGCONT)
            connection.recv(100)
        held = {cell["id"]: cell["report"] for cell in eventually(lambda: through_other.get("/snapshot"))["cells"]}
        self.failures["a late report won"] += held.get("rogue", {}).get("macro_gain_db") == -130

    def faulty_cell(self):
        """It takes a grant, reports 0 dB to the macro, and falls silent. It has no radio."""
        eventually(lambda: self.network.report("rogue", gain_db=-40) or load_mw(self.network.settle("rogue")).any(), 60)
        eventually(lambda: self.network.report("rogue", macro_gain_db=[0] * SUBCHANNELS) or True)
        self.alert_names("macro_gain_rose", "rogue")

    def cloned_token(self):
        cell = eventually(self.a_cell_on_air, 60)
        with contextlib.ExitStack() as stack:
            self.start_clone(stack, cell)
            self.alert_names("duplicate_agent", cell)

    def a_cell_on_air(self):
        states = [state for state in self.network.get("/cells?limit=1000")["items"] if state["id"] in self.cells]
        granted_mw = {state["id"]: load_mw(state["grant"]).sum() for state in states if state["grant"]}
        return max(granted_mw, key=granted_mw.get) if any(granted_mw.values()) else None

    def run(self, rounds):
        kinds = [self.failover, self.late_report, self.faulty_cell, self.cloned_token] * rounds
        for fault in self.random.sample(kinds, len(kinds)):
            self.faults[fault.__name__.replace("_", " ")] += 1
            fault()
            time.sleep(self.random.uniform(0.1, 1) * self.lease_s)
        eventually(lambda: self.network.call("DELETE", "/cells/rogue") or True)
