"""What the agents' `scheduled` statistic does to delivered capacity, with real agents under a real controller.

Both statistics run on the same channels, which are held still so that nothing else differs.
Run from the repository's root: python -m benchmarks.statistic
"""

import argparse
import asyncio
import itertools
import time

import numpy as np

from densecell.supervision.fleet_run import connector, require_success, run_until_signalled
from densecell.supervision.own_server import OwnServer, own_server
from densecell_client import Client
from densecell_client.agent.loops import DEFAULT_WINDOW, Statistic
from densecell_emulator.fleet import Fleet
from densecell_emulator.parameters import PRESETS, preset_parameters
from densecell_emulator.registration import register
from densecell_emulator.world import World

NETWORK = "statistic"
# The scheduled users depend on the plan and the plan on them, so let the agents' windows fill, then average a cycle.
REPLANS, COUNTED = 2 * DEFAULT_WINDOW, DEFAULT_WINDOW + 1
STILL = {"user_drift_db": 0.0, "neighbor_drift_db": 0.0, "macro_drift_db": 0.0}


async def fresh_reports(operator: Client) -> None:
    since_s = time.monotonic()
    while True:
        await asyncio.sleep(0.25)
        waited_s = time.monotonic() - since_s
        if max([cell.report_age_s async for cell in operator.cells(NETWORK)]) < waited_s:
            return


async def planned_and_delivered_bps(server: OwnServer, world: World, solver: str, statistic: Statistic) -> list[float]:
    connect = connector(world, server.url)
    async with connect(server.token) as operator:
        await register(operator, NETWORK, world)
        settings = await operator.get_network(NETWORK)
        await operator.put_network(NETWORK, settings.model_copy(update={"solver": solver, "replan_interval_s": None}))
        await operator.create_plan(NETWORK)
        async with Fleet(operator, NETWORK, world, connect, statistic=statistic) as fleet:
            rounds = [await fleet.observe()]
            for _ in range(REPLANS if statistic == "scheduled" else 0):  # the mean does not depend on the plan
                await fresh_reports(operator)
                await operator.create_plan(NETWORK)
                rounds.append(await fleet.observe())
        await operator.delete_network(NETWORK)
    for seen in rounds:
        require_success(seen)
    return np.mean([[seen.planned_bps, seen.ours.delivered_bps] for seen in rounds[-COUNTED:]], axis=0).tolist()


async def compare(cells: int, seeds: int) -> None:
    print(f"{cells} cells, {seeds} seeds")
    print("preset  solver  delivered Gbit/s    gain (lowest, highest seed)   delivered / planned")
    print("                  mean  scheduled                                  mean  scheduled")
    async with own_server() as server:
        for preset, solver in itertools.product(PRESETS, ("wadpa", "joint")):
            worlds = [World(preset_parameters(preset, cells=cells, seed=seed, **STILL)) for seed in range(seeds)]
            runs = [
                [await planned_and_delivered_bps(server, world, solver, statistic) for world in worlds]
                for statistic in ("mean", "scheduled")
            ]
            planned, delivered = np.moveaxis(np.array(runs), -1, 0)  # [statistic, seed]
            gain, (mean, scheduled) = delivered[1] / delivered[0] - 1, delivered.mean(axis=1) / 1e9
            ratio = (delivered / planned).mean(axis=1)
            print(
                f"{preset:<7} {solver:<7} {mean:6.1f} {scheduled:10.1f}   "
                f"{gain.mean():+6.1%} ({gain.min():+6.1%}, {gain.max():+6.1%}) {ratio[0]:12.3f} {ratio[1]:10.3f}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=50)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    run_until_signalled(compare(options.cells, options.seeds))
