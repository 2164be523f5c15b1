"""What `scenario`, `emulate` and `demo` share: the options that choose an emulated network, and their messages."""

import logging
import math
from pathlib import Path
from typing import Annotated, Literal

import typer

_AGENT_WARNING_GAP_S = 10.0

Preset = Annotated[
    Literal["urban", "dense", "paper"],
    typer.Option(
        envvar="DENSECELL_PRESET",
        help="urban: a 500 m macro cell. dense: 150 m. paper: urban with the paper's noise and minimum rates.",
    ),
]
Cells = Annotated[
    int | None, typer.Option(envvar="DENSECELL_CELLS", help="How many cells to place at random.", show_default="50")
]
Seed = Annotated[int, typer.Option(envvar="DENSECELL_SEED", help="Chooses the positions and the channels.")]
Sites = Annotated[
    Path | None,
    typer.Option(envvar="DENSECELL_SITES", metavar="FILE", help="A CSV or GeoJSON list with a site for each cell."),
]
Macro = Annotated[
    str | None,
    typer.Option(
        envvar="DENSECELL_MACRO",
        metavar="LAT,LON",
        help="Where the macro stands among the sites; X,Y for a list in metres.",
        show_default="their centre",
    ),
]
RadiusM = Annotated[
    float | None,
    typer.Option(envvar="DENSECELL_RADIUS_M", help="The macro cell's radius. Sites outside it are left out."),
]


class _Seldom(logging.Filter):
    """Hundreds of agents meet the same trouble at the same moment, and one of them is enough to tell of it."""

    _last_s = -math.inf

    def filter(self, record: logging.LogRecord) -> bool:
        if record.created - self._last_s < _AGENT_WARNING_GAP_S:
            return False
        self._last_s = record.created
        return True


def show_emulator_messages() -> None:
    """Plain lines on standard error."""
    for name, level in (("densecell_emulator", logging.INFO), ("densecell_client.agent", logging.WARNING)):
        logger = logging.getLogger(name)
        logger.setLevel(level)
        logger.handlers, logger.propagate = [logging.StreamHandler()], False
    logging.getLogger("densecell_client.agent").filters = [_Seldom()]
