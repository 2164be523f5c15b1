"""What users and the macro get in the ray-traced city, with real agents under a real controller.

Run from the repository's root: python -m benchmarks.city
"""

import argparse

import numpy as np

from densecell.supervision.fleet_run import connector, run_until_signalled
from densecell.supervision.own_server import OwnServer, own_server
from densecell_emulator.fleet import Fleet, Observation
from densecell_emulator.registration import register
from densecell_emulator.scenarios import make_world
from densecell_emulator.snapshots import Choices
from densecell_emulator.traced import AnyWorld

NETWORK = "city"
WARM_UP_ROUNDS = 2  # until the agents' windows are full, and users have heard their neighbours
SOLVERS, OBJECTIVES = ("wadpa", "dual", "joint"), ("sum_rate", "proportional_fair")


async def observe(server: OwnServer, world: AnyWorld, choices: Choices, rounds: int) -> list[Observation]:
    connect = connector(world, server.url)
    async with connect(server.token) as operator:
        # A network of its own, since the grants of a deleted one count until their leases end.
        await register(operator, network := "-".join((NETWORK, *map(str, choices.values()))), world, choices=choices)
        async with Fleet(operator, network, world, connect) as fleet:
            seen = [await fleet.next_round() for _ in range(WARM_UP_ROUNDS + rounds)]
        await operator.delete_network(network)
    return seen


async def compare(options: argparse.Namespace) -> None:
    world = make_world("city", world=options.world)
    print(f"{len(world.ids)} cells and {world.user_counts.sum()} users. Means of {options.rounds} rounds.")
    print("solver  objective          planned  delivered  typical user  served  macro's least headroom")
    print("                            Gbit/s     Gbit/s        Mbit/s                              dB")
    async with own_server() as server:
        for solver in options.solvers:
            for objective in OBJECTIVES:
                seen = await observe(server, world, {"solver": solver, "objective": objective}, options.rounds)
                figures = [(s.planned_bps, s.delivered_bps, s.typical_user_bps, s.served_share) for s in seen]
                planned_bps, delivered_bps, typical_bps, served = np.array(figures[WARM_UP_ROUNDS:], float).mean(axis=0)
                headroom_db = min(s.macro_headroom_db for s in seen if s.macro_headroom_db is not None)
                print(
                    f"{solver:<7} {objective:<17} {planned_bps / 1e9:8.2f} {delivered_bps / 1e9:10.2f} "
                    f"{typical_bps / 1e6:13.1f} {served:7.0%} {headroom_db:23.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", help="a world file, in place of the city that ships")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--rounds", type=int, default=3)
    run_until_signalled(compare(parser.parse_args()))
