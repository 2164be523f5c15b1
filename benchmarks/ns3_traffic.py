"""The ns-3 benchmark with `--load-bps`: users who download files and hand over."""

import argparse
import asyncio
import sys

from densecell.supervision.own_server import own_server
from examples.ns3.baselines import common_level_dbm, equal_share_levels_dbm
from examples.ns3.traffic.outcome import Downloads, pooled, table
from examples.ns3.traffic.trial import Trial
from examples.ns3.world import draw_world

DEFAULTS = {"cells": 6, "seeds": 5, "duration_ms": 15_000}
EQUAL, FULL, OURS = "equal shares of the limit", "full reuse, scaled to the limit", "`carrier`, fair"
BASELINES = {EQUAL: equal_share_levels_dbm, FULL: common_level_dbm}


async def _run(trials: list[Trial], options: argparse.Namespace) -> dict[str, list[Downloads]]:
    outcomes: dict[str, list[Downloads]] = {name: [] for name in (*BASELINES, OURS)}
    async with own_server() as server:
        for trial in trials:
            for name, levels_dbm in BASELINES.items():
                outcome = await asyncio.to_thread(trial.at_levels, levels_dbm(trial.world, trial.limit_dbm))
                outcomes[name].append(outcome)
            outcome, snapshot = await trial.controlled(server.url, server.token)
            outcomes[OURS].append(outcome)
            if options.snapshots:
                (options.snapshots / f"ns3-{trial.world.seed}.json").write_text(snapshot.model_dump_json())
            speeds = " ".join(f"{each[-1].typical_bps / 1e6:.2f}" for each in outcomes.values())
            print(f"seed {trial.world.seed}, typical Mbit/s by method: {speeds}", file=sys.stderr)
    return outcomes


def compare(options: argparse.Namespace) -> dict[str, bool]:
    """Prints the figures, and returns whether each target is met."""
    worlds = [draw_world(options.cells, options.first_seed + index) for index in range(options.seeds)]
    trials = [Trial(world, options.limit_dbm, options.load_bps, options.duration_ms) for world in worlds]
    for trial in trials:
        if not trial.files or trial.files[-1][0] <= trial.settle_ms:
            sys.exit(f"Error: nobody asks for a file in world {trial.world.seed}; raise --load-bps or --duration-ms")
    if options.snapshots:
        options.snapshots.mkdir(parents=True, exist_ok=True)
    outcomes = asyncio.run(_run(trials, options))
    methods = {name: pooled(each) for name, each in outcomes.items()}
    equal, ours = methods[EQUAL], methods[OURS]
    print(table(methods, equal), end="\n\n")
    gains = [
        one.typical_bps / other.typical_bps - 1 for one, other in zip(outcomes[OURS], outcomes[EQUAL], strict=True)
    ]
    print(f"{OURS}: from {min(gains):+.0%} to {max(gains):+.0%} against equal shares, by world")
    return {
        "the probe is never over the limit": all(each.over_limit_db <= 0 for each in methods.values()),
        "the typical user is faster than with equal shares": ours.typical_bps > equal.typical_bps,
        "the slowest tenth is no slower": ours.tenth_bps >= equal.tenth_bps,
        "at least 99% as much is carried": ours.carried_bits >= 0.99 * equal.carried_bits,
    }
