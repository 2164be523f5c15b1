"""What a cell costs the service, on loopback, with an fsync on every write: `python -m benchmarks.load [NAME ...]`."""

import argparse
import asyncio
import random
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import redis
import uvloop

from benchmarks.fleets import PERIOD_S, allow_many_connections, populate, running, settled, status_when
from tests.support.documents import config
from tests.support.processes import Server


async def soak(folder, cells=2000, minutes=5):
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

        before_s, started_s, visits = cpu_s(), time.monotonic(), come_and_go()
        print("seconds  plans  API MiB  planner MiB  store MiB  of it data")
        async with running(fleet, start_within_s=PERIOD_S, fading_db=0.5):
            for elapsed_s in range(30, 60 * minutes + 1, 30):
                for _ in range(3):
                    await asyncio.gather(asyncio.sleep(10), asyncio.to_thread(next, visits))
                api, solver, held = (sum(one.memory_info().rss for one in group) >> 20 for group in groups())
                plans, data = (await asyncio.to_thread(network.status))["plan"]["version"], info()["used_memory"] >> 20
                print(f"{elapsed_s:7} {plans:6} {api:8} {solver:12} {held:10} {data:11}", flush=True)
                if time.monotonic() - started_s > elapsed_s + 30:
                    raise SystemExit(f"this machine cannot keep up with {cells} cells and their load")
        cores = (cpu_s() - before_s) / (time.monotonic() - started_s)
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
    history = sum(sizes.pop(part, 0) for part in ("documents", "inputs", "pieces", "summaries"))
    print(f"store bytes per cell: {sum(sizes.values()) // cells} live, and {history // cells} for each plan kept")


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (sizing, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(benchmarks), help=f"of {', '.join(benchmarks)}; default all")
    allow_many_connections()
    random.seed(0)
    for name in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as scratch:
            uvloop.run(benchmarks[name](Path(scratch)))
