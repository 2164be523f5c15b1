"""`densecell apply`: make a network what a manifest says."""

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
from densecell_client import RefusedError


def apply(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A manifest, as YAML or JSON; - for standard input.")],
    dry_run: DryRun = False,
    prune: Annotated[bool, typer.Option("--prune", help="Delete the cells that the file does not list.")] = False,
    url: Url = DEFAULT_URL,
    network: ChosenNetwork = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Make a network's settings and cells what a file says, all or nothing, and show what changes."""
    from densecell.documents.manifests.files import read_manifest_file
    from densecell.terminal.changes import applied_lines, printable, some

    source = read_manifest_file(file)
    manifest = source.manifest()

    async def run() -> None:
        async with operator_client(url, data_dir, ca_file) as client:
            name = await chosen_network(client, network)
            try:
                applied = await client.put_manifest(name, manifest, dry_run=dry_run, prune=prune)
            except RefusedError as error:
                raise (source.error(error.field, error.detail) if error.field else error) from None
        print(*map(printable, applied_lines(name, applied, dry_run)), sep="\n")
        if applied.unlisted_cells:
            print(
                printable(
                    f"Not in the file, and left as they are: {some(applied.unlisted_cells)}. --prune deletes them."
                )
            )

    asyncio.run(run())
