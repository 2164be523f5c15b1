"""`densecell events`: who changed what."""

import asyncio
from typing import Annotated

import typer

from densecell.cli.options import (
    DEFAULT_DATA_DIR,
    DEFAULT_URL,
    CaFile,
    ChosenNetwork,
    DataDir,
    Url,
    chosen_network,
    operator_client,
)


def events(
    limit: Annotated[int, typer.Option(min=1, help="Most events to show.")] = 20,
    service: Annotated[
        bool, typer.Option("--service", help="Show named tokens, and networks that were created or deleted.")
    ] = False,
    url: Url = DEFAULT_URL,
    network: ChosenNetwork = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Show who changed what, and when alerts started and ended, newest first."""
    from densecell.terminal.changes import event_lines, printable

    async def run() -> None:
        async with operator_client(url, data_dir, ca_file) as client:
            shown = 0
            async for event in client.events(None if service else await chosen_network(client, network)):
                print(*map(printable, event_lines(event, service)), sep="\n")
                if (shown := shown + 1) == limit:
                    return
            if not shown:
                print("No events yet.")

    asyncio.run(run())
