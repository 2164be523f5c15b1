"""Small documents whose plans can be worked out by hand, and shorthand for the routes that take them."""

import numpy as np

from tests.support.processes import eventually


def settings(**changes):
    return {"subchannels": 2, "bandwidth_hz": 4e6, "macro_limit_dbm": -100, "replan_interval_s": None} | changes


def config(**changes):
    return {"max_downlink_dbm": 30, "max_uplink_dbm": 25} | changes


def report(**changes):
    """With the default config and settings, the macro limit is what bounds this cell's power."""
    return {"gain_db": -60, "self_interference_db": -110, "macro_gain_db": -115} | changes


def snapshot(cells=("a", "b"), **changes):
    return {
        "format_version": 1,
        "network": settings(**changes),
        "cells": [{"id": cell, "config": config(), "report": report()} for cell in cells],
    }


def milliwatts(dbm):
    return np.nan_to_num(10 ** (np.array(dbm, dtype=float) / 10))


def load_mw(powers):
    """Uplink plus downlink per subchannel, of a grant or of a cell's part of a plan."""
    return milliwatts(powers["uplink_dbm"]) + milliwatts(powers["downlink_dbm"])


def powers(document):
    return document["uplink_dbm"], document["downlink_dbm"]


class NetworkApi:
    """One network's routes. Each call checks that it succeeded and returns the JSON."""

    def __init__(self, http, name):
        self.http, self.name, self.path = http, name, f"/v1/networks/{name}"

    def call(self, method, path="", body=None):
        response = self.http.request(method, self.path + path, json=body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def get(self, path=""):
        return self.call("GET", path)

    def load(self, document):
        return self.call("PUT", "/snapshot", document)

    def change(self, **changes):
        return self.call("PUT", "", self.get() | changes)

    def plan(self):
        return self.call("POST", "/plans")

    def report(self, cell, **changes):
        self.call("POST", f"/cells/{cell}/reports", report(**changes))

    def token(self, cell):
        return self.call("POST", f"/cells/{cell}/token")["token"]

    def heartbeat(self, cell, applied=None, wait_s=0):
        body = {"applied_grant": applied and applied["grant"], "wait_s": wait_s}
        return self.call("POST", f"/cells/{cell}/heartbeat", body)

    def settle(self, cell):
        """The grant of a cell that has taken and acknowledged it."""
        return self.heartbeat(cell, self.heartbeat(cell))

    def status(self):
        return self.get("/status")

    def await_plan(self, version, timeout_s=90):
        return eventually(lambda: self.get(f"/plans/{version}"), timeout_s)
