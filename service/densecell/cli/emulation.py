"""What `scenario`, `emulate` and `demo` share: the options that choose an emulated network, and their messages."""

import logging
import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from densecell_client.messages.requests import LinkModelName, ObjectiveName, SolverName

_AGENT_WARNING_GAP_S = 10.0

Preset = Annotated[
    Literal["urban", "dense", "paper", "city"] | None,
    typer.Option(
        envvar="DENSECELL_PRESET",
        help="urban: a 500 m macro cell. dense: 150 m. paper: urban with the paper's noise and minimum rates. "
        "city: the ray-traced centre of Florence; in demo and emulate, with traffic.",
        show_default="urban",
    ),
]
WorldFile = Annotated[
    Path | None,
    typer.Option(
        envvar="DENSECELL_WORLD", metavar="FILE", help="A NumPy .npz with the gains between all stations and users."
    ),
]
Solver = Annotated[
    SolverName | None,
    typer.Option(envvar="DENSECELL_SOLVER", show_default="wadpa; joint with traffic, in a city or in a world file"),
]
Objective = Annotated[
    ObjectiveName | None,
    typer.Option(
        envvar="DENSECELL_OBJECTIVE",
        help="The most in all, or a fair share for every user.",
        show_default="sum_rate; proportional_fair with traffic",
    ),
]
LinkModel = Annotated[
    LinkModelName | None,
    typer.Option(
        envvar="DENSECELL_LINK_MODEL",
        help="What a radio carries at a given SINR.",
        show_default="shannon; nr in a city or world file",
    ),
]
MacroLimitDbm = Annotated[
    float | None,
    typer.Option(
        envvar="DENSECELL_MACRO_LIMIT_DBM",
        help="Most interference at the macro, in each subchannel.",
        show_default="the preset's; -80 in a city or world file",
    ),
]
LoadBps = Annotated[
    float | None,
    typer.Option(
        envvar="DENSECELL_LOAD_BPS",
        help="The mean traffic of all users together, such as 1e9. They then download and upload files, come and go, "
        "and hand over. inf is queues that never empty.",
        show_default="inf; 5e8 for the city in demo and emulate",
    ),
]
Cells = Annotated[
    int | None, typer.Option(envvar="DENSECELL_CELLS", help="How many cells to place at random.", show_default="50")
]
Seed = Annotated[
    int, typer.Option(envvar="DENSECELL_SEED", help="Chooses the positions, the channels and the traffic.")
]
Sites = Annotated[
    Path | None,
    typer.Option(
        envvar="DENSECELL_SITES",
        metavar="FILE",
        help="A site list: CSV, workbook, GeoJSON, KML or shapefile; it may be zipped. "
        "FILE#NAME picks a sheet or a file inside.",
    ),
]
Crs = Annotated[
    str | None,
    typer.Option(
        envvar="DENSECELL_CRS",
        help="The coordinate system of the list, such as EPSG:3857; or metres or feet for a flat frame.",
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(envvar="DENSECELL_COLUMNS", help="Which columns to use, such as x=XCOORD,y=YCOORD,id=NAME."),
]
SkipBadRows = Annotated[
    bool,
    typer.Option(
        "--skip-bad-rows", envvar="DENSECELL_SKIP_BAD_ROWS", help="Leave out rows that give no site, and count them."
    ),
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


def choices(
    solver: Solver, objective: Objective, link_model: LinkModel, macro_limit_dbm: MacroLimitDbm
) -> dict[str, str | float | None]:
    return {"solver": solver, "objective": objective, "link_model": link_model, "macro_limit_dbm": macro_limit_dbm}


def fleet_load_bps(load_bps: LoadBps, preset: Preset) -> float | None:
    """The city comes with traffic wherever a whole fleet runs."""
    from densecell_emulator.parameters import CITY_LOAD_BPS

    return CITY_LOAD_BPS if load_bps is None and preset == "city" else load_bps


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
