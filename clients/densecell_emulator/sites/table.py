"""What every format's reader produces: named columns of text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from densecell_client.errors import InvalidInputError

MAX_ROWS = 500_000  # in the file, before a radius narrows it down
MAX_COLUMNS = 1000
MAX_FIELDS = 20_000_000
GEOMETRY = "geometry"
_SAMPLE_ROWS = 1000
_QUOTED_CHARACTERS = 40
_LISTED = 40


class UnusableError(Exception):
    """One row gives no site. The message has the cause and the remedy."""


class NoSitesError(InvalidInputError):
    """The file is no site list at all. In an archive it is passed over, where a damaged list is not."""


class Row(NamedTuple):
    where: str  # for messages: "row 12"
    fields: Sequence[str]

    def text(self, column: int) -> str:
        return self.fields[column].strip() if column < len(self.fields) else ""


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[Row]
    usual_marks: str = "."  # the decimal marks to assume where the values themselves do not show one
    has_geometry: bool = False  # then column 0 is the format's own geometry, as WKT
    crs: str | None = None  # of that geometry, as the file declares it
    parts: tuple[str, ...] = ()  # the file in the archive, and the sheet in the workbook

    @cached_property
    def sample(self) -> list[Row]:
        """Rows from all through the list, by which to judge what a column holds."""
        return self.rows[:: len(self.rows) // _SAMPLE_ROWS + 1]

    def filled(self, column: int) -> list[str]:
        return [text for row in self.sample if (text := row.text(column))]

    def title(self, column: int) -> str:
        name = self.names[column]
        return quoted(name) if name and self.names.count(name) == 1 else f"column {column + 1}"

    def titles(self, columns: Iterable[int]) -> str:
        return listed([self.title(column) for column in columns])


def quoted(value: object) -> str:
    """A user's text, short and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "...")


def listed(items: Sequence[str]) -> str:
    shown = [*items[:_LISTED], f"{len(items) - _LISTED:,} more"] if len(items) > _LISTED else items
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_text(value: object) -> str:
    """A cell of a workbook or a field of a record, as it would stand in a CSV."""
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    return "" if value is None else str(value)


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InvalidInputError(f"has {count:,} columns, over the limit of {MAX_COLUMNS:,}; drop unused ones")


def bounded(rows: Iterable[Row]) -> list[Row]:
    kept, fields = [], 0
    for row in rows:
        kept.append(row)
        fields += len(row.fields)
        if len(kept) > MAX_ROWS:
            raise InvalidInputError(f"has more than the limit of {MAX_ROWS:,} sites; drop those far from the macro")
        if fields > MAX_FIELDS:
            raise InvalidInputError(f"has more than the limit of {MAX_FIELDS:,} fields; drop unused columns")
    return kept


def point_text(east: object, north: object) -> str:
    return f"POINT ({east} {north})"


class Feature(NamedTuple):
    """One entry of a format that has geometries of its own."""

    where: str
    shapes: list[str]  # a `point_text` for each point; or else the name of its other kind of geometry; or none
    properties: dict[str, str]


def feature_table(features: Sequence[Feature], crs: str | None = None) -> Table:
    """One row for each point."""
    keys = list(dict.fromkeys(key for feature in features for key in feature.properties))
    check_columns(len(keys))
    has_geometry = any(feature.shapes for feature in features)
    rows = (
        Row(where, [shape] * has_geometry + [properties.get(key, "") for key in keys])
        for where, shapes, properties in features
        for shape in shapes or [""]
    )
    return Table([GEOMETRY] * has_geometry + keys, bounded(rows), has_geometry=has_geometry, crs=crs)
