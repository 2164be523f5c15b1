"""Which columns of a table hold the position, the id and the name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.site import quoted

_LATITUDE = {"lat", "latitude", "lattitude", "latitud", "latitudine", "breite", "breitengrad", "breedtegraad", "ylat"}
_LONGITUDE = {"lon", "lng", "long", "longitude", "longtitude", "longitud", "longitudine", "lange", "laenge", "xlong"}
_LONGITUDE |= {"langengrad", "laengengrad", "lengtegraad"}
_X = {"x", "east", "easting", "eastings", "rechtswert"}
_Y = {"y", "north", "northing", "northings", "hochwert"}
_WKT = {"wkt", "geom", "geometry", "point"}
_METRES_PER_UNIT = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"km": 1000.0}
_METRES_PER_UNIT |= dict.fromkeys(("ft", "feet"), 0.3048)
# Words that can stand beside a column's own without changing what it is.
_OF_A_SITE = {"site", "cell", "station", "pole", "node", "ap", "bs", "tower", "the"}
_OF_A_POSITION = {"pos", "position", "loc", "location", "coord", "coords", "coordinate", "coordinates", "point", "in"}
_OF_DEGREES = {"deg", "degree", "degrees", "dd", "dec", "decimal", "wgs", "84", "gps", "geo", "n", "e", "x", "y"}
_IDS = {"id", "objectid", "fid", "identifier", "code", "ref"}
_NAMES = {"name", "label", "title", "nom", "nombre", "nome", "naam", "bezeichnung", "standort"}

_VOCABULARY = _LATITUDE | _LONGITUDE | _X | _Y | _WKT | _OF_A_SITE | _OF_A_POSITION | _OF_DEGREES | _IDS | _NAMES
_VOCABULARY |= {"m", "object"}
_LONGEST_HEADER = 100


class Kind(IntEnum):
    """How a table gives positions. Where it has several, the first wins: x and y beside degrees are often feet."""

    DEGREES = 0
    LAT_LON_IN_ONE = 1
    LON_LAT_IN_ONE = 2
    LENGTHS = 3
    WKT = 4


@dataclass(frozen=True, slots=True)
class Position:
    """The candidates for each coordinate. More than one is an ambiguity."""

    kind: Kind
    east: list[int]
    north: list[int]


def _unglue(word: str) -> list[str]:
    """SITEID is site and id."""
    if word not in _VOCABULARY:
        for cut in range(1, len(word)):
            if word[:cut] in _VOCABULARY and word[cut:] in _VOCABULARY:
                return [word[:cut], word[cut:]]
    return [word]


def _words(header: str) -> list[str]:
    """In lower case, without accents and punctuation."""
    plain = unicodedata.normalize("NFKD", header[:_LONGEST_HEADER]).encode("ascii", "ignore").decode()
    if plain.lower() not in _VOCABULARY:
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return [part for word in re.findall(r"[a-z]+|\d+", plain.lower()) for part in _unglue(word)]


class Header:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = [name.strip() for name in names]
        self._words = [_words(name) for name in names]

    def _where(self, test: Callable[[set[str]], object]) -> list[int]:
        return [column for column, words in enumerate(self._words) if test(set(words))]

    def _named(self, own: set[str], beside: set[str]) -> list[int]:
        return self._where(lambda words: words & own and words <= own | beside)

    def _angle(self, own: set[str], other: set[str]) -> list[int]:
        plain = self._named(own, _OF_A_SITE | _OF_A_POSITION | _OF_DEGREES)
        return plain or self._where(lambda words: words & own and not words & other)

    def position(self) -> Position | None:
        usual = _OF_A_SITE | _OF_A_POSITION
        east, north = self._angle(_LONGITUDE, _LATITUDE), self._angle(_LATITUDE, _LONGITUDE)
        if east and north:
            return Position(Kind.DEGREES, east, north)
        both = _LATITUDE | _LONGITUDE | usual | _OF_DEGREES
        if pair := self._where(lambda words: words & _LATITUDE and words & _LONGITUDE and words <= both):
            first = next(word for word in self._words[pair[0]] if word in _LATITUDE | _LONGITUDE)
            return Position(Kind.LAT_LON_IN_ONE if first in _LATITUDE else Kind.LON_LAT_IN_ONE, pair, pair)
        east, north = (self._named(axis, usual | {"utm", *_METRES_PER_UNIT}) for axis in (_X, _Y))
        if east and north:
            return Position(Kind.LENGTHS, east, north)
        shapes = self._named(_WKT, usual)
        return Position(Kind.WKT, shapes, shapes) if shapes else None

    def only(self, columns: list[int]) -> int:
        if len(columns) > 1:
            first, second = (f"{quoted(self.names[column])} (column {column + 1})" for column in columns[:2])
            raise InvalidInputError(f"{first} and {second} could both be the position; delete or rename one")
        return columns[0]

    def metres_per_unit(self, column: int) -> float | None:
        """None if the header names no unit."""
        return next((_METRES_PER_UNIT[word] for word in self._words[column] if word in _METRES_PER_UNIT), None)

    def labels(self) -> list[int]:
        """The columns that can name a site, the best first."""
        ranked = (
            self._named({"id"}, _OF_A_SITE),
            self._named(_IDS, _OF_A_SITE | {"object"}),
            self._named(_NAMES, _OF_A_SITE | {"location"}),
            self._named(_OF_A_SITE, {"no", "nr", "number"}),
        )
        columns = list(dict.fromkeys(column for columns in ranked for column in columns))
        return columns or self._where(lambda words: words & (_IDS | _NAMES))[:1]
