"""Options that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from densecell.operator_token import TOKEN_VARIABLE, find_operator_token
from densecell_client import InvalidInputError

if TYPE_CHECKING:
    from densecell_client import Client

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_DATA_DIR = Path("densecell-data")

Url = Annotated[str, typer.Option(envvar="DENSECELL_URL", help="The controller's address.")]
NetworkId = Annotated[str, typer.Option(envvar="DENSECELL_NETWORK", help="The network's id.")]
ChosenNetwork = Annotated[
    str | None,
    typer.Option("--network", envvar="DENSECELL_NETWORK", help="The network's id.", show_default="the only one"),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Change nothing, and predict the effect on rates.")]
CaFile = Annotated[
    Path | None, typer.Option(envvar="DENSECELL_CA_FILE", help="Trust this CA certificate for an https address.")
]
DataDir = Annotated[
    Path,
    typer.Option(
        envvar="DENSECELL_DATA_DIR", help=f"The server's folder. Without {TOKEN_VARIABLE}, the token is kept there."
    ),
]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"],
    typer.Option(envvar="DENSECELL_LOG_LEVEL", help="debug also logs each read, report and heartbeat."),
]


SOLVE_TIMEOUT_S, HISTORY_PLANS, HISTORY_MIB = 60.0, 100, 128


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


SolveTimeoutS = Annotated[
    float,
    typer.Option(
        envvar="DENSECELL_SOLVE_TIMEOUT_S", min=0.1, callback=finite, help="A solver that runs longer is stopped."
    ),
]
HistoryPlans = Annotated[
    int, typer.Option(envvar="DENSECELL_HISTORY_PLANS", min=1, help="Most plans kept for a network.")
]
HistoryMib = Annotated[
    int, typer.Option(envvar="DENSECELL_HISTORY_MIB", min=1, help="Most MiB of plans and inputs kept for a network.")
]


def operator_client(url: str, data_dir: Path, ca_file: Path | None) -> "Client":
    from densecell_client import Client

    if (token := find_operator_token(data_dir)) is None:
        raise InvalidInputError(f"no operator token: set {TOKEN_VARIABLE}, or give the server's folder as --data-dir")
    return Client(url, token, ca_file=ca_file)


async def chosen_network(client: "Client", network: str | None) -> str:
    names = [network] if network is not None else [one.id async for one in client.networks()]
    if len(names) != 1:
        found = f"there are several networks ({', '.join(names[:10])})" if names else "there is no network yet"
        raise InvalidInputError(f"{found}, so name one with --network")
    return names[0]
