"""The options of `scenario` that make a snapshot from a file of gains."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot

_PANEL = "From a gain matrix"
_log = logging.getLogger("densecell.documents")

Gains = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="[receiver, transmitter] or [receiver, transmitter, subchannel], in .npy, .npz, .mat, HDF5 or CSV.",
        rich_help_panel=_PANEL,
    ),
]
Unit = Annotated[
    Literal["db", "linear", "loss-db"] | None,
    typer.Option(case_sensitive=False, help="Needed unless the values leave no doubt.", rich_help_panel=_PANEL),
]
Array = Annotated[str | None, typer.Option(metavar="NAME", help="One of the file's arrays.", rich_help_panel=_PANEL)]
Axes = Annotated[
    str | None, typer.Option(help="The array's own order, such as subchannel,tx,rx.", rich_help_panel=_PANEL)
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A setting of the network or the cells, such as bandwidth_hz=100e6. Repeat it for more.",
        rich_help_panel=_PANEL,
    ),
]


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InvalidInputError(f"{text[:70]!a} is not NAME=VALUE", "--set")
    try:
        return name.strip(), json.loads(value)
    except (ValueError, RecursionError):
        return name.strip(), value.strip()


def gains_snapshot(gains: Gains, unit: Unit, array: Array, axes: Axes, settings: Settings) -> Snapshot | None:
    """None without `--gains`. Standard error says how the file was read."""
    if gains is None:
        for option, value in (("--unit", unit), ("--array", array), ("--axes", axes), ("--set", settings)):
            if value:
                raise InvalidInputError("is about a gain matrix, so it needs --gains", option)
        return None
    from densecell.documents.gains.files import read_gains

    _log.setLevel(logging.INFO)
    _log.handlers, _log.propagate = [logging.StreamHandler()], False
    snapshot = read_gains(gains, unit, array, axes, dict(map(_setting, settings or ())))
    network, config = snapshot.network, snapshot.cells[0].config
    _log.info(
        "Cells: %d; subchannels=%d, bandwidth_hz=%g, noise_dbm_per_hz=%g, max_downlink_dbm=%g. --set changes these.",
        *(len(snapshot.cells), network.subchannels, network.bandwidth_hz, network.noise_dbm_per_hz),
        config.max_downlink_dbm,
    )
    return snapshot
