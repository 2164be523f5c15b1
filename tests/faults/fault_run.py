"""Kills and freezes the service, its store and its agents at random, and audits what went on the air.

The radios are taken to have a watchdog: that of a killed or frozen agent goes on transmitting until its deadline.
"""

import contextlib
import json
import random
import signal
import sys
import threading
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import psutil

from tests.faults.cluster_faults import Cluster, ClusterSaboteur
from tests.faults.recording_radio import SUBCHANNELS, macro_gain_db
from tests.support.documents import NetworkApi, config, load_mw, settings
from tests.support.processes import Process, Server, eventually, import_path, is_running

LIMIT_DBM = -100
LEASE_S = 3


@dataclass
class Audit:
    faults: Counter
    plans: int
    instants: int  # at which some radio changed its powers
    instants_over_limit: int
    peak_of_limit: float
    acknowledged_writes: int
    lost_writes: int
    orphans: int
    failures: Counter  # of other kinds


def peaks_of_limit(folder):
    """For each instant at which a radio was told something, the fullest subchannel's share of the limit."""
    logs = sorted(Path(folder).glob("*.air"))
    entries = [(json.loads(line), cell) for cell, log in enumerate(logs) for line in log.read_text().splitlines()]
    gain = 10 ** (np.array([macro_gain_db(log.name.split(".")[0]) for log in logs]) / 10)
    caused_mw, until_s, peaks = np.zeros_like(gain), np.zeros(len(logs)), []
    for entry, cell in sorted(entries, key=lambda pair: pair[0]["at_s"]):
        caused_mw[cell], until_s[cell] = load_mw(entry) * gain[cell], entry["until_s"]
        peaks.append(caused_mw[until_s > entry["at_s"]].sum(axis=0).max() / 10 ** (LIMIT_DBM / 10))
    return np.array(peaks)


class Operator(threading.Thread):
    """Keeps moving the limit's shares between cells, and remembers each write that was acknowledged."""

    def __init__(self, server, cells, seed):
        super().__init__()
        self.http = httpx.Client(base_url=f"{server.url}/v1/networks/net", headers=server.http.headers, timeout=20)
        self.cells, self.random, self.done = cells, random.Random(seed), threading.Event()
        self.acknowledged = {}  # path -> what a GET must show

    def write(self, method, path, body=None):
        with contextlib.suppress(httpx.TransportError):
            if (response := self.http.request(method, path, json=body)).is_success:
                return response.json()
        return None

    def run(self):
        step = 0
        while not self.done.wait(0.2):
            step += 1
            if note := self.write("PUT", f"/cells/note-{step}", config(x_m=step)):
                self.acknowledged[f"/cells/note-{step}"] = note
            if step % 5 == 0:
                blocked = self.random.sample(range(SUBCHANNELS), SUBCHANNELS // 2)
                self.write("PUT", f"/cells/{self.random.choice(self.cells)}", config(blocked_subchannels=blocked))
                if plan := self.write("POST", "/plans"):
                    self.acknowledged[f"/plans/{plan['version']}"] = plan

    def lost_writes(self):
        with contextlib.closing(self.http):
            return sum(not self.http.get(path).json().items() >= was.items() for path, was in self.acknowledged.items())


class Saboteur:
    def __init__(self, server, agents, seed):
        self.server, self.agents, self.random = server, agents, random.Random(seed)
        self.faults, self.failures, self.seen = Counter(), Counter(), set()

    def freeze(self, processes):
        try:
            for process in processes:
                process.send_signal(signal.SIGSTOP)
            time.sleep(self.random.uniform(0.2, 1.5) * LEASE_S)
        finally:
            for process in processes:
                process.send_signal(signal.SIGCONT)

    def strike(self, fault):
        self.faults[fault] += 1
        self.seen.update(self.server.descendants())
        some = self.random.sample(self.agents, max(1, len(self.agents) // 10))
        if fault in {"kill store", "kill both"}:
            self.server.store_process().kill()
        if fault in {"kill service", "kill both"}:
            self.server.kill()
            self.server.start(wait=False)
        if fault == "kill agents":
            for agent in some:
                agent.kill()
                agent.start()
        if fault == "freeze agents":
            self.freeze([agent.popen for agent in some])
        if fault == "freeze service":
            self.freeze([self.server.popen])
        if fault == "freeze store":
            self.freeze([self.server.store_process()])
        self.server.wait_until_ready()
        time.sleep(self.random.uniform(0.1, 1) * LEASE_S)

    def run(self, rounds):
        kinds = [
            "kill service",
            "kill store",
            "kill both",
            "kill agents",
            "freeze service",
            "freeze store",
            "freeze agents",
        ]
        for fault in self.random.sample(kinds * rounds, len(kinds) * rounds):
            self.strike(fault)


def start_agent(stack, server, cell, token, folder, name=None):
    command = [Path(sys.executable).with_name("densecell-agent"), "--url", server.url, "--network", "net"]
    command += ["--cell", cell, "--radio", "tests.faults.recording_radio:RecordingRadio"]
    command += ["--radio-option", f"folder={folder}", "--radio-option", f"name={name or cell}"]
    command += ["--report-interval-s", "2", "--window", "1"]
    variables = {"DENSECELL_CELL_TOKEN": token} | import_path(Path(__file__).parents[2])
    return stack.enter_context(Process(command, folder / f"{name or cell}.log", variables))


def fault_run(folder, agents, rounds, seed, replicated=False):
    """Each round has every kind of fault once. Raises unless all agents settle before the faults and after them."""
    cells = [f"cell-{index:03}" for index in range(agents)]
    with contextlib.ExitStack() as stack:
        if replicated:
            server = Cluster(stack, folder)
        else:
            server = stack.enter_context(Server(folder, "--history-plans", "100000"))
        network = NetworkApi(server.http, "net")
        terms = {"subchannels": SUBCHANNELS, "macro_limit_dbm": LIMIT_DBM, "lease_s": LEASE_S, "solver": "joint"}
        network.call("PUT", "", settings(**terms, replan_interval_s=1, report_ttl_s=2 * LEASE_S))
        tokens = {cell: network.call("PUT", f"/cells/{cell}", config()) and network.token(cell) for cell in cells}
        processes = [start_agent(stack, server, cell, tokens[cell], folder) for cell in cells]

        def start_clone(own_stack, cell):
            start_agent(own_stack, server, cell, tokens[cell], folder, f"{cell}.clone")

        if replicated:
            saboteur = ClusterSaboteur(server, cells, start_clone, LEASE_S, seed)
        else:
            saboteur = Saboteur(server, processes, seed)

        def all_settled():
            status = network.status()
            return status["plan"] and status["plan"]["cells"] == agents and not status["unsettled_cells"]

        eventually(all_settled, 60 + 2 * agents)
        operator = Operator(server, cells, seed)
        operator.start()
        try:
            saboteur.run(rounds)
        finally:
            operator.done.set()
            operator.join()
        eventually(all_settled, 60 + agents)
        lost_writes, plans = operator.lost_writes(), network.status()["plan"]["version"]
        saboteur.seen.update(server.descendants())
    _, orphans = psutil.wait_procs(saboteur.seen, timeout=10)
    peaks = peaks_of_limit(folder)
    return Audit(
        faults=saboteur.faults,
        plans=plans,
        instants=len(peaks),
        instants_over_limit=int((peaks > 1).sum()),
        peak_of_limit=float(peaks.max()),
        acknowledged_writes=len(operator.acknowledged),
        lost_writes=lost_writes,
        orphans=sum(map(is_running, orphans)),
        failures=+saboteur.failures,
    )
