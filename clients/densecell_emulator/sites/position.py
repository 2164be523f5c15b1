"""One way to read a position from a table's columns."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from densecell_emulator.propagation import Floats
from densecell_emulator.sites import coordinates
from densecell_emulator.sites.choices import option
from densecell_emulator.sites.coordinates import Axis
from densecell_emulator.sites.table import Row, Table, UnusableError
from densecell_emulator.sites.words import METRES_PER_UNIT, SOUTH, WEST, words


class Form(IntEnum):
    ANGLES = 0
    LAT_LON = 1  # in one column, like the next three
    LON_LAT = 2
    GEOMETRY = 3
    EITHER_ORDER = 4  # read as LAT_LON, but only to compare it with others
    LENGTHS = 5


@dataclass(frozen=True, eq=False)
class Position:
    table: Table
    form: Form
    east: tuple[int, ...]  # more than one column: degrees, minutes, seconds and hemisphere, or some of those
    north: tuple[int, ...]
    plain: bool  # nothing in the headers hints at another place, such as a district's centre

    @property
    def columns(self) -> list[int]:
        return list(dict.fromkeys(self.east + self.north if self.form == Form.LENGTHS else self.north + self.east))

    @property
    def title(self) -> str:
        return self.table.titles(self.columns)

    @property
    def words(self) -> set[str]:
        return {word for column in self.columns for word in words(self.table.names[column])}

    @property
    def is_files_own(self) -> bool:
        return self.table.has_geometry and self.east == (0,)

    def option(self, form: Form | None = None, swapped: bool = False) -> str:
        """The `--columns` that chooses it."""
        east, north = (self.north[0], self.east[0]) if swapped else (self.east[0], self.north[0])
        keys = {
            Form.ANGLES: {"lat": north, "lon": east},
            Form.LENGTHS: {"x": east, "y": north},
            Form.GEOMETRY: {"geometry": east},
            Form.LON_LAT: {"latlon" if swapped else "lonlat": east},
        }.get(self.form if form is None else form, {"lonlat" if swapped else "latlon": east})
        return option(self.table, "", **keys)

    @cached_property
    def units(self) -> list[str | None]:
        """East and north, as the headers name them."""
        names = (words(self.table.names[columns[0]]) for columns in (self.east, self.north))
        east, north = (next((word for word in name if word in METRES_PER_UNIT), None) for name in names)
        return [east or north, north or east] if self.form == Form.LENGTHS else [None, None]

    def scale(self, unit_m: float) -> Floats:
        """The factors that bring east and north into that unit."""
        factors = np.array([METRES_PER_UNIT[unit] / unit_m if unit else 1.0 for unit in self.units])
        factors[np.abs(factors - 1) < 1e-5] = 1  # a header does not tell survey feet from others
        return factors

    @cached_property
    def _marks(self) -> set[str]:
        values = [row.text(column) for row in self.table.rows for column in self.columns]
        commas = any("," in value for value in values)
        if not commas and self.table.usual_marks:
            return set(self.table.usual_marks)
        return coordinates.decimal_marks(values)

    @cached_property
    def counts_backwards(self) -> dict[Axis, bool]:
        """Under 'Longitude (°W)', 90.1 is -90.1. A list that has minus signs throughout has them already."""

        def backwards(column: int, other: int, side: frozenset[str], opposite: set[str]) -> bool:
            has = set(words(self.table.names[column])) - set(words(self.table.names[other]))  # not lat_s and lon_s
            unsigned = sum(text[0].isdigit() and text[-1] not in "NSEW" for text in self.table.filled(column))
            return bool(has & side) and not has & opposite and 2 * unsigned > len(self.table.filled(column))

        east, north = self.east[0], self.north[0]
        return {
            "latitude": backwards(north, east, SOUTH, {"n", "north"}),
            "longitude": backwards(east, north, WEST, {"e", "east"}),
        }

    def _angle(self, row: Row, columns: tuple[int, ...], axis: Axis) -> float:
        text = row.text(columns[0])
        if text and len(columns) > 1:
            *numbers, last = (row.text(column) for column in columns)
            signed = last.isalpha() and text.startswith("-") and last.upper() in "SW"
            text = " ".join([number or "0" for number in numbers] + ([] if signed else [last]))
        value = coordinates.degrees(text, axis)
        return -value if self.counts_backwards[axis] and not set(text.upper()) & set("NSEW") else value

    def read(self, row: Row) -> tuple[float, float]:
        """East and north, in degrees or in the list's own unit."""
        east, north = row.text(self.east[0]), row.text(self.north[0])
        match self.form:
            case Form.ANGLES:
                latitude = self._angle(row, self.north, "latitude")
                return self._angle(row, self.east, "longitude"), latitude
            case Form.LENGTHS:
                x, y = ("easting", "northing") if "y" in words(self.table.names[self.east[0]]) else ("x", "y")
                return coordinates.length(east, x, self._marks), coordinates.length(north, y, self._marks)
            case Form.GEOMETRY:
                return coordinates.point(east)
            case Form.LON_LAT:
                east, north = coordinates.split_pair(east)
            case _:
                north, east = coordinates.split_pair(east)
        return coordinates.degrees(east, "longitude"), coordinates.degrees(north, "latitude")

    @cached_property
    def sample(self) -> Floats:
        """[row, 2] for the table's sample. NaN where a row is unusable, or has the 0, 0 that stands for unknown."""
        points = np.full((len(self.table.sample), 2), math.nan)
        for index, row in enumerate(self.table.sample):
            try:
                points[index] = self.read(row)
            except UnusableError:
                continue
        points[~np.isfinite(points).all(axis=1) | ~points.any(axis=1)] = math.nan
        return points

    @cached_property
    def known(self) -> Floats:
        """The usable part of the sample."""
        points: Floats = self.sample[~np.isnan(self.sample[:, 0])]
        return points

    @property
    def fits_degrees(self) -> bool:
        """Most rows could be a longitude and a latitude, in one order or the other."""
        size = np.abs(self.known)
        return bool(len(size)) and bool(((size.max(axis=1) <= 180) & (size.min(axis=1) <= 90)).mean() >= 0.6)

    @cached_property
    def could_be_degrees(self) -> bool:
        """Of lengths with no unit, this is true if their values are at least as likely to be degrees."""
        if self.form != Form.LENGTHS or not self.fits_degrees:
            return self.fits_degrees
        if any(self.units) or (self.known == self.known.round()).all():
            return False
        if (self.known != self.known.round(2)).any() and (np.abs(self.known) <= (180, 90)).all():
            return True
        spots = np.unique(self.known @ (1, 1j))
        gaps = np.abs(spots[:, None] - spots) + np.diag(np.full(len(spots), np.inf))
        return len(spots) == 1 or bool(np.median(gaps.min(axis=1)) < 2)  # nobody builds sites 2 m apart
