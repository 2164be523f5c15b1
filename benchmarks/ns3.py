"""The controller on ns-3's LTE stack, beside what an operator can do without it: `make ns3-benchmark`."""

import argparse
import asyncio
import sys
from pathlib import Path

from benchmarks import ns3_traffic
from densecell.supervision.own_server import own_server
from densecell_client.messages.requests import DownlinkShape, ObjectiveName
from examples.ns3.baselines import equal_shares, full_reuse, hard_reuse
from examples.ns3.bridge import controlled
from examples.ns3.options import add_world_options, within
from examples.ns3.outcome import Outcome, Summary, summarise, table
from examples.ns3.world import draw_world

FULL, SUM, FAIR = "full reuse, scaled to the limit", "`masked`, sum rate", "`masked`, fair"
BASELINES = {FULL: full_reuse, "equal shares of the limit": equal_shares, "ns-3's hard frequency reuse": hard_reuse}
CONTROLLED: dict[str, tuple[ObjectiveName, DownlinkShape]] = {
    SUM: ("sum_rate", "masked"),
    FAIR: ("proportional_fair", "masked"),
    "`carrier`, sum rate": ("sum_rate", "carrier"),
    "`carrier`, fair": ("proportional_fair", "carrier"),
}


async def run(options: argparse.Namespace) -> dict[str, list[Outcome]]:
    outcomes: dict[str, list[Outcome]] = {name: [] for name in (*BASELINES, *CONTROLLED)}
    async with own_server() as server:
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            case = draw_world(options.cells, seed), options.limit_dbm, options.duration_ms
            for name, baseline in BASELINES.items():
                outcomes[name].append(await asyncio.to_thread(baseline, *case))
            for name, (objective, shape) in CONTROLLED.items():
                outcomes[name].append(await controlled(server.url, server.token, *case, objective, shape))
            sums = " ".join(f"{each[-1].cell_bps.sum() / 1e6:.1f}" for each in outcomes.values())
            print(f"seed {seed}, Mbit/s by method: {sums}", file=sys.stderr)
    return outcomes


def targets(methods: dict[str, Summary]) -> dict[str, bool]:
    full, best, fair = methods[FULL], methods[SUM], methods[FAIR]
    errors = [each.planned_bps / each.delivered_bps - 1 for each in (best, fair) if each.planned_bps is not None]
    return {
        "the probe is never over the limit": all(each.over_limit_db <= 0 for each in methods.values()),
        "sum rate: at least 12% more than full reuse": best.delivered_bps >= 1.12 * full.delivered_bps,
        "fair: no empty cell": not fair.empty_cells,
        "fair: a sum no lower than full reuse": fair.delivered_bps >= full.delivered_bps,
        "fair: a 5th percentile above full reuse": fair.fifth_percentile_bps > full.fifth_percentile_bps,
        f"planned is within 30% of delivered ({errors[0]:+.0%}, {errors[1]:+.0%})": max(map(abs, errors)) <= 0.3,
    }


def compare(options: argparse.Namespace) -> dict[str, bool]:
    """Prints the figures, and returns whether each target is met."""
    outcomes = asyncio.run(run(options))
    methods = {name: summarise(each) for name, each in outcomes.items()}
    print(table(methods, methods[FULL]), end="\n\n")
    for name in CONTROLLED:
        pairs = zip(outcomes[name], outcomes[FULL], strict=True)
        gains = [ours.cell_bps.sum() / full.cell_bps.sum() - 1 for ours, full in pairs]
        print(f"{name}: from {min(gains):+.0%} to {max(gains):+.0%} against full reuse, by world")
    return targets(methods)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ns3", description=__doc__)
    add_world_options(parser)
    parser.add_argument("--seeds", type=within(int, 1, 1000), default=16, help="how many worlds (16)")
    parser.add_argument("--first-seed", type=within(int, 0, 2**32), default=1)
    parser.add_argument(
        "--load-bps",
        type=within(float, 100_000, 1_000_000_000),
        help="the mean traffic of all users together, who then download files and hand over; the defaults become "
        "{seeds} worlds of {cells} cells, for {duration_ms} ms".format(**ns3_traffic.DEFAULTS),
    )
    parser.add_argument("--snapshots", type=Path, help="with --load-bps: a folder for each world's last snapshot")
    if (options := parser.parse_args()).load_bps:
        parser.set_defaults(**ns3_traffic.DEFAULTS)
        verdicts = ns3_traffic.compare(parser.parse_args())
    elif options.snapshots:
        parser.error("--snapshots needs --load-bps")
    else:
        verdicts = compare(options)
    for target, met in verdicts.items():
        print(f"{'met' if met else 'MISSED':6}  {target}")
    sys.exit(not all(verdicts.values()))


if __name__ == "__main__":
    main()
