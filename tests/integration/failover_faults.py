"""Containers of the failover stack that stay away, each fault judged by the radios' logs."""

import contextlib
import ipaddress
import math
import time

from tests.integration.audit import PATIENCE_S, Cells
from tests.integration.containers import addresses
from tests.integration.engine import docker
from tests.support.documents import config
from tests.support.processes import eventually

SERVERS, SENTINELS = ("redis", "redis-replica"), ("sentinel-1", "sentinel-2", "sentinel-3")


class FailoverRig:
    def __init__(self, stack, http, air, lease_s):
        self.stack, self.http, self._notes = stack, http, []
        self.steady = Cells(stack, http, air, "steady", 2, lease_s)
        for cell in self.steady.ids:
            self.steady.start(cell)

    def role(self, server):
        return docker("exec", *self.stack.containers(server), "redis-cli", "role").split()[0]

    def known_replica(self, sentinel):
        """What the Sentinel knows of it; empty if it knows of none."""
        question = ["redis-cli", "-p", 26379, "sentinel", "replicas", "densecell"]
        lines = docker("exec", *self.stack.containers(sentinel), *question).splitlines()
        return dict(zip(lines[::2], lines[1::2], strict=True))

    def await_whole(self):
        """The primary and the replica, once every Sentinel could promote the second."""

        def whole():
            roles = {self.role(server): server for server in SERVERS}
            assert set(roles) == {"master", "slave"}
            for sentinel in SENTINELS:
                known = self.known_replica(sentinel)
                assert (known.get("ip"), known.get("flags")) == (roles["slave"], "slave")
                assert known["master-link-status"] == "ok"
            return roles["master"], roles["slave"]

        return eventually(whole, PATIENCE_S, every_s=1)

    def write(self):
        self._notes.append(f"note-{len(self._notes)}")
        self.steady.insist("PUT", f"/cells/{self._notes[-1]}", config())

    @contextlib.contextmanager
    def unharmed(self):
        """Afterwards the cells get new leases. None was dark meanwhile, the limit held, and no write was lost."""
        self.write()
        eventually(lambda: self.steady.share_now(self.steady.ids), PATIENCE_S, every_s=0.3)
        started_s = time.monotonic()
        yield
        self._await_a_cut()
        assert self.steady.longest_dark_s(started_s) == 0
        assert 0.9 < self.steady.peak_of_limit() <= 1
        assert set(self._notes) <= {cell["id"] for cell in self.steady.insist("GET", "/cells")["items"]}

    def kill(self, *services):
        """The engine does not restart what `docker kill` ends, and its name no longer resolves."""
        docker("kill", *self.stack.containers(*services))

    def start(self, *services):
        docker("start", *self.stack.containers(*services))

    def _await_a_cut(self):
        """That takes a new grant, and ends the held heartbeats at once. No replica may be left to confirm the limit."""
        cells = self.steady
        limit_dbm = round(cells.limits[-1][1] + 10 * math.log10(cells.share_now(cells.ids)) - 1, 1)

        def in_force():
            self.http.patch(cells.api.path, json={"macro_limit_dbm": limit_dbm})
            return cells.api.get()["macro_limit_dbm"] == limit_dbm

        eventually(in_force, PATIENCE_S, every_s=0.5)
        cells.limits.append((time.monotonic() + cells.lease_s, limit_dbm))
        eventually(lambda: cells.share_now(cells.ids) <= 1, PATIENCE_S, every_s=0.3)

    def address(self, server):
        return ipaddress.ip_address(*addresses(self.stack.containers(server)))

    def await_promotion(self, server):
        eventually(lambda: self.role(server) == "master", PATIENCE_S, every_s=0.5)
        self.write()
