"""Whether a column named X is east or north.

On the grids of Japan, Poland and many others, X is north. Surveyors keep to that, and GIS programs write east as X
all the same, so the grid's code alone does not settle it.
"""

import logging
from dataclasses import replace

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_emulator.propagation import Floats
from densecell_emulator.sites.position import Form, Position
from densecell_emulator.sites.systems import System, offsets_m, place_text
from densecell_emulator.sites.words import X, Y, words

_log = logging.getLogger(__name__)
_CLEARLY = 10  # times as far


def clearly_nearer(readings_deg: list[Floats], origin_deg: Floats) -> int | None:
    """Of two sets of points, the one that is mostly far nearer to the origin than any point of the other."""
    distances_m = [np.hypot(*offsets_m(points, origin_deg).T) for points in readings_deg]
    return next((own for own in (0, 1) if _CLEARLY * np.median(distances_m[own]) < distances_m[1 - own].min()), None)


def _is_only_named_x_and_y(position: Position) -> bool:
    east, north = (
        set(words(position.table.names[columns[0]])) & (X | Y) for columns in (position.east, position.north)
    )
    return position.form == Form.LENGTHS and east == {"x"} and north == {"y"}


def _swapped(position: Position) -> Position:
    return replace(position, east=position.north, north=position.east)


def _in_degrees(position: Position, system: System) -> Floats:
    return system.convert(position.known * position.scale(system.unit_m))


def _east_first(position: Position, system: System, is_chosen: bool, macro_deg: Floats | None) -> Position:
    readings = [position, _swapped(position)]
    fitting = [p for p in readings if system.covers(np.median(p.known, axis=0) * p.scale(system.unit_m))]
    if len(fitting) < 2:
        return fitting[0] if fitting and not is_chosen else position
    points_deg = [_in_degrees(reading, system) for reading in readings]
    nearer = None if macro_deg is None else clearly_nearer(points_deg, macro_deg)
    as_east, as_north = (place_text(np.median(points, axis=0)) for points in points_deg)
    name = position.table.title(position.east[0])
    if is_chosen:
        if nearer != 0:
            _log.warning(
                "%s is taken as east, as --columns says, which puts the sites near %s. If it is north, as on this "
                "grid's maps, use %s.",
                *(name, as_east, position.option(swapped=True)),
            )
        return position
    if nearer is None:
        raise InvalidInputError(
            f"as {system.title}, {name} could be north, as surveyors write it, or east, as GIS programs do. If the "
            f"sites are near {as_north}, add {position.option(swapped=True)}; if they are near {as_east}, add "
            f"{position.option()}"
        )
    return readings[nearer]


def settle_order(
    position: Position, system: System, is_chosen: bool, macro_deg: Floats | None
) -> tuple[Position, System]:
    """`is_chosen` if the user named the columns, and with that their order."""
    if not system.x_may_be_north or not len(position.known) or position.could_be_degrees:
        return position, system
    if _is_only_named_x_and_y(position):
        position = _east_first(position, system, is_chosen, macro_deg)
    return position, replace(system, x_is_north=_is_only_named_x_and_y(_swapped(position)))
