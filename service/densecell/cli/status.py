"""`densecell status`: a network in the terminal."""

import asyncio
import json
from typing import TYPE_CHECKING, Annotated

import typer

from densecell.cli.options import DEFAULT_DATA_DIR, DEFAULT_URL, CaFile, DataDir, Url, operator_client
from densecell_client import InvalidInputError

if TYPE_CHECKING:
    from densecell_client import Client


def status(
    url: Url = DEFAULT_URL,
    network: Annotated[
        str | None,
        typer.Option(envvar="DENSECELL_NETWORK", help="The network's id.", show_default="the only one, or a list"),
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the API's status, with the network's id.")] = False,
) -> None:
    """Show alerts, whether the macro is safe, what is on the air, and which cells are short and why."""
    asyncio.run((_print_json if as_json else _show)(operator_client(url, data_dir, ca_file), network))


async def _print_json(client: "Client", network: str | None) -> None:
    """Always one network's, so that a script gets the same shape however many there are."""
    async with client:
        names = [network] if network is not None else [one.id async for one in client.networks()]
        if len(names) != 1:
            choice = f"choose one with --network: {', '.join(names)}" if names else "there is none yet"
            raise InvalidInputError(f"--json prints the status of one network; {choice}")
        now = await client.status(names[0])
    print(json.dumps({"network": names[0]} | now.model_dump(mode="json")))


async def _show(client: "Client", network: str | None) -> None:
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
