"""The whole loop, side by side with an earlier release: `python -m benchmarks.loop [NAME ...]`.

Both run on loopback with an fsync on every write, by turns. The earlier one is installed from this clone's history.
"""

import argparse
import asyncio
import contextlib
import json
import random
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np
import uvloop

from benchmarks.fleets import LEASE_S, allow_many_connections, load, populate, running, settled, status_when
from benchmarks.light_cells import Connection
from tests.support.documents import NetworkApi
from tests.support.processes import Process, RedisServer, Server, eventually, free_port

FIRST_RELEASE = "3892297"
SEEDS = range(1, 5)


def install(commit, folder):
    """Returns its Python."""
    source, python = folder / "source", folder / "venv" / "bin" / "python"
    source.mkdir()
    archive = subprocess.run(["git", "archive", commit], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "-c", source / "constraints.txt", source], check=True)
    return python


def serve(python, folder, *options):
    server = Server(tempfile.mkdtemp(dir=folder), *options)
    server.command[0] = str(python)
    return server


async def side_by_side(title, measure, pythons, folder, turns=2):
    times_s = [[], []]
    for _ in range(turns):
        for side, python in enumerate(pythons):
            with serve(python, folder) as server:
                times_s[side] += await measure(server)
    before_s, now_s = map(np.median, times_s)
    print(f"{title}: {now_s:.3f} s against {before_s:.3f} s, {before_s / now_s:.2f} times as fast", flush=True)


async def report_to_plan(server, busy, trials=20):
    """Each trial's report raises a macro gain past the limit, and ends when the plan that it calls for is out."""
    network, fleet = populate(server, 400, replan_interval_s=0.1, solver="joint")
    times_s, latest = [], f"{network.path}/plans?limit=1"
    with contextlib.closing(Connection(server.url)) as connection:

        async def newest():
            return json.loads(await connection.request("GET", latest, server.token))["items"][0]

        async with running(fleet if busy else []):
            for cell in random.Random(0).sample(fleet, trials):
                await status_when(server, network, settled if busy else bool)
                await asyncio.sleep(random.uniform(0.3, 0.5))
                before = await newest()
                cell.shift(macro_gain_db=30)
                started_s = time.monotonic()
                await cell.send_report(connection)
                while (waited_s := time.monotonic() - started_s) < 3:  # else the old plan still fitted
                    if (await newest())["version"] > before["version"]:
                        times_s.append(waited_s)
                        break
                    await asyncio.sleep(0.005)
    return times_s


async def idle(pythons, folder):
    title = "400 cells, otherwise idle, report to published plan"
    await side_by_side(title, lambda server: report_to_plan(server, busy=False, trials=12), pythons, folder, turns=6)


async def busy(pythons, folder):
    title = "the same with the fleet reporting"
    await side_by_side(title, lambda server: report_to_plan(server, busy=True), pythons, folder)


async def settling(pythons, folder):
    """Plans alternate between two solvers, so nearly every cell has both cuts and raises."""

    async def measure(server):
        network, times_s = NetworkApi(server.http, "emulated"), []
        command = [*server.command[:3], "emulate", "--url", server.url, "--network", network.name, "--cells", 400]
        with Process(command, folder / "emulate.log", server.env):
            eventually(lambda: network.status()["plan"], 60)
            for solver in ("joint", "wadpa") * 4:
                await status_when(server, network, settled, every_s=0.05)
                network.change(solver=solver, replan_interval_s=None)
                plan = network.plan()
                await status_when(server, network, settled, every_s=0.05)
                times_s.append(time.time() - datetime.fromisoformat(plan["created_at"]).timestamp())
        return times_s

    await side_by_side("400 real agents in one process, plan to all settled", measure, pythons, folder)


async def _reports_per_s(url, fleet, seconds=3, connections=32):
    async def flood(cells):
        with contextlib.closing(Connection(url)) as connection:
            sent = 0
            while time.monotonic() < until_s:
                cell = cells[sent % len(cells)]
                cell.body = cell.bodies[cell.requests % 2]  # a changed macro gain is the costly case
                await cell.send_report(connection)
                sent += 1
            return sent

    until_s = time.monotonic() + seconds
    return sum(await asyncio.gather(*(flood(fleet[start::connections]) for start in range(connections)))) / seconds


async def reports(pythons, folder):
    shares = []
    for python in pythons:
        with (
            RedisServer(tempfile.mkdtemp(dir=folder)) as store,
            serve(python, folder, "--redis-url", store.url) as ours,
        ):
            (_, fleet), port = populate(ours, 400, macro_margin_db=1), free_port()
            for cell in fleet:
                first = cell.body
                cell.shift(macro_gain_db=0.3)
                cell.bodies = first, cell.body
            with Process([sys.executable, "-m", "benchmarks.bare_route", port, store.url], folder / "bare.log"):
                urls = f"http://127.0.0.1:{port}", ours.url
                eventually(lambda url=urls[0]: httpx.get(url))
                bare, real = np.median([[await _reports_per_s(url, fleet) for url in urls] for _ in range(5)], 0)
        shares.append(f"{real / bare:.0%} ({real:.0f} against {bare:.0f})")
    print(f"reports a second, of a bare route's: {shares[1]}; the earlier release {shares[0]}", flush=True)


def _plan_times_s(network, count):
    """The median time of a whole request for a plan, and of the solver in a what-if, where nothing runs beside it."""
    times_s = []
    for turn in range(count):
        network.change(lease_s=LEASE_S + 1 + turn)  # so that the planner can use nothing from its last turn
        started_s = time.monotonic()
        network.http.post(f"{network.path}/plans").raise_for_status()
        whole_s = time.monotonic() - started_s
        times_s.append(
            (whole_s, network.call("POST", "/what-if", {})["plan"]["solve_s"] if network.name != "large" else 0)
        )
    return np.median(times_s, axis=0)


async def solving(pythons, folder):
    """One stubborn cell can double a search, so each figure for 400 cells is the mean of several networks."""
    with serve(pythons[0], folder) as before, serve(pythons[1], folder) as now:
        terms, networks = {"solver": "joint", "replan_interval_s": None}, []
        for seed in SEEDS:
            sides = (before, "a"), (now, "a"), (now, "nr")
            networks += [load(server, 400, f"{name}-{seed}", seed, **terms) for server, name in sides]
            networks[-1].change(link_model="nr")
        networks += [load(server, 4000, "large", **terms) for server in (before, now)]
        times_s = np.median([[_plan_times_s(network, 3) for network in networks] for _ in range(4)], axis=0)
    (old, shannon, nr), solve_s = times_s[:-2].reshape(len(SEEDS), 3, 2).mean(axis=0).T
    old_large, large = times_s[-2:, 0]
    print(f"joint with shannon: {solve_s[1] / solve_s[0]:.2f} of the earlier release's {solve_s[0] * 1e3:.1f} ms")
    print(f"joint with nr: {solve_s[2] / solve_s[1]:.2f} times that, and {nr / shannon:.2f} for the whole plan")
    growth = f"{large / shannon:.1f} times ({shannon:.3f} to {large:.2f} s)"
    print(
        f"ten times the cells, stored reports to plan: {growth}; the earlier release {old_large / old:.1f}", flush=True
    )


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (idle, busy, settling, reports, solving)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(benchmarks), help=f"of {', '.join(benchmarks)}; default all")
    parser.add_argument("--commit", default=FIRST_RELEASE, help="the release to compare with")
    parser.add_argument("--python", help="one that has that release installed already")
    options = parser.parse_args()
    allow_many_connections()
    with tempfile.TemporaryDirectory() as scratch:
        both = options.python or install(options.commit, Path(scratch)), sys.executable
        for name in options.names:
            uvloop.run(benchmarks[name](both, Path(scratch)))
