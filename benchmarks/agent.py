"""Algorithm 3 against the exact optimum, and the memory of an agent process.

Run from the repository's root: python -m benchmarks.agent
"""

import argparse
import asyncio
import functools
import itertools
import os
import signal
import sys
import sysconfig
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from densecell_client import Grant, Measurement
from densecell_client.channels import read_measurement, to_db
from densecell_client.scheduling.rounds import Rounds
from tests.agent.cells import FAMILIES, draw_cell, optimum
from tests.agent.controller import TOKEN, Controller, until
from tests.agent.wants import draw_demand, most_carried, user_rates

FIRST_SEED = 1000  # the tests use the seeds from 0
GAP = 2e-3


def best_cpu_time_s(call: Callable[[], object]) -> float:
    times_s = []
    for _ in range(5):
        started_s = time.process_time()
        call()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def compare(name: str, family: dict[str, float], draws: int) -> None:
    shares, times_s, exact_s, scaled = [], [], [], 0
    for seed in range(FIRST_SEED, FIRST_SEED + draws):
        cell = draw_cell(seed, **family)
        started_s = time.process_time()
        bound = optimum(cell, gap=GAP)
        exact_s.append(time.process_time() - started_s)
        times_s.append(best_cpu_time_s(cell.schedule))
        allocation = cell.schedule()
        is_scaled = bool((allocation.uplink_mw < cell.uplink_mw * (1 - 1e-6)).any())
        scaled += is_scaled
        if bound is not None and not is_scaled:  # scaling down can beat (36), which would flatter us
            shares.append(cell.sum_rate(allocation) / bound)
    share = f"{np.mean(shares):.2%} | {min(shares):.2%}" if shares else "- | -"
    speedup = f"{np.mean(exact_s) / np.mean(times_s):.0f}x" if shares else "-"
    times = f"{np.mean(times_s) * 1e3:.2f} | {max(times_s) * 1e3:.2f} | {speedup}"
    print(f"| {name} | {share} | {times} | {scaled} |", flush=True)


def compare_with_demand(users: int, draws: int) -> None:
    """The traffic that is carried when users want about one and a half times what equal shares give."""
    shares, times_s = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + draws):
        cell = draw_cell(seed, users=users)
        demand = draw_demand(seed, cell)
        times_s.append(best_cpu_time_s(functools.partial(cell.schedule, demand=demand)))
        carried = np.minimum(user_rates(cell.schedule(demand=demand), users), demand).sum()
        shares.append(carried / most_carried(cell, demand, gap=GAP))
    times = f"{np.mean(times_s) * 1e3:.2f} | {max(times_s) * 1e3:.2f}"
    print(f"| {users} | {np.mean(shares):.2%} | {min(shares):.2%} | {times} |", flush=True)


def time_with_everything(objective: str, users: int, draws: int) -> None:
    """From a measurement to a schedule, with the guard, what each user hears, `nr` and uplink limits."""
    times_s = []
    for seed in range(FIRST_SEED, FIRST_SEED + draws):
        cell, rng = draw_cell(seed, users=users, limit=6), np.random.default_rng(seed)
        measurement = Measurement(
            gain_db=to_db(cell.gain),
            self_interference_db=to_db(cell.self_interference),
            macro_gain_db=-120,
            noise_dbm=to_db(cell.noise_mw),
            max_user_uplink_dbm=to_db(cell.limit_mw),
            user_macro_gain_db=rng.normal(-120, 10, cell.gain.shape),
            user_interference_dbm=rng.normal(-80, 10, cell.gain.shape),
        )
        powers = {"uplink_dbm": to_db(cell.uplink_mw).tolist(), "downlink_dbm": to_db(cell.downlink_mw).tolist()}
        grant = Grant(**Controller(48).grant | powers, link_model="nr", objective=objective)
        channels = read_measurement(measurement, "lobby")

        def run(channels=channels, grant=grant) -> None:
            rounds = Rounds()
            rounds.begin(channels)
            rounds.schedule(grant, 0, channels.macro_gain_db)

        times_s.append(best_cpu_time_s(run))
    print(f"| `{objective}` | {users} | {np.mean(times_s) * 1e3:.2f} | {max(times_s) * 1e3:.2f} |", flush=True)


async def peak_memory_mb(reports: int) -> float:
    """Of a real `densecell-agent` with 30 users, 48 subchannels and 24 neighbours, against a scripted controller."""
    async with Controller(subchannels=48) as controller:
        process = await asyncio.create_subprocess_exec(
            Path(sysconfig.get_path("scripts"), "densecell-agent"),
            *("--url", controller.url, "--network", "net", "--cell", "lobby", "--log-level", "warning"),
            *("--radio", "tests.agent.radios:BusyRadio", "--report-interval-s", "0.01"),
            env={**os.environ, "DENSECELL_CELL_TOKEN": TOKEN},
        )
        try:
            await until(lambda: len(controller.reports) >= reports, timeout_s=120)
            status = Path(f"/proc/{process.pid}/status").read_text()
        finally:
            process.send_signal(signal.SIGTERM)
            await process.wait()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30, help="cells of each kind")
    draws = parser.parse_args().draws
    print(
        "| case | mean of optimum | worst of optimum | mean ms | worst ms | faster than the MILP | draws scaled down |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, family in FAMILIES.items():
        compare(name, family, draws)
    compare("limits of 0.9 shares, which cannot be kept", {"limit": 0.9}, draws)
    print("\n| users, with demand | mean of optimum | worst of optimum | mean ms | worst ms |" + "\n|" + " --- |" * 5)
    for users in (5, 30):
        compare_with_demand(users, draws)
    print("\n| objective | users | mean ms | worst ms |\n| --- | --- | --- | --- |")
    for objective, users in itertools.product(("sum_rate", "proportional_fair"), (5, 30)):
        time_with_everything(objective, users, draws)
    if sys.platform == "linux":
        print(f"\nagent process after 1,000 reports: {asyncio.run(peak_memory_mb(1000)):.0f} MB resident at its peak")


if __name__ == "__main__":
    main()
