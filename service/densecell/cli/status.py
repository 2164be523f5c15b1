"""`densecell status`: a network in the terminal."""

import asyncio
from typing import Annotated

import typer

from densecell.cli.options import DEFAULT_DATA_DIR, DEFAULT_URL, CaFile, DataDir, Url, operator_client
from densecell_client import Client


def status(
    url: Url = DEFAULT_URL,
    network: Annotated[
        str | None,
        typer.Option(envvar="DENSECELL_NETWORK", help="The network's id.", show_default="the only one, or a list"),
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Show whether the macro is safe, which cells are short, and why."""
    asyncio.run(_show(operator_client(url, data_dir, ca_file), network))


async def _show(client: Client, network: str | None) -> None:
    from densecell.terminal import status as status_text

    async with client:
        names = [network] if network is not None else [one.id async for one in client.networks()]
        if len(names) != 1:
            status_text.show_networks({name: await client.status(name) for name in names})
            return
        settings, now = await client.get_network(names[0]), await client.status(names[0])
        plan = await client.get_plan(names[0]) if now.plan else None
        configs = {cell.id: cell async for cell in client.cells(names[0])}
    status_text.show_network(names[0], settings, now, plan, configs)
