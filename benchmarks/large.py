"""Does a network at the size limits stall the others? `python -m benchmarks.large [NAME ...]`.

While each step runs, a cell of another network sends one heartbeat after another.
"""

import argparse
import json
import tempfile
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

from tests.support.documents import NetworkApi, config, settings, snapshot
from tests.support.processes import Server

SHAPES = {  # cells, subchannels, neighbours, and whether spectra are lists
    "wide": (20_000, 400, 0, False),
    "values": (20_000, 48, 29, True),
    "neighbors": (120, 512, 119, True),
}


def snapshot_json(cells, subchannels, neighbors, as_lists):
    random = np.random.default_rng(0)
    spectra = {
        mean_db: [
            json.dumps((mean_db + random.normal(0, 3, subchannels)).round(2).tolist(), separators=(",", ":"))
            for _ in range(97)
        ]
        for mean_db in (-60, -110, -130)
    }

    def cell_json(index):
        def spectrum(mean_db, salt=0):
            return spectra[mean_db][(index * 7 + salt) % 97] if as_lists else mean_db

        heard = ",".join(f'"c{(index + step) % cells}":{spectrum(-110, step)}' for step in range(1, neighbors + 1))
        own = f'"gain_db":{spectrum(-60)},"self_interference_db":-110,"macro_gain_db":{spectrum(-130)}'
        return f'{{"id":"c{index}","config":{json.dumps(config())},"report":{{{own},"neighbor_gain_db":{{{heard}}}}}}}'

    network = json.dumps(settings(subchannels=subchannels, bandwidth_hz=100e6, report_ttl_s=1e6))
    return f'{{"network":{network},"cells":[{",".join(map(cell_json, range(cells)))}]}}'.encode()


class Bystander(threading.Thread):
    """Times heartbeats, and notes each process's memory."""

    def __init__(self, server):
        super().__init__(daemon=True)
        self.server, self.done = server, threading.Event()
        self.slowest_s, self.refused, self.peak_mib = 0.0, 0, {}

    def run(self):
        with httpx.Client(base_url=self.server.url, headers=self.server.http.headers, timeout=60) as http:
            while not self.done.wait(0.05):
                started_s = time.monotonic()
                self.refused += not http.post("/v1/networks/small/cells/a/heartbeat", json={}).is_success
                self.slowest_s = max(self.slowest_s, time.monotonic() - started_s)
                self.note_memory()

    def note_memory(self):
        api = psutil.Process(self.server.popen.pid)
        for process in [api, *api.children(recursive=True)]:
            try:
                words, size_mib = " ".join(process.cmdline()), process.memory_info().rss >> 20
            except psutil.Error:
                continue
            is_helper = "_serve(" in words
            name = "store" if "valkey" in words else "worker" if " worker" in words else "API"
            name = ("parser" if process.ppid() == api.pid else "solver") if is_helper else name
            self.peak_mib[name] = max(self.peak_mib.get(name, 0), size_mib)


def run(name, folder):
    body = snapshot_json(*SHAPES[name])
    steps = [
        ("import", "PUT", "/snapshot", body),
        ("plan", "POST", "/plans", None),
        ("plan again", "POST", "/plans", None),
        ("import again", "PUT", "/snapshot", body),
        ("status", "GET", "/status", None),
        ("read the plan", "GET", "/plans/latest", None),
        ("export", "GET", "/snapshot", None),
        ("what-if", "POST", "/what-if", b'{"network": {"macro_limit_dbm": -97}}'),
        ("delete", "DELETE", "", None),
    ]
    print(f"{name}: {len(body) / 1e6:.0f} MB, cells, subchannels and neighbours {SHAPES[name][:3]}")
    with Server(folder) as server:
        small = NetworkApi(server.http, "small")
        small.load(snapshot(report_ttl_s=1e6))
        small.plan()
        for step, method, path, content in steps:
            bystander, started_s = Bystander(server), time.monotonic()
            bystander.start()
            with server.http.stream(method, f"/v1/networks/large{path}", content=content, timeout=600) as reply:
                for _ in reply.iter_raw():
                    pass
            took_s = time.monotonic() - started_s
            bystander.done.wait(1)
            bystander.done.set()
            bystander.join()
            memory = ", ".join(f"{part} {size}" for part, size in sorted(bystander.peak_mib.items()))
            beats = f"slowest heartbeat {bystander.slowest_s:.2f} s, {bystander.refused} refused"
            print(f"  {step:14}{reply.status_code} in {took_s:5.1f} s; {beats}; MiB: {memory}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SHAPES), help=f"of {', '.join(SHAPES)}; default all")
    for shape in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as scratch:
            run(shape, Path(scratch))
