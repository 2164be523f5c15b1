"""What users with traffic get in the ray-traced city, with real agents under a real controller, against no controller.

Each method starts from all cells off, among the same users. Run from the repository's root: python -m benchmarks.city
"""

import argparse
import io

from densecell.supervision.fleet_run import connector, follow, run_until_signalled
from densecell.supervision.own_server import OwnServer, own_server
from densecell_emulator.fleet import Fleet
from densecell_emulator.outcomes import Observation
from densecell_emulator.parameters import CITY_LOAD_BPS
from densecell_emulator.registration import register
from densecell_emulator.scenarios import make_world
from densecell_emulator.traced import AnyWorld

SOLVERS, OBJECTIVES = ("wadpa", "dual", "joint"), ("sum_rate", "proportional_fair")
RATIOS = {
    "typical": "typical_user_bps",
    "tenth": "slowest_tenth_bps",
    "upload": "typical_upload_bps",
    "carried": "carried_share",
}


async def observe(server: OwnServer, world: AnyWorld, solver: str, objective: str, rounds: int) -> Observation:
    # A network of its own, since the grants of a deleted one count until their leases end.
    connect, network = connector(world, server.url), f"city-{solver}-{objective}"
    async with connect(server.token) as operator:
        await register(operator, network, world, choices={"solver": solver, "objective": objective})
        async with Fleet(operator, network, world, connect) as fleet:
            seen = await follow(fleet, rounds, io.StringIO())
        await operator.delete_network(network)
    return seen


def row(seen: Observation) -> str:
    ours, alone = seen.ours, seen.equal_shares
    ratios = "".join(f"{getattr(ours, name) / getattr(alone, name):9.2f}" for name in RATIOS.values())
    speeds = ", ".join(f"{getattr(alone, name) / 1e6:.1f}" for name in RATIOS.values() if name.endswith("_bps"))
    yardstick = f"{speeds} Mbit/s, {alone.carried_share:.0%}, {alone.macro_interference_dbm:.2f} dBm"
    return f"{ratios}{ours.handovers_per_user_minute:11.2f}{ours.macro_interference_dbm:12.2f}   {yardstick}"


async def compare(options: argparse.Namespace) -> None:
    world = make_world("city", seed=options.seed, world=options.world, load_bps=options.load_bps)
    print(f"{len(world.ids)} cells, {options.load_bps / 1e6:,.0f} Mbit/s. Means of {options.rounds} rounds.")
    print("The first four are ratios to equal shares of the limit. Handovers are for each user and minute.")
    print(f"{'solver  objective':<25}", *(f"{name:>8}" for name in RATIOS), " handovers  macro, dBm   equal shares")
    async with own_server() as server:
        for solver in options.solvers:
            for objective in OBJECTIVES:
                seen = await observe(server, world, solver, objective, options.rounds)
                print(f"{solver:<7} {objective:<17}{row(seen)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", help="a world file, in place of the city that ships")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--load-bps", type=float, default=CITY_LOAD_BPS)
    parser.add_argument("--seed", type=int, default=0, help="chooses the traffic")
    parser.add_argument("--rounds", type=int, default=4)
    run_until_signalled(compare(parser.parse_args()))
