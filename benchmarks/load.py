"""The service under load, on loopback, with an fsync on every write: `python -m benchmarks.load [NAME ...]`."""

import argparse
import asyncio
import contextlib
import json
import random
import resource
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np
import psutil
import redis
import uvloop

from benchmarks.light_cells import Connection, LightCell
from densecell_emulator import scenario
from tests.support.documents import NetworkApi, config
from tests.support.processes import DENSECELL, Process, RedisServer, Server, eventually, free_port

LEASE_S = 30
PERIOD_S = 10


def populate(server, cells, **settings):
    """Cells with 48 subchannels and 24 neighbours, at the density of 400 in the urban preset."""
    snapshot = scenario("urban", cells=cells, seed=1, radius_m=500 * (cells / 400) ** 0.5)
    network = NetworkApi(server.http, "load")
    terms = snapshot.network.model_copy(update={"lease_s": LEASE_S, "report_ttl_s": 120} | settings)
    body = snapshot.model_copy(update={"network": terms}).model_dump_json()
    server.http.put(f"{network.path}/snapshot", content=body).raise_for_status()
    network.plan()
    return network, [LightCell(network, cell, server.url) for cell in snapshot.cells]


@contextlib.asynccontextmanager
async def running(fleet, start_within_s=1, fading_db=0):
    """Any refusal or broken connection ends the benchmark with its error."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(cell.keep_reporting(PERIOD_S, fading_db)) for cell in fleet]
        tasks += [group.create_task(cell.keep_heartbeating(LEASE_S, start_within_s)) for cell in fleet]
        yield
        for task in tasks:
            task.cancel()


async def status_when(server, network, condition):
    with contextlib.closing(Connection(server.url)) as connection:
        async with asyncio.timeout(120):
            while True:
                status = json.loads(await connection.request("GET", f"{network.path}/status", server.token))
                if condition(status):
                    return status
                await asyncio.sleep(0.01)


def settled(status):
    return not status["unsettled_cells"]


def spread(times_s):
    return f"median {np.median(times_s):.2f} s, p95 {np.percentile(times_s, 95):.2f} s, of {len(times_s)}"


async def reports(folder):
    async def per_second(url, seconds=4, connections=32):
        async def flood(cells):
            with contextlib.closing(Connection(url)) as connection:
                sent = 0
                while time.monotonic() < until_s:
                    cell = cells[sent % len(cells)]
                    cell.body = bodies[cell][cell.requests % 2]  # a changed macro gain is the costly case
                    await cell.send_report(connection)
                    sent += 1
                return sent

        until_s = time.monotonic() + seconds
        return sum(await asyncio.gather(*(flood(fleet[start::connections]) for start in range(connections)))) / seconds

    with RedisServer(folder) as store, Server(folder, "--redis-url", store.url) as server:
        _, fleet = populate(server, 400, macro_margin_db=1)
        bodies, port = {}, free_port()
        for cell in fleet:
            first = cell.body
            cell.shift(macro_gain_db=0.3)
            bodies[cell] = first, cell.body
        with Process([sys.executable, "-m", "benchmarks.bare_route", port, store.url], folder / "bare.log"):
            bare_url = f"http://127.0.0.1:{port}"
            eventually(lambda: httpx.get(bare_url))
            bare, ours = np.median([[await per_second(bare_url), await per_second(server.url)] for _ in range(5)], 0)
    print(f"reports a second: {ours:.0f}, against {bare:.0f} for a bare route: {ours / bare:.0%}")


async def latency(folder):
    """Each trial's report raises a macro gain past the limit, and ends when a plan that fits it is out."""
    for solver in ("wadpa", "joint"):
        with Server(folder / solver) as server, contextlib.closing(Connection(server.url)) as connection:
            network, fleet = populate(server, 400, replan_interval_s=0.1, solver=solver)
            times_s = []
            async with running(fleet):
                for cell in random.sample(fleet, 40):
                    before = await status_when(server, network, settled)
                    await asyncio.sleep(random.uniform(0, 0.2))
                    cell.shift(macro_gain_db=30)
                    started_s = time.monotonic()
                    await cell.send_report(connection)
                    after = await status_when(server, network, lambda status: status["planned_headroom_db"] >= 0)
                    if after["plan"]["version"] > before["plan"]["version"]:  # else the old plan still fitted
                        times_s.append(time.monotonic() - started_s)
        print(f"400 cells, {solver}, report to published plan: {spread(times_s)}")


async def settling(folder):
    """Plans alternate between two solvers, so nearly every cell has both cuts and raises."""

    async def trials(network):
        times_s = []
        for solver in ("joint", "wadpa") * 8:
            await status_when(server, network, settled)
            await asyncio.to_thread(network.change, solver=solver, replan_interval_s=None)
            plan = await asyncio.to_thread(network.plan)
            await status_when(server, network, settled)
            times_s.append(time.time() - datetime.fromisoformat(plan["created_at"]).timestamp())
        return times_s

    with Server(folder) as server:
        network, fleet = populate(server, 400)
        async with running(fleet):
            print(f"400 cells, plan to all settled: {spread(await trials(network))}")
        network = NetworkApi(server.http, "emulated")
        command = [*DENSECELL, "emulate", "--url", server.url, "--network", network.name, "--cells", 400]
        with Process(command, folder / "emulate.log", server.env):
            eventually(lambda: network.status()["plan"], 60)
            print(f"the same with 400 real agents sharing one process: {spread(await trials(network))}")


async def soak(folder, cells=4000, minutes=5):
    """Macro gains fade within the margin, and a cell joins or leaves every 10 s, so that the history fills."""
    with Server(folder) as server:
        network, fleet = populate(server, cells, macro_margin_db=1)
        store, service = server.store_process(), psutil.Process(server.popen.pid)
        info = redis.Redis(unix_socket_path=str(server.data_dir / "store.sock")).info

        def groups():
            return [service], [child for child in service.children(recursive=True) if "python" in child.name()], [store]

        def cpu_s():
            return np.array([sum(sum(process.cpu_times()[:2]) for process in group) for group in groups()])

        def come_and_go():
            while True:
                network.call("PUT", "/cells/visitor", config())
                yield network.report("visitor")
                yield network.call("DELETE", "/cells/visitor")

        before_s, visits = cpu_s(), come_and_go()
        print("seconds  plans  API MiB  planner MiB  store MiB  of it data")
        async with running(fleet, start_within_s=PERIOD_S, fading_db=0.5):
            for elapsed_s in range(30, 60 * minutes + 1, 30):
                for _ in range(3):
                    await asyncio.gather(asyncio.sleep(10), asyncio.to_thread(next, visits))
                api, solver, held = (sum(one.memory_info().rss for one in group) >> 20 for group in groups())
                plans, data = (await asyncio.to_thread(network.status))["plan"]["version"], info()["used_memory"] >> 20
                print(f"{elapsed_s:7} {plans:6} {api:8} {solver:12} {held:10} {data:11}", flush=True)
        cores = (cpu_s() - before_s) / (60 * minutes)
    requests, lapses = sum(cell.requests for cell in fleet), sum(cell.lapses for cell in fleet)
    errors = server.log.read_text().count('"ERROR"')
    print(f"{cells} cells: {requests} requests, none refused; {lapses} lapsed leases; {errors} errors logged")
    print("cores used: API {:.2f}, planner {:.2f}, store {:.2f}".format(*cores))


async def sizing(folder, cells=2000):
    with Server(folder) as server:
        store = redis.Redis(unix_socket_path=str(server.data_dir / "store.sock"))
        network, fleet = populate(server, cells, replan_interval_s=None)
        async with running(fleet):
            await status_when(server, network, settled)
        sizes = {key.decode().split(":")[-1]: store.memory_usage(key, 0) for key in store.keys("densecell:net:*")}
    history = sum(sizes.pop(part) for part in ("documents", "inputs", "summaries"))
    print(f"store bytes per cell: {sum(sizes.values()) // cells} live, and {history // cells} for each plan kept")


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (reports, latency, settling, sizing, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(benchmarks), help=f"of {', '.join(benchmarks)}; default all")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 20_000), most_files))
    random.seed(0)
    for name in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as scratch:
            uvloop.run(benchmarks[name](Path(scratch)))
