"""Sites from a table: CSV, or the properties of GeoJSON features."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites import coordinates
from densecell_emulator.sites.columns import Header, Kind, Position
from densecell_emulator.sites.site import MAX_SITES, Site, SiteList, UnusableError, quoted, read_all

Row = tuple[str, list[str]]  # where it is, and its fields

MAX_COLUMNS = 1000
_HEADER_WITHIN_ROWS = 50
_HEADER_WITHIN_CHARACTERS = 200_000
_DELIMITERS = ",;\t|"
_SMALLEST_SPAN_M = 3.0  # x and y that span less, in fractions, are more likely degrees
_WKT_POINT = re.compile(r"(?:SRID=4326;)?POINT ?Z? ?\( ?(\S+) (\S+?)(?: \S+?)? ?\)", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_PAIR_SEPARATORS = (";", ", ", ",", "/", " ")
_LONGEST_PAIR = 200


def _rows(text: str, delimiter: str, first_line: int = 1, strict: bool = False) -> Iterator[tuple[int, int, list[str]]]:
    """Those that are not empty, each with its number in a spreadsheet and the line that it starts on."""
    lines = itertools.islice(io.StringIO(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for number, fields in enumerate(reader, first_line):
            if any(field.strip() for field in fields):
                yield number, line, fields
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InvalidInputError(
            f'line {line}: a quoted field does not end properly ({error}); close it, and write a quote inside it as ""'
        ) from None


def _find_header(text: str) -> tuple[str, int]:
    """The delimiter and the header's line. A title can mention coordinates too, but no numbers follow it."""
    found = []
    for delimiter in _DELIMITERS:
        head = []
        with suppress(InvalidInputError):  # a wrong delimiter can make nonsense of quotes
            for row in itertools.islice(_rows(text[:_HEADER_WITHIN_CHARACTERS], delimiter), _HEADER_WITHIN_ROWS):
                head.append(row)
        for index, (_, line, fields) in enumerate(head):
            if position := Header(fields[:MAX_COLUMNS]).position():
                below = head[index + 1][2] if index + 1 < len(head) else []
                is_title = bool(Header(below[:MAX_COLUMNS]).position())
                found.append((is_title, position.kind, line, -len(fields), delimiter))
    if not found:
        raise InvalidInputError(
            f"no header in the first {_HEADER_WITHIN_ROWS} rows names the position; the file starts with "
            f"{quoted(text.lstrip().partition(chr(10))[0])}. Name two columns latitude and longitude, or x_m and y_m, "
            "and separate columns with commas, semicolons or tabs"
        )
    _, _, line, _, delimiter = min(found)
    return delimiter, line


def read_csv(text: str) -> SiteList:
    delimiter, header_line = _find_header(text)
    # Strict, because a stray quote would otherwise swallow the rows after it without a word.
    records = _rows(text, delimiter, header_line, strict=True)
    _, _, names = next(records)
    rows = (
        (f"row {number}" if number == line else f"row {number} (line {line})", fields)
        for number, line, fields in records
        if fields != names  # lists that were joined end to end repeat their header
    )
    return read_table(names, rows, usual_marks=set() if delimiter == ";" else {"."})


def read_table(names: list[str], rows: Iterable[Row], usual_marks: set[str]) -> SiteList:
    """`usual_marks` are the decimal marks to assume where the values themselves do not show one."""
    if len(names) > MAX_COLUMNS:
        raise InvalidInputError(f"has {len(names):,} columns, over the limit of {MAX_COLUMNS:,}; drop unused ones")
    header = Header(names)
    if not (position := header.position()):
        raise InvalidInputError("nothing gives a position; add latitude and longitude, or x_m and y_m")
    rows = list(itertools.islice(rows, MAX_SITES + 1))
    reader = _RowReader(header, position, rows, usual_marks)
    site_list = SiteList(read_all(rows, reader.site), in_degrees=position.kind != Kind.LENGTHS)
    reader.refuse_degrees_as_metres(site_list)
    return site_list


def _field(fields: list[str], column: int) -> str:
    return fields[column].strip() if column < len(fields) else ""


def _split_pair(text: str) -> list[str]:
    inner = text.strip("()[] ")
    for separator in _PAIR_SEPARATORS:
        if len(parts := inner.split(separator)) == 2:
            return parts
    raise UnusableError(f"{quoted(text)} is not two angles such as '-37.8152, 144.9748'; correct it or delete the site")


def _split_point(text: str) -> tuple[str, str]:
    if match := _WKT_POINT.fullmatch(" ".join(text[:_LONGEST_PAIR].split())):
        return match[1], match[2]
    raise UnusableError(f"{quoted(text)} is not a point such as 'POINT (144.97 -37.81)'; correct it or delete the site")


class _RowReader:
    def __init__(self, header: Header, position: Position, rows: list[Row], usual_marks: set[str]) -> None:
        self._header, self._kind, self._labels = header, position.kind, header.labels()
        self._columns = (header.only(position.east), header.only(position.north))
        self._units_m = [header.metres_per_unit(column) for column in self._columns]
        self._marks: set[str] = set()
        if self._kind == Kind.LENGTHS:
            values = [_field(fields, column) for _, fields in rows for column in self._columns]
            shown = coordinates.decimal_marks(values)
            self._marks = shown or (set() if any("," in value for value in values) else usual_marks)

    def site(self, where: str, fields: list[str]) -> Site:
        if any(field.strip() for field in fields[len(self._header.names) :]):
            raise UnusableError(
                f"it has {len(fields)} fields but the header has {len(self._header.names)}; "
                "put quotes around any field with the separator in it, such as a number with a decimal comma"
            )
        if _SUMMARY.fullmatch(fields[0].strip()):
            raise UnusableError(
                f"{quoted(fields[0])} looks like a summary; delete the row, or rename it if it is a site"
            )
        east, north = (_field(fields, column) for column in self._columns)
        position = self._metres(east, north) if self._kind == Kind.LENGTHS else self._degrees(east, north)
        return Site(where, tuple(_field(fields, column) for column in self._labels), *position)

    def _metres(self, east: str, north: str) -> tuple[float, float]:
        east_m, north_m = (
            coordinates.length(text, name, self._marks) * (unit_m or 1)
            for text, name, unit_m in zip((east, north), "xy", self._units_m, strict=True)
        )
        return east_m, north_m

    def _degrees(self, east: str, north: str) -> tuple[float, float]:
        if self._kind == Kind.WKT:
            east, north = _split_point(east)
        elif self._kind == Kind.LAT_LON_IN_ONE:
            north, east = _split_pair(east)
        elif self._kind == Kind.LON_LAT_IN_ONE:
            east, north = _split_pair(east)
        latitude = coordinates.degrees(north, "latitude")
        return coordinates.degrees(east, "longitude"), latitude

    def refuse_degrees_as_metres(self, site_list: SiteList) -> None:
        """GIS programs export longitude and latitude under the names X and Y."""
        if site_list.in_degrees or any(self._units_m) or not site_list.sites:
            return
        axes = [site.east for site in site_list.sites], [site.north for site in site_list.sites]
        in_range = all(abs(value) <= 180 for axis in axes for value in axis)
        fractional = any(round(value, 2) != value for axis in axes for value in axis)
        if in_range and fractional and all(max(axis) - min(axis) < _SMALLEST_SPAN_M for axis in axes):
            x_name, y_name = (quoted(self._header.names[column]) for column in self._columns)
            first = site_list.sites[0]
            raise InvalidInputError(
                f"{x_name} and {y_name} could be degrees or metres ({first.where} has {first.east:g}, "
                f"{first.north:g}); rename them to longitude and latitude, or to x_m and y_m"
            )
