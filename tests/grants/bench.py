"""The store's real scripts on a real Redis, with a clock that the test moves and plans that the test writes."""

import asyncio
import json
import secrets
import time
from unittest import mock

import numpy as np

from densecell.control.correction.reports import take_macro_report
from densecell.control.status import network_status
from densecell.documents.packed.inputs import Inputs
from densecell.documents.packed.report import MACRO_GAIN_ROW, report_rows_db
from densecell.store import cells, ledger, networks, reports, turns
from densecell.store.client import Store
from densecell.store.keys import Shared
from densecell.store.publication import Publication, pack_targets
from densecell.store.reading import read_network
from densecell.store.scripts import script_sources
from densecell_client import CellConfig, Network, Report, Snapshot
from densecell_client.messages.requests import Heartbeat, MacroReport
from tests.support import documents

NETWORK = "net"
FULL_MW = 9.999  # fills the default limit of -100 dBm at a macro gain of -110 dB


def downlink(*power_mw):
    return [[0] * len(power_mw), list(power_mw)]


class Bench:
    def __init__(self, redis_server, edit=lambda source: source, **settings):
        self.redis, self.loop = redis_server, asyncio.new_event_loop()
        self.redis.client.flushall()
        self.now_s, self.clock_error_s = int(time.time()), 0
        self.advance(0)
        self.sources = {
            name: edit(source.replace("redis.call('TIME')", "cjson.decode(redis.call('GET', 'test-clock'))"))
            for name, source in script_sources().items()
        }
        self.connect()
        self.settings = documents.settings(lease_s=10, report_ttl_s=1e9)
        self.change(**settings)

    def connect(self):
        with mock.patch("densecell.store.client.script_sources", return_value=self.sources):
            self.store = Store(self.redis.url)
        self.store.link.clock.steady_s = lambda: self.now_s

    def run(self, function, *arguments):
        return self.loop.run_until_complete(function(self.store, NETWORK, *arguments))

    def close(self):
        self.loop.run_until_complete(self.store.close())
        self.loop.close()

    def advance(self, seconds):
        self.now_s += seconds
        shown_s = self.now_s + self.clock_error_s
        self.redis.client.set("test-clock", json.dumps([int(shown_s), round(shown_s % 1 * 1e6)]))

    def step_clock(self, seconds):
        """The server's clock is set, and no time passes."""
        self.clock_error_s += seconds
        self.advance(0)

    def change(self, **changes):
        self.settings |= changes
        self.run(networks.put_network, Network(**self.settings))

    def configure(self, cell, **changes):
        self.run(cells.put_cell, cell, CellConfig(**documents.config(**changes)))

    def report(self, cell, macro_gain_db, origin=reports.UNKNOWN_ORIGIN, digest="", **changes):
        report = Report(**documents.report(macro_gain_db=macro_gain_db, **changes))
        self.run(reports.put_report, cell, digest, report, origin)

    def hear(self, interference_dbm):
        """A report from the macro."""
        report = MacroReport(interference_dbm=np.asarray(interference_dbm, float).tolist())
        self.run(take_macro_report, "", report)

    def load(self, macro_gains_db, configs=None, **more):
        """Imports a snapshot of these cells."""
        listed = [
            {
                "id": cell,
                "config": documents.config(**(configs or {}).get(cell, {})),
                "report": documents.report(macro_gain_db=gain_db),
            }
            for cell, gain_db in macro_gains_db.items()
        ]
        inputs = Inputs.from_snapshot(Snapshot.model_validate({"network": self.settings, "cells": listed} | more))
        self.run(networks.import_snapshot, inputs.network, networks.import_arguments(inputs))

    def join(self, cell, macro_gain_db=-110):
        self.configure(cell)
        self.report(cell, macro_gain_db)

    def start_turn(self):
        self.run(turns.ask, secrets.token_hex(4), None, 60)
        epoch = self.redis.client.hget(f"densecell:net:{NETWORK}:state", "epoch").decode()
        self.redis.client.hset(f"densecell:net:{NETWORK}:state", "served_request", 0)  # so that ours is next
        return self.run(turns.begin_turn, epoch), self.reading()

    def reading(self, earlier=None):
        return self.run(read_network, earlier)

    def held_gains(self, reading=None):
        """By cell: the macro gain that a plan would be made with."""
        width, found = self.settings["subchannels"], (reading or self.reading()).inputs().cells
        return {cell.id: 10 ** (report_rows_db(cell.report, width)[1][MACRO_GAIN_ROW] / 10) for cell in found}

    def backup(self):
        client = self.redis.client
        return {name: client.dump(name) for name in client.keys("densecell:*")}

    def restore(self, backup):
        """As a failover or a restore does: older data, on a server that the connection has not met."""
        client = self.redis.client
        client.delete(*client.keys("densecell:*"))
        for name, dumped in backup.items():
            client.restore(name, 0, dumped)
        client.hset(Shared.CONTINUITY, "run_id", "another")
        self.restart()

    def restart(self):
        """Another process takes over."""
        self.loop.run_until_complete(self.store.close())
        self.connect()

    def publish(self, powers_mw, started=None):
        """`powers_mw` maps each cell to [direction, subchannel]. Returns whether the plan went out."""
        turn, reading = started or self.start_turn()
        width, known = self.settings["subchannels"], {cell.id: cell for cell in reading.inputs().cells}
        power_mw = np.array(list(powers_mw.values()), float).reshape(-1, 2, width).swapaxes(0, 1)
        with np.errstate(divide="ignore"):
            written_mw = 10 ** (np.floor(1e4 * np.log10(power_mw)) / 1e4)
        gains = self.held_gains(reading)
        gain = np.array([gains[cell] for cell in powers_mw]).reshape(-1, width)
        configs = [known[cell].config for cell in powers_mw]
        targets = pack_targets(list(powers_mw), written_mw, 0 * written_mw[0], gain, configs, np.ones(len(powers_mw)))
        plan = Publication(reading.version + 1, b"", b"{}", b"{}", targets)
        ending = turns.end_turn(
            self.store, turn, reading, turns.Decision(publication=plan), turns.HistoryLimits(2, 1000)
        )
        return self.loop.run_until_complete(ending)

    def heartbeat(self, cell, applied=None, digest="", **more):
        number = applied["grant"] if isinstance(applied, dict) else applied
        return self.run(ledger.heartbeat, cell, digest, Heartbeat(applied_grant=number, **more)).model_dump()

    def settle(self, cell, applied=None, **more):
        return self.heartbeat(cell, self.heartbeat(cell, applied, **more), **more)

    def status(self):
        return self.run(network_status)

    def alerts(self):
        """Each kind, with its cells. No planner runs here, and so no plan is ever renewed."""
        return {
            alert.kind: alert.cells
            for alert in self.status().alerts
            if alert.kind not in ("no_planner", "store_not_durable", "plan_over_limit")
        }

    def reserved_mw(self):
        return documents.milliwatts(self.status().macro_reserved_dbm)
