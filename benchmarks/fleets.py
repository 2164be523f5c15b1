"""Networks of light cells for the load benchmarks."""

import asyncio
import contextlib
import functools
import json
import resource

from benchmarks.light_cells import Connection, LightCell
from densecell_emulator import scenario
from tests.support.documents import NetworkApi

LEASE_S = 30
PERIOD_S = 10
_NEWER_FIELDS = {
    "network": {"link_model", "solver_plugin"},
    "cells": {
        "__all__": {
            "config": {"enabled", "downlink_shape", "min_subchannel_dbm", "max_subchannel_dbm", "wideband_control"}
        }
    },
}


def allow_many_connections():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 20_000), most_files))


@functools.cache
def urban(cells, seed=1):
    """Cells with 48 subchannels and 24 neighbours, at the density of 400 in the urban preset. Any release takes it."""
    snapshot = scenario("urban", cells=cells, seed=seed, radius_m=500 * (cells / 400) ** 0.5)
    bare = {"users": None, "knows_user_gains": False}
    listed = [cell.model_copy(update={"report": cell.report.model_copy(update=bare)}) for cell in snapshot.cells]
    return snapshot.model_copy(update={"cells": listed})


def load(server, cells, name="load", seed=1, **settings):
    snapshot, network = urban(cells, seed), NetworkApi(server.http, name)
    terms = snapshot.network.model_copy(update={"lease_s": LEASE_S, "report_ttl_s": 1000} | settings)
    body = snapshot.model_copy(update={"network": terms}).model_dump_json(exclude=_NEWER_FIELDS)
    server.http.put(f"{network.path}/snapshot", content=body).raise_for_status()
    server.http.post(f"{network.path}/plans").raise_for_status()
    return network


def populate(server, cells, name="load", **settings):
    network = load(server, cells, name, **settings)
    return network, [LightCell(network, cell, server.url) for cell in urban(cells, 1).cells]


@contextlib.asynccontextmanager
async def running(fleet, start_within_s=1, fading_db=0):
    """Any refusal or broken connection ends the benchmark with its error."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(cell.keep_reporting(PERIOD_S, fading_db)) for cell in fleet]
        tasks += [group.create_task(cell.keep_heartbeating(LEASE_S, start_within_s)) for cell in fleet]
        yield
        for task in tasks:
            task.cancel()


async def status_when(server, network, condition, every_s=0.01):
    with contextlib.closing(Connection(server.url)) as connection:
        async with asyncio.timeout(120):
            while True:
                status = json.loads(await connection.request("GET", f"{network.path}/status", server.token))
                if condition(status):
                    return status
                await asyncio.sleep(every_s)


def settled(status):
    return not status["unsettled_cells"]
