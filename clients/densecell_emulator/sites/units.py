"""Which coordinate system a position is in. Where two are possible, the list is refused."""

import logging
import re
from dataclasses import replace

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_emulator.propagation import Floats
from densecell_emulator.sites.axis_order import settle_order
from densecell_emulator.sites.position import Form, Position
from densecell_emulator.sites.systems import DEGREES, System, flat, named_system, place_text
from densecell_emulator.sites.table import quoted
from densecell_emulator.sites.words import METRE_GRIDS, METRES_PER_UNIT, X, Y

_log = logging.getLogger(__name__)
_LOCAL_FRAME_M = 50e3  # farther from its origin, a list is on some map grid
_WEB_MERCATOR_EDGE_M = 20_037_509
_TRUE_EASTINGS = (-1e6, 8e6)  # beyond these, it is hardly anything but a web map
_CODE_IN_HEADER = re.compile(r"EPSG\W?_?(\d{4,6})|(?<!\d)(3857|4326)(?!\d)", re.IGNORECASE)


def _middle(position: Position) -> Floats:
    middle: Floats = np.median(position.known, axis=0)
    return middle


def is_far_from_origin(position: Position) -> bool:
    unit_m = METRES_PER_UNIT[position.units[0] or "m"]
    middle_m = np.abs(_middle(position)) * unit_m if len(position.known) else np.zeros(2)
    return bool(middle_m.all() and middle_m.max() > _LOCAL_FRAME_M)


def _stated_system(position: Position) -> System | None:
    """By the file, by an SRID in the values, or by the headers."""
    table, column = position.table, position.east[0]
    if position.form == Form.GEOMETRY:
        codes = {match[1] for text in table.filled(column) if (match := re.match(r"SRID=(\d+)", text, re.I))}
        if len(codes) > 1:
            raise InvalidInputError(f"{position.title} mixes SRIDs {' and '.join(sorted(codes)[:2])}; export it in one")
        if stated := table.crs if position.is_files_own else next(iter(codes), None):
            if system := named_system(stated):
                return system
            raise InvalidInputError(f"its coordinate system {quoted(stated)} is unknown; give its EPSG code with --crs")
    if match := _CODE_IN_HEADER.search(table.names[column]):
        return named_system(match[1] or match[2])
    return DEGREES if {"wgs", "84"} <= position.words and position.could_be_degrees else None


def grid_remedy(position: Position) -> str | None:
    """What to say of coordinates that need `--crs`; None if they do not."""
    if any(position.units) or position.words & METRE_GRIDS or _stated_system(position):
        return None
    if position.plain and position.form == Form.LENGTHS and not is_far_from_origin(position):
        return None
    middle, remedy = _middle(position), "--crs with the EPSG code that the list's publisher gives"
    is_easting = position.words & (X | Y) - {"x", "y"}  # web maps do not use those words
    if is_far_from_origin(position) and not is_easting and np.abs(middle).max() < _WEB_MERCATOR_EDGE_M:
        mercator = named_system("EPSG:3857")
        assert mercator
        place = place_text(mercator.convert(middle[None])[0])
        remedy += f" (if the sites are near {place}, they are from a web map: --crs EPSG:3857)"
    if _TRUE_EASTINGS[0] < middle[0] < _TRUE_EASTINGS[1]:
        remedy += "; or, only for a frame that you know to be true to scale, its unit as --crs (metres or feet)"
    return remedy


def _degrees_or_metres(position: Position) -> InvalidInputError:
    x, y = middle = _middle(position)
    as_named = f"add --crs EPSG:4326, which puts the sites near {place_text(middle)}"
    swapped = f"{position.option(Form.ANGLES, swapped=True)}, which puts them near {place_text(middle[::-1])}"
    degrees = f"add {swapped}" if abs(y) > 90 else as_named if abs(x) > 90 else f"{as_named}; or {swapped}"
    return InvalidInputError(
        f"{position.title} could be degrees or metres. If they are degrees, {degrees}. "
        f"If the list is only {np.ptp(position.known, axis=0).max():.2g} m across, add --crs metres"
    )


def _unstated_system(position: Position) -> System:
    if position.form != Form.LENGTHS and (position.form != Form.GEOMETRY or not is_grid(position)):
        return DEGREES
    if unit := position.units[0]:
        if is_far_from_origin(position) and not position.words & METRE_GRIDS:
            _log.warning(
                "%s are far from their origin, as on a map grid. If it is a web map's, distances are too long "
                "without --crs EPSG:3857.",
                position.title,
            )
        return flat(unit, ", as the headers say")
    if position.could_be_degrees:
        raise _degrees_or_metres(position)
    if len(position.known) and (remedy := grid_remedy(position)):
        east, north = position.known[0]
        raise InvalidInputError(
            f"nothing gives the unit or coordinate system of {position.title}, with values such as {east:.10g}, "
            f"{north:.10g}. Map grids in feet, and web maps, are far from true metres. Add {remedy}"
        )
    named_grid = position.words & METRE_GRIDS
    return flat("m", ", as on the grid that the headers name" if named_grid else ", since the headers name no unit")


def is_grid(position: Position) -> bool:
    return bool(len(position.known)) and not position.fits_degrees


def _check_grid(position: Position, system: System, scale: Floats) -> None:
    if position.could_be_degrees:
        raise InvalidInputError(
            f"{position.title} should be {system.title}, but the values look like degrees; if so, add --crs EPSG:4326"
        )
    if not len(position.known) or system.covers(middle := _middle(position) * scale):
        return
    swap = position.form == Form.LENGTHS and system.covers(middle[::-1])
    raise InvalidInputError(
        f"as {system.title}, {position.title} put the sites outside the area that this system is for; "
        + (
            f"they fit the other way round: {position.option(swapped=True)}"
            if swap
            else "check the code given as --crs"
        )
    )


def choose_system(
    position: Position, given: System | None, is_chosen: bool, macro_deg: Floats | None
) -> tuple[Position, System, Floats]:
    """The position, its system, and the factors that bring its two coordinates into that system's unit."""
    if given and not given.in_degrees and position.form < Form.GEOMETRY:
        if position.form == Form.ANGLES and is_grid(position):  # a grid's coordinates, under the wrong names
            position = replace(position, form=Form.LENGTHS, east=position.east[:1], north=position.north[:1])
        else:
            _log.warning("--crs is not used, since %s give degrees. --columns chooses others.", position.title)
            given = None
    system = given or _stated_system(position) or _unstated_system(position)
    position, system = settle_order(position, system, is_chosen, macro_deg)
    scale = np.ones(2) if system.in_degrees else position.scale(system.unit_m)
    if not (system.is_flat or system.in_degrees):
        _check_grid(position, system, scale)
    return position, system, scale
