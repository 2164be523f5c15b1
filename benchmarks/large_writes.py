"""An operator's work at the size limits, and how long another network's heartbeats wait meanwhile.

python -m benchmarks.large_writes
"""

import json
import tempfile
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

from tests.support.documents import NetworkApi, config, report, settings, snapshot
from tests.support.processes import RedisServer, Server

IDS = [f"cell-{index:05}" for index in range(20_000)]


def full_snapshot() -> bytes:
    """32 million values in nearly 256 MiB. They are off the 0.01 dB grid, so each takes eight bytes in the store."""
    gains_db = np.random.default_rng(0).uniform(-99, -60, 400).round(3).tolist()
    spectra = dict.fromkeys(("gain_db", "self_interference_db", "macro_gain_db", "background_dbm"), gains_db)
    rest = json.dumps({"config": config(), "report": spectra}, separators=(",", ":"))[1:]
    cells = ",".join(f'{{"id":"{cell}",{rest}' for cell in IDS)
    return f'{{"network":{json.dumps(settings(subchannels=400))},"cells":[{cells}]}}'.encode()


def manifest(ids: list[str], **defaults: object) -> bytes:
    cells = {cell: {"x_m": index} for index, cell in enumerate(ids)}
    return json.dumps(
        {"network": settings(subchannels=400), "cell_defaults": config(**defaults), "cells": cells}
    ).encode()


def steps() -> list[tuple[str, str, str, bytes | None]]:
    return [
        ("apply 20,000 cells", "PUT", "/manifest", manifest(IDS)),
        ("the same again", "PUT", "/manifest", manifest(IDS)),
        ("export them", "GET", "/manifest", None),
        ("make their tokens", "POST", "/tokens", b"{}"),
        ("list 1,000", "GET", "/cells?limit=1000", None),
        ("import 3 MB", "PUT", "/snapshot", json.dumps(snapshot(IDS, subchannels=400)).encode()),
        ("change subchannels", "PATCH", "", b'{"subchannels": 399}'),
        ("import 32 million values", "PUT", "/snapshot", full_snapshot()),
        ("block 399 in each cell", "PUT", "/manifest", manifest(IDS, blocked_subchannels=[*range(399)])),
        ("prune 10,000", "PUT", "/manifest?prune=true", manifest(IDS[:10_000])),
        ("delete the network", "DELETE", "", None),
    ]


def keep_beating(server: Server, waits_s: list[float], stop: threading.Event) -> None:
    with httpx.Client(base_url=server.url, headers=server.http.headers, timeout=120) as http:
        small = NetworkApi(http, "small")
        small.load(snapshot())
        small.call("POST", "/cells/a/reports", report())
        while not stop.wait(0.05):
            started_s = time.monotonic()
            small.heartbeat("a")
            waits_s.append(time.monotonic() - started_s)


def main() -> None:
    waits_s: list[float] = []
    stop, work = threading.Event(), steps()
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder) / "redis") as store,
        Server(folder, "--no-worker", "--redis-url", store.url) as server,
    ):
        beating = threading.Thread(target=keep_beating, args=(server, waits_s, stop))
        beating.start()
        print(
            f"{'':26}{'status':>7}{'took, s':>9}{'longest script, s':>19}{'longest heartbeat, s':>22}{'API, MiB':>10}"
        )
        try:
            for name, method, path, body in work:
                store.client.slowlog_reset()
                started_s, first = time.monotonic(), len(waits_s)
                reply = server.http.request(method, f"/v1/networks/large{path}", content=body, timeout=900)
                took_s = time.monotonic() - started_s
                time.sleep(0.5)
                script_s = max((entry["duration"] / 1e6 for entry in store.client.slowlog_get(128)), default=0)
                wait_s, mib = (
                    max(waits_s[first:], default=np.nan),
                    psutil.Process(server.popen.pid).memory_info().rss >> 20,
                )
                print(f"{name:26}{reply.status_code:7}{took_s:9.1f}{script_s:19.2f}{wait_s:22.2f}{mib:10}", flush=True)
        finally:
            stop.set()
            beating.join()


if __name__ == "__main__":
    main()
