"""From a list's own coordinates to metres east and north of the macro."""

import logging
import re
from contextlib import suppress

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_CELLS
from densecell_emulator.propagation import Floats
from densecell_emulator.sites import coordinates
from densecell_emulator.sites.axis_order import clearly_nearer
from densecell_emulator.sites.systems import DEGREES, System, offsets_m
from densecell_emulator.sites.table import Row, UnusableError, quoted

FARTHEST_SITE_M = 500e3  # without a radius; past it, a lost minus sign is likelier than a site
_MAX_COORDINATE = 1e8

_log = logging.getLogger(__name__)


def check_point(east: float, north: float, system: System, swap: str = "") -> None:
    if not system.in_degrees:
        if not max(abs(east), abs(north)) <= _MAX_COORDINATE:
            raise UnusableError(f"x {east:g}, y {north:g} is not on Earth; give values up to {_MAX_COORDINATE:g}")
    elif not (abs(north) <= 90 and abs(east) <= 180):
        swapped = abs(north) <= 180 and abs(east) <= 90
        raise UnusableError(
            f"latitude {north:.10g}, longitude {east:.10g} is not on Earth; "
            + (f"swap the two{swap}" if swapped else "give degrees, or a map grid's EPSG code with --crs")
        )


def _centre(points: Floats, system: System) -> Floats:
    if system.is_flat:
        return np.array(points.mean(axis=0))
    longitude, latitude = np.radians(points).T  # not a mean of angles, which fails across the date line
    around, up = np.mean(np.cos(latitude) * np.exp(1j * longitude)), np.sin(latitude).mean()
    return np.degrees([np.angle(around), np.arctan2(up, abs(around))])


def _read_macro(macro: str | tuple[float, float], system: System) -> Floats:
    """From LAT,LON or X,Y, whichever the system has, in the system's own coordinates."""
    text = macro if isinstance(macro, str) else ",".join(map(str, macro))
    parts = text.strip("() ").split(";") if ";" in text else re.split(r", *| +(?=[-+\d])", text.strip("() "))
    if len(parts) != 2:
        form = "LAT,LON, such as -37.8152,144.9748" if system.in_degrees else "X,Y, such as 120,-45.5"
        raise UnusableError(f"{quoted(text)} is not {form}")
    if system.in_degrees:
        north, east = coordinates.degrees(parts[0], "latitude"), coordinates.degrees(parts[1], "longitude")
    else:
        east, north = (coordinates.length(part, name, {"."}) for part, name in zip(parts, "xy", strict=True))
    check_point(east, north, system)
    if not np.isfinite(system.convert(np.array([[east, north]]))).all():
        raise UnusableError(f"{quoted(text)} is not on Earth as {system.title}")
    return np.array([east, north])


def macro_in_degrees(macro: str | tuple[float, float] | None) -> Floats | None:
    """Its longitude and latitude, if it can be read as those."""
    with suppress(UnusableError):
        return None if macro is None else _read_macro(macro, DEGREES)
    return None


def _east_first(point: Floats, system: System, centre: Floats) -> Floats:
    """Where the list's X is north, X,Y could follow the list or mean east and north."""
    if not (fitting := [order for order in (point, point[::-1]) if system.covers(order)]):
        return point
    if len(fitting) == 1 or point[0] == point[1]:
        return fitting[0]
    if (nearer := clearly_nearer([system.convert(order[None]) for order in fitting], centre)) is None:
        north, east = (f"{lat:.6f},{lon:.6f}" for lon, lat in system.convert(np.array(fitting[::-1])))
        raise UnusableError(f"on this grid its first number could be north or east; write {north} or else {east}")
    return fitting[nearer]


def _given_macro(macro: str | tuple[float, float], system: System, centre: Floats) -> Floats:
    """Among sites on a map grid it may be in degrees or on the grid, and only one of those is anywhere near."""
    in_degrees = None if system.is_flat or system.in_degrees else macro_in_degrees(macro)
    readings = [] if in_degrees is None else [in_degrees]
    try:
        point = _read_macro(macro, system)
        point = _east_first(point, system, centre) if system.x_is_north else point
        readings.append(point if system.is_flat else system.convert(point[None])[0])
    except UnusableError as error:
        if not readings:
            raise InvalidInputError(str(error).removesuffix(" or delete the site"), "macro") from None
    return readings[int(np.hypot(*offsets_m(np.array(readings), centre).T).argmin()) if len(readings) > 1 else 0]


def around_macro(points: Floats, system: System, macro: str | tuple[float, float] | None) -> tuple[Floats, str]:
    """Metres east and north of the macro, from what `system.convert` gave; and where the macro is."""
    origin = _centre(points, system)
    if macro is not None:
        origin = _given_macro(macro, system, origin)
    if system.is_flat:
        positions_m, place = points - origin, f"{origin[0]:.2f},{origin[1]:.2f} (x, y in metres)"
    else:
        positions_m, place = offsets_m(points, origin), f"{origin[1]:.6f},{origin[0]:.6f} (latitude, longitude)"
    return positions_m.round(2) + 0.0, place  # adding zero turns -0.0 into 0.0


def within(rows: list[Row], positions_m: Floats, radius_m: float | None, macro: str, hint: str) -> list[int]:
    """The sites that become cells. `hint` is added where the macro misses all of them."""
    distance_m = np.hypot(*positions_m.T)
    nearest, farthest = distance_m.argmin(), distance_m.argmax()
    kept: list[int] = np.flatnonzero(distance_m <= (radius_m or FARTHEST_SITE_M)).tolist()
    if radius_m is None and len(kept) < len(rows):
        raise InvalidInputError(
            f"{rows[farthest].where} is {distance_m[farthest] / 1000:,.0f} km from the macro at {macro}; check its "
            f"signs and the order of the coordinates, or choose an area with --macro and --radius-m"
            + ("" if kept else hint)
        )
    if not kept:
        raise InvalidInputError(
            f"no site is within {radius_m:,g} m of the macro at {macro}; the nearest is {rows[nearest].where}, "
            f"{distance_m[nearest]:,.0f} m away. Move --macro or raise --radius-m{hint}"
        )
    if len(kept) > MAX_CELLS:
        raise InvalidInputError(
            f"{len(kept):,} sites are over the limit of {MAX_CELLS:,} cells; choose an area with --macro and --radius-m"
        )
    if len(kept) < len(rows):
        counts = (f"{count:,}" for count in (len(rows) - len(kept), len(rows)))
        _log.warning("Left out %s of %s sites: they are over %s m from the macro.", *counts, f"{radius_m:,g}")
    return kept
