"""`densecell restore`: go back to an earlier plan's settings."""

import asyncio
from typing import Annotated

import typer

from densecell.cli.options import (
    DEFAULT_DATA_DIR,
    DEFAULT_URL,
    CaFile,
    ChosenNetwork,
    DataDir,
    DryRun,
    Url,
    chosen_network,
    operator_client,
)


def restore(
    plan: Annotated[
        int, typer.Argument(metavar="PLAN", min=1, help="The plan's number, as `densecell events` shows it.")
    ],
    dry_run: DryRun = False,
    url: Url = DEFAULT_URL,
    network: ChosenNetwork = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Put back an earlier plan's settings and configs, and plan for today's reports."""
    from densecell.terminal.changes import applied_lines, printable

    async def run() -> None:
        async with operator_client(url, data_dir, ca_file) as client:
            name = await chosen_network(client, network)
            applied = await client.restore_plan(name, plan, dry_run=dry_run)
        print(*map(printable, applied_lines(name, applied, dry_run)), sep="\n")

    asyncio.run(run())
