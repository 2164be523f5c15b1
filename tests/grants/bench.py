"""The store's real scripts on a real Redis, with a clock that the test moves and plans that the test writes."""

import asyncio
import json
import time
from unittest import mock

import numpy as np

from densecell.store import cells, connection, ledger, networks, turns
from densecell_client import CellConfig, Network, Report
from tests.support import documents

NETWORK = "net"


class Bench:
    def __init__(self, redis_server, edit=lambda source: source, **settings):
        self.redis, self.loop = redis_server, asyncio.new_event_loop()
        self.redis.client.flushall()
        self.now_s = int(time.time())
        self.advance(0)
        sources = {
            name: edit(source.replace("redis.call('TIME')", "cjson.decode(redis.call('GET', 'test-clock'))"))
            for name, source in connection.script_sources().items()
        }
        with mock.patch.object(connection, "script_sources", return_value=sources):
            self.store = connection.Store(redis_server.url)
        self.settings = documents.settings(lease_s=10, report_ttl_s=1e9)
        self.change(**settings)

    def run(self, function, *arguments):
        return self.loop.run_until_complete(function(self.store, NETWORK, *arguments))

    def close(self):
        self.loop.run_until_complete(self.store.close())
        self.loop.close()

    def advance(self, seconds):
        self.now_s += seconds
        self.redis.client.set("test-clock", json.dumps([int(self.now_s), round(self.now_s % 1 * 1e6)]))

    def change(self, **changes):
        self.settings |= changes
        self.run(networks.put_network, Network(**self.settings))

    def configure(self, cell, **changes):
        self.run(cells.put_cell, cell, CellConfig(**documents.config(**changes)))

    def report(self, cell, macro_gain_db):
        report = Report(**documents.report(macro_gain_db=macro_gain_db))
        self.run(cells.put_report, cell, "", report, self.settings["subchannels"])

    def join(self, cell, macro_gain_db=-110):
        self.configure(cell)
        self.report(cell, macro_gain_db)

    def start_turn(self):
        self.run(turns.ask, "request", None, 60)
        epoch = self.redis.client.hget(f"densecell:net:{NETWORK}:state", "epoch").decode()
        return self.run(turns.begin_turn, epoch), self.run(networks.read_network)

    def publish(self, powers_mw, started=None):
        """`powers_mw` maps each cell to [direction, subchannel]. Returns whether the plan went out."""
        turn, reading = started or self.start_turn()
        targets = b""
        for power_mw in powers_mw.values():
            with np.errstate(divide="ignore"):
                written_mw = 10 ** (np.floor(1e4 * np.log10(np.array(power_mw, dtype=float))) / 1e4)
            targets += np.append(written_mw, np.zeros(self.settings["subchannels"])).tobytes()
        plan = turns.Publication(reading.version + 1, b"", b"{}", b"", list(powers_mw), targets)
        ending = turns.end_turn(
            self.store, turn, reading, turns.Outcome(publication=plan), turns.HistoryLimits(2, 1000)
        )
        return self.loop.run_until_complete(ending)

    def heartbeat(self, cell, applied=None):
        number = applied["grant"] if isinstance(applied, dict) else applied
        return self.run(ledger.heartbeat, cell, "", number).model_dump()

    def settle(self, cell):
        return self.heartbeat(cell, self.heartbeat(cell))

    def reserved_mw(self):
        return documents.milliwatts(self.run(ledger.status, 0).macro_reserved_dbm)
