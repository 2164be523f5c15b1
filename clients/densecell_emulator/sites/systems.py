"""Coordinate systems: a flat frame in metres, or anything on the Earth that PROJ knows."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError

from densecell_client.errors import InvalidInputError
from densecell_emulator.propagation import Floats
from densecell_emulator.sites.table import quoted
from densecell_emulator.sites.words import METRES_PER_UNIT

_WGS_84 = CRS.from_epsg(4326)
_CODE = re.compile(r"(?:(EPSG|ESRI)[: ]*)?(\d{4,6})(?:\.0)?", re.IGNORECASE)
# PROJ would also take a name, and match any part of one: "foo" is Amersfoort.
_DEFINITION = re.compile(r"urn:|https?://www\.opengis\.net/|\w+:\w+$|\+\w+=|\w+ ?\[", re.IGNORECASE)
_BEYOND_ITS_AREA_DEG = 5.0  # countries stretch one UTM zone over their whole width


@dataclass(frozen=True)
class System:
    title: str
    crs: CRS | None = None  # None is a flat frame
    unit_m: float = 1.0  # of a flat frame or a map grid
    x_is_north: bool = False  # in this list's headers

    @property
    def is_flat(self) -> bool:
        return self.crs is None

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def x_may_be_north(self) -> bool:
        """Whether the grid names its northing X, or lists it first and has no X."""
        if self.crs is None or self.in_degrees:
            return False
        first, second = self.crs.axis_info[:2]
        if (first.direction, second.direction) == ("north", "east"):
            return second.abbrev.upper() != "X"
        return second.abbrev.upper() == "X"

    @cached_property
    def _to_wgs_84(self) -> Transformer:
        try:
            return Transformer.from_crs(self.crs, _WGS_84, always_xy=True)
        except ProjError as error:
            raise InvalidInputError(f"{self.title} cannot be turned into latitude and longitude: {error}") from None

    def convert(self, points: Floats) -> Floats:
        """[point, 2]: metres in a flat frame; otherwise longitude and latitude on WGS 84, or infinite if off it."""
        if self.crs is None:
            return points * self.unit_m
        return points if self is DEGREES else np.column_stack(self._to_wgs_84.transform(*points.T.tolist()))

    def covers(self, point: Floats) -> bool:
        """Whether the point, in this system's own coordinates, lies where the system is meant to be used."""
        longitude, latitude = self.convert(point[None])[0]
        if not math.isfinite(longitude + latitude):
            return False
        if self.crs is None or (area := self.crs.area_of_use) is None:
            return True
        west, south, east, north = area.bounds
        width = east - west if east > west else east - west + 360
        along = (longitude - west + _BEYOND_ITS_AREA_DEG) % 360 <= width + 2 * _BEYOND_ITS_AREA_DEG
        return bool(along and south - _BEYOND_ITS_AREA_DEG <= latitude <= north + _BEYOND_ITS_AREA_DEG)


DEGREES = System("degrees on WGS 84", _WGS_84)


def flat(unit: str, why: str = "") -> System:
    unit_m = METRES_PER_UNIT[unit]
    name = {1.0: "metres", 0.3048: "feet"}.get(unit_m, unit)
    return System(f"{name} on a flat frame{why}", None, unit_m)


@contextlib.contextmanager
def offline() -> Iterator[None]:
    """Keeps PROJ from fetching datum grids, whatever PROJ_NETWORK says. They would shift all sites alike."""
    before = network.is_network_enabled()  # type: ignore[attr-defined]
    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        network.set_network_enabled(before)  # type: ignore[attr-defined]


def _crs(text: str) -> CRS | None:
    if code := _CODE.fullmatch(text):
        spellings = [f"{authority}:{code[2]}" for authority in ("EPSG", "ESRI")]
    else:
        spellings = [text] if _DEFINITION.match(text) else []
    for spelling in spellings:
        with contextlib.suppress(ProjError, UnicodeError):
            return CRS.from_user_input(spelling)
    return None


def named_system(text: str) -> System | None:
    """From a code, a PROJ string or WKT. None if it is unknown, or does not place points on a surface."""
    text = text.strip()
    if text.lower().replace(" ", "") in ("wgs84", "crs84", "degrees"):
        return DEGREES
    if text.lower() in METRES_PER_UNIT:
        return flat(text.lower())
    if (crs := _crs(text)) is None or not (crs.is_geographic or crs.is_projected or crs.is_engineering):
        return None
    if crs.equals(_WGS_84, ignore_axis_order=True):
        return DEGREES
    axis, code = crs.axis_info[0], crs.to_authority(min_confidence=100) if _CODE.search(text[-12:]) else None
    unit = {"metre": "metres", "degree": "degrees"}.get(axis.unit_name.lower(), axis.unit_name.replace("foot", "feet"))
    title = f"{unit} in {':'.join(code) + ' ' if code else ''}{quoted(crs.name)}"
    return System(title, None if crs.is_engineering else crs, axis.unit_conversion_factor)


def given_system(crs: str | None) -> System | None:
    if crs is None:
        return None
    if system := named_system(str(crs)):
        return system
    raise InvalidInputError(
        f"{quoted(crs)} is not a known system of map coordinates; give a code such as EPSG:3857, a PROJ string, "
        "or metres or feet for a flat frame",
        "crs",
    )


def place_text(point_deg: Floats) -> str:
    return f"latitude {point_deg[1]:.3f}, longitude {point_deg[0]:.3f}"


def offsets_m(points_deg: Floats, origin_deg: Floats) -> Floats:
    """[point, 2]: each longitude and latitude at its true bearing and straight-line distance from the origin."""
    longitude, latitude = origin_deg.tolist()
    local = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 "
        f"+step +proj=topocentric +ellps=WGS84 +lon_0={longitude!r} +lat_0={latitude!r}"
    )
    easts, norths = points_deg.T.tolist()
    east_m, north_m, up_m = np.array(local.transform(easts, norths, [0.0] * len(easts)))
    angle, distance_m = np.arctan2(north_m, east_m), np.linalg.norm([east_m, north_m, up_m], axis=0)
    return np.column_stack((distance_m * np.cos(angle), distance_m * np.sin(angle)))
