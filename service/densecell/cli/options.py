"""Options that several commands share, and the operator's token."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from densecell_client import Client, InvalidInputError

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_DATA_DIR = Path("densecell-data")
TOKEN_VARIABLE = "DENSECELL_OPERATOR_TOKEN"
TOKEN_FILE = "operator-token"

Url = Annotated[str, typer.Option(envvar="DENSECELL_URL", help="The controller's address.")]
NetworkId = Annotated[str, typer.Option(envvar="DENSECELL_NETWORK", help="The network's id.")]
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


def find_operator_token(data_dir: Path) -> str | None:
    if (token := os.environ.get(TOKEN_VARIABLE)) is not None:
        return token.strip()
    try:
        return (data_dir / TOKEN_FILE).read_text("utf-8-sig").strip()
    except FileNotFoundError:
        return None
    except (OSError, UnicodeError) as error:
        raise InvalidInputError(f"cannot read '{data_dir / TOKEN_FILE}': {error}") from error


def operator_client(url: str, data_dir: Path, ca_file: Path | None) -> Client:
    if (token := find_operator_token(data_dir)) is None:
        raise InvalidInputError(f"no operator token: set {TOKEN_VARIABLE}, or give the server's folder as --data-dir")
    return Client(url, token, ca_file=ca_file)
