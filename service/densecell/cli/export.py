"""`densecell export`: a network's settings and configs as a manifest."""

import asyncio
from typing import Annotated, Literal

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


def export(
    form: Annotated[Literal["yaml", "json"], typer.Option("--format", help="`apply` reads both.")] = "yaml",
    url: Url = DEFAULT_URL,
    network: ChosenNetwork = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Print a network's settings and cells, as a file that `apply` finds unchanged."""
    from densecell.documents.manifests.files import manifest_yaml

    async def run() -> None:
        async with operator_client(url, data_dir, ca_file) as client:
            manifest = await client.get_manifest(await chosen_network(client, network))
        print(manifest_yaml(manifest) if form == "yaml" else manifest.model_dump_json(indent=2) + "\n", end="")

    asyncio.run(run())
