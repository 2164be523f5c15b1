"""What `scenario`, `emulate` and `demo` share: the options that choose an emulated network, and their messages."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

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


def show_emulator_messages() -> None:
    """Plain lines on standard error."""
    logger = logging.getLogger("densecell_emulator")
    logger.setLevel(logging.INFO)
    logger.handlers = [logging.StreamHandler()]
    logger.propagate = False
