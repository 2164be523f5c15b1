"""Networks built so that it is known which cell is short, and why."""

from tests.support.documents import config, report, settings
from tests.support.processes import eventually


def cell(name, x_m=None, y_m=0, own=None, **reported):
    place = {} if x_m is None else {"x_m": x_m, "y_m": y_m}
    return {"id": name, "config": config(**place, **(own or {})), "report": report(**reported)}


def network_of(cells, **changes):
    lasting = {"report_ttl_s": 3600, "lease_s": 3600}  # however long the browser takes
    return {"format_version": 1, "network": settings(**lasting | changes), "cells": cells}


def campus(**changes):
    """`gate` is close to the macro and far short. `shed` has a tiny budget and is a little short. The rest are fine."""
    faint = {"max_downlink_dbm": -10, "max_uplink_dbm": None, "min_downlink_bps": 50e6}
    cells = [
        cell("atrium", -200, 150, {"min_downlink_bps": 1e6}),
        cell("gate", 30, 40, {"min_downlink_bps": 100e6}, macro_gain_db=-80),
        cell("lobby", 200, 40),
        cell("shed", -200, -150, faint, macro_gain_db=-140),
    ]
    return network_of(cells, **changes)


def crowd(cells, **changes):
    """The rate falls as the number rises."""
    return network_of([cell(f"c{n}", n % 7 * 20, n // 7 * 20, gain_db=-50 - n / 2) for n in range(cells)], **changes)


def publish(network, document):
    network.load(document)
    return network.plan()


def every_state(network):
    """`live` is on the air, and `gone` was until its lease ran out. The two that ask for a rate cannot be short."""
    wants = {"min_downlink_bps": 1e6}
    cells = [
        cell("empty", 0, 50, wants, users=0),
        cell("gone", 50),
        cell("live", -50),
        cell("parked", 0, -50, wants | {"enabled": False}),
    ]
    publish(network, network_of(cells, lease_s=1))
    network.heartbeat("gone")
    network.change(lease_s=3600)
    eventually(lambda: network.status()["offline_cells"] == ["gone"])
    network.settle("live")


def part(plan, name):
    return next(cell for cell in plan["cells"] if cell["id"] == name)
