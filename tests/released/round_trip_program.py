"""Reads with any release's client, and writes back what it understood.

Usage: round_trip_program.py URL OPERATOR_TOKEN NETWORK SNAPSHOT_FILE. The file stands for the controller's answer.
"""

import asyncio
import json
import sys
from pathlib import Path

import httpx

import densecell_client
from densecell_client import Client


async def main(url, token, network, file):
    answer = httpx.MockTransport(lambda _: httpx.Response(200, content=Path(file).read_bytes()))
    async with Client(url, token, timeout_s=60) as operator, Client(url, token, transport=answer) as canned:
        await operator.put_network(network, await operator.get_network(network))
        for cell in [cell async for cell in operator.cells(network)]:
            await operator.put_cell(network, cell.id, cell.model_copy(update={"x_m": 9.0}))
        plan = await operator.get_plan(network)
        await operator.get_snapshot(network, plan.version)
        await operator.put_snapshot(network, await canned.get_snapshot(network, plan.version))
    print(json.dumps({"library": densecell_client.__file__}))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
