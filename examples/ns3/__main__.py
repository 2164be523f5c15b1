"""One world on ns-3, with full reuse and then under a throwaway controller: `make ns3`."""

import argparse
import asyncio
import sys
from typing import get_args

from densecell.supervision.own_server import own_server
from densecell_client import DensecellError
from densecell_client.messages.requests import DownlinkShape, ObjectiveName
from examples.ns3.baselines import full_reuse
from examples.ns3.bridge import controlled
from examples.ns3.options import add_world_options, within
from examples.ns3.outcome import Summary, summarise, table
from examples.ns3.world import draw_world


async def _compare(options: argparse.Namespace) -> dict[str, Summary]:
    case = draw_world(options.cells, options.seed), options.limit_dbm, options.duration_ms
    print(f"Running {options.cells} cells on ns-3 with full reuse.", file=sys.stderr)
    methods = {"full reuse": summarise([await asyncio.to_thread(full_reuse, *case)])}
    print("Starting the controller. The first start compiles the solvers, which can take a minute.", file=sys.stderr)
    async with own_server() as server:
        for objective in get_args(ObjectiveName):
            print(f"Running them with their agents, for {objective}.", file=sys.stderr)
            outcome = await controlled(server.url, server.token, *case, objective, options.shape)
            methods[f"joint, {objective}"] = summarise([outcome])
    return methods


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.ns3", description=__doc__)
    add_world_options(parser)
    parser.add_argument("--seed", type=within(int, 0, 2**32), default=1, help="picks the world (1)")
    shapes = [shape for shape in get_args(DownlinkShape) if shape != "free"]
    parser.add_argument("--shape", choices=shapes, default="masked", help="what the eNBs may send (masked)")
    try:
        methods = asyncio.run(_compare(parser.parse_args()))
    except* DensecellError as errors:
        sys.exit(f"Error: {errors.exceptions[0]}")
    except* KeyboardInterrupt:
        sys.exit(130)
    print(table(methods, methods["full reuse"]))
    if any(summary.over_limit_db > 0 for summary in methods.values()):
        sys.exit("Error: the probe heard more than the limit")


if __name__ == "__main__":
    main()
