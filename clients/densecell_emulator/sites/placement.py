"""From a list's own coordinates to metres east and north of the macro."""

import logging
import re

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_CELLS
from densecell_emulator.propagation import Floats
from densecell_emulator.sites import coordinates
from densecell_emulator.sites.naming import cell_ids, log_renamed
from densecell_emulator.sites.site import Site, SiteList, UnusableError, quoted, read_all
from densecell_emulator.world import Layout

FARTHEST_SITE_M = 500e3  # without a radius; past it, a lost minus sign is likelier than a site

_log = logging.getLogger(__name__)
_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # WGS 84


def _up(points_deg: Floats) -> Floats:
    """The unit vector to the sky at each [longitude, latitude]."""
    longitude, latitude = np.radians(points_deg).T
    return np.stack((np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)), -1)


def _earth_centred_m(points_deg: Floats) -> Floats:
    up = _up(points_deg)
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[..., 2:] ** 2)
    points_m: Floats = radius_m * up * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    return points_m


def _offsets_m(points: Floats, origin: Floats, in_degrees: bool) -> Floats:
    """Each point at its true bearing and straight-line distance from the origin."""
    if not in_degrees:
        return points - origin
    chord_m = _earth_centred_m(points) - _earth_centred_m(origin)
    east, north = _up(np.array([origin[0] + 90, 0])), _up(np.array([origin[0], origin[1] + 90]))
    angle = np.arctan2(chord_m @ north, chord_m @ east)
    offsets_m: Floats = np.linalg.norm(chord_m, axis=1, keepdims=True) * np.column_stack((np.cos(angle), np.sin(angle)))
    return offsets_m


def _centre(points: Floats, in_degrees: bool) -> Floats:
    if not in_degrees:
        return np.array(points.mean(axis=0))
    x, y, z = _up(points).mean(axis=0)  # not a mean of angles, which fails across the date line
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _given_macro(macro: str | tuple[float, float], in_degrees: bool) -> Floats:
    """[east, north] from LAT,LON or X,Y."""
    text = macro if isinstance(macro, str) else ",".join(map(str, macro))
    parts = text.strip("() ").split(";") if ";" in text else re.split(r", *| +(?=[-+\d])", text.strip("() "))
    try:
        if len(parts) != 2:
            form = "LAT,LON, such as -37.8152,144.9748" if in_degrees else "X,Y in metres, such as 120,-45.5"
            raise UnusableError(f"{quoted(text)} is not {form}")
        if not in_degrees:
            east, north = (coordinates.length(part, name, {"."}) for part, name in zip(parts, "xy", strict=True))
        else:
            north, east = coordinates.degrees(parts[0], "latitude"), coordinates.degrees(parts[1], "longitude")
        coordinates.check_position(east, north, in_degrees)
    except UnusableError as error:
        raise InvalidInputError(str(error).removesuffix(" or delete the site"), "macro") from None
    return np.array([east, north])


def _points(site_list: SiteList) -> Floats:
    def checked(_where: str, site: Site) -> tuple[float, float]:
        coordinates.check_position(site.east, site.north, site_list.in_degrees)
        if site_list.in_degrees and site.east == site.north == 0:
            raise UnusableError("latitude 0, longitude 0 stands for an unknown position; fill it in or delete the site")
        return site.east, site.north

    if not site_list.sites:
        raise InvalidInputError("lists no sites")
    return np.array(read_all(((site.where, site) for site in site_list.sites), checked))


def _within(sites: list[Site], distance_m: Floats, radius_m: float | None, macro: str) -> list[int]:
    nearest, farthest = distance_m.argmin(), distance_m.argmax()
    kept: list[int] = np.flatnonzero(distance_m <= (radius_m or FARTHEST_SITE_M)).tolist()
    if radius_m is None and len(kept) < len(sites):
        raise InvalidInputError(
            f"{sites[farthest].where} is {distance_m[farthest] / 1000:,.0f} km from the macro at {macro}; check its "
            "signs and the order of the coordinates, or choose an area with --macro and --radius-m"
        )
    if not kept:
        raise InvalidInputError(
            f"no site is within {radius_m:,g} m of the macro at {macro}; the nearest is {sites[nearest].where}, "
            f"{distance_m[nearest]:,.0f} m away. Move --macro or raise --radius-m"
        )
    if len(kept) > MAX_CELLS:
        raise InvalidInputError(
            f"{len(kept):,} sites are over the limit of {MAX_CELLS:,} cells; choose an area with --macro and --radius-m"
        )
    if len(kept) < len(sites):
        counts = (f"{count:,}" for count in (len(sites) - len(kept), len(sites)))
        _log.warning("Left out %s of %s sites: they are over %s m from the macro.", *counts, f"{radius_m:,g}")
    return kept


def place(site_list: SiteList, macro: str | tuple[float, float] | None, radius_m: float | None) -> Layout:
    sites, in_degrees, points = site_list.sites, site_list.in_degrees, _points(site_list)
    origin = _centre(points, in_degrees) if macro is None else _given_macro(macro, in_degrees)
    macro_text = f"{origin[1]:.6f},{origin[0]:.6f}" if in_degrees else f"{origin[0]:.2f},{origin[1]:.2f}"
    positions_m = _offsets_m(points, origin, in_degrees).round(2) + 0.0  # adding zero turns -0.0 into 0.0
    kept = _within(sites, np.hypot(*positions_m.T), radius_m, macro_text)
    all_ids = cell_ids(sites)  # before narrowing, so that a site has the same id at any radius
    ids = [all_ids[index] for index in kept]
    log_renamed([sites[index] for index in kept], ids)
    units = "latitude, longitude" if in_degrees else "x, y in metres"
    _log.info("Placed %s sites around a macro at %s (%s).", f"{len(ids):,}", macro_text, units)
    return Layout(ids, positions_m[kept])
