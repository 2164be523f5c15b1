"""`densecell token`: makes, lists and revokes tokens."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from densecell_client import InvalidInputError
from densecell_client.messages.operations import Role

if TYPE_CHECKING:
    from densecell_client import Client

app = typer.Typer(help="Make, list and revoke tokens: named ones, cells' and the macro's.", no_args_is_help=True)


def _run(client: "Client", work: Callable[["Client"], Awaitable[None]]) -> None:
    async def run() -> None:
        async with client:
            await work(client)

    asyncio.run(run())


@app.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Who or what holds it. Events carry this name.")],
    role: Annotated[
        Role, typer.Option(help="A viewer may read, and ask what-ifs. An operator may do everything.")
    ] = "viewer",
    url: Url = DEFAULT_URL,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Make a token for a person or a program, and print it. It is shown only this once."""

    async def work(client: "Client") -> None:
        print(await client.create_named_token(name, role))

    _run(operator_client(url, data_dir, ca_file), work)


@app.command()
def cells(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Gets a line for each cell: its id and its token. Other lines stay.")
    ],
    ids: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CELL]...", help="Their old tokens stop working.", show_default="those without a token"
        ),
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="For every cell. The old tokens stop working.")] = False,
    url: Url = DEFAULT_URL,
    network: ChosenNetwork = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Make tokens for many cells in one go, into a file that only you can read."""
    from densecell.documents.token_files import token_file
    from densecell.terminal.changes import counted

    if every and ids:
        raise InvalidInputError("give cells or --all, not both")

    async def work(client: "Client") -> None:
        name = await chosen_network(client, network)
        holders = await client.token_holders(name)
        with token_file(output) as tokens:
            made = await client.create_tokens(name, holders.cells + holders.cells_without if every else ids or None)
            tokens |= made
        if made:
            print(f"Wrote {counted(len(made), 'new token')} to {output}.")
        else:
            print("No cell is without a token. To replace some, name the cells or give --all.")

    _run(operator_client(url, data_dir, ca_file), work)


@app.command()
def macro(
    url: Url = DEFAULT_URL, network: ChosenNetwork = None, data_dir: DataDir = DEFAULT_DATA_DIR, ca_file: CaFile = None
) -> None:
    """Make the token for the macro's reports, and print it. The last one stops working."""

    async def work(client: "Client") -> None:
        print(await client.create_macro_token(await chosen_network(client, network)))

    _run(operator_client(url, data_dir, ca_file), work)


@app.command("list")
def list_tokens(
    url: Url = DEFAULT_URL,
    network: Annotated[
        str | None, typer.Option(envvar="DENSECELL_NETWORK", help="The network's id.", show_default="all")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Show the named tokens, and which cells have none."""
    from densecell.terminal.changes import counted, printable, some

    async def work(client: "Client") -> None:
        named = [token async for token in client.named_tokens()]
        width = max((len(token.name) for token in named), default=0)
        lines = [
            f"{token.name:{width}}  {token.role:8}  made by {token.created_by} on {token.created_at:%Y-%m-%d}"
            for token in named
        ] or ["No named tokens."]
        for name in [network] if network is not None else [one.id async for one in client.networks()]:
            found = await client.token_holders(name)
            without = f"; none for {some(found.cells_without)}" if found.cells_without else ""
            lines.append(
                f"{name}: tokens for {counted(len(found.cells), 'cell')}{' and the macro' * found.macro}{without}"
            )
        print(*map(printable, lines), sep="\n")

    _run(operator_client(url, data_dir, ca_file), work)


@app.command()
def revoke(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A named token.")] = None,
    cell: Annotated[str | None, typer.Option(help="This cell's token.")] = None,
    of_macro: Annotated[bool, typer.Option("--macro", help="The macro's token.")] = False,
    url: Url = DEFAULT_URL,
    network: ChosenNetwork = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Revoke a token. It stops working at once, on every replica."""
    if (name is not None) + (cell is not None) + of_macro != 1:
        raise InvalidInputError("say which token, in one way: by its name, with --cell ID, or with --macro")

    async def work(client: "Client") -> None:
        if name is not None:
            await client.revoke_named_token(name)
        elif cell is not None:
            await client.revoke_token(await chosen_network(client, network), cell)
        else:
            await client.revoke_macro_token(await chosen_network(client, network))
        print("Revoked.")

    _run(operator_client(url, data_dir, ca_file), work)
