"""Every way in which a table's columns could give a position."""

import itertools
import re
from collections.abc import Iterator

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites import words as w
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.position import Form, Position
from densecell_emulator.sites.table import Table
from densecell_emulator.sites.words import named, words

_USUAL = w.OF_A_SITE | w.OF_A_POSITION
_OF_AN_ANGLE = _USUAL | w.OF_DEGREES | w.WEST | w.SOUTH
_MINUTES, _SECONDS = {"min", "mins", "minute", "minutes", "mn", "m", "分"}, {"sec", "secs", "seconds", "sc", "s", "秒"}
_HEMISPHERE = {"ns", "ew", "hemisphere", "hemis", "hem", "quad"}
_NOT_AN_ANGLE = _MINUTES | _HEMISPHERE | (_SECONDS - {"s"}) | {"rad", "radians", "dir", "direction", "error", "err"}
_OF_LENGTHS = _USUAL | w.METRE_GRIDS | w.METRES_PER_UNIT.keys()
_A_POINT = re.compile(r"(SRID=\d+; ?)?(MULTI)?POINT ?Z?M? ?\(|\{.*\"(Multi)?Point\"", re.IGNORECASE | re.DOTALL)
_A_PAIR = re.compile(r"(.*\n)?[(\[ ]*-?\d{1,3}\.\d{2,} ?[,; ] ?-?\d{1,3}\.\d{2,}[)\] ]*\Z", re.DOTALL)
_UNDER_SIXTY = r"[0-5]?\d([.,]\d*)?"
_MOST_CANDIDATES = 12  # of each kind


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    values = table.filled(column)[:50]
    return 2 * sum(bool(pattern.match(value[:300])) for value in values) > len(values)


def _angle_columns(table: Table, first: int, axis: frozenset[str], sides: str) -> tuple[int, ...]:
    """Registers split an angle over columns. Its whole degrees alone would put a city on one spot."""

    def find(after: int, own: set[str], pattern: str) -> int | None:
        for column, name in enumerate(table.names):
            has, beside = set(words(name)), column == after + 1
            by_name = has & own and (has & axis or (beside and has <= own))
            by_place = beside and (not has or name == table.names[first])
            values = table.filled(column) if column not in columns and (by_name or by_place) else []
            if values and 2 * sum(bool(re.fullmatch(pattern, value)) for value in values) > len(values):
                return column
        return None

    columns, values = [first], table.filled(first)
    if not any(re.search(r"[.,]\d*[1-9]|\d\D+\d+\D|\d[NSEW]\d", value) for value in values):
        for own in (_MINUTES, _SECONDS):
            if (part := find(columns[-1], own, _UNDER_SIXTY)) is None:
                break
            columns.append(part)
    side = find(columns[-1], _HEMISPHERE | set(sides.lower()) | {"dir", "direction", "ref"}, f"(?i)[{sides}]")
    has_sides = any(re.search(rf"^[{sides}]\W*\d|\d\W*[{sides}]( ?\d|$)", value) for value in values)
    return (*columns, side) if side is not None and not has_sides else tuple(columns)


def _angles(table: Table, east: int, north: int, plain: bool) -> Position:
    parts = _angle_columns(table, east, w.LONGITUDE, "EW"), _angle_columns(table, north, w.LATITUDE, "NS")
    return Position(table, Form.ANGLES, *parts, plain)


def _rest(table: Table, column: int, *known: frozenset[str]) -> set[str]:
    return set(words(table.names[column])).difference(*known)


def _in_two_columns(table: Table) -> Iterator[Position]:
    def angle(own: frozenset[str], other: frozenset[str]) -> list[int]:
        columns = [c for c in named(table.names, own, None) if not _rest(table, c) & (other | _NOT_AN_ANGLE)]
        parts = {part for c in columns[:_MOST_CANDIDATES] for part in _angle_columns(table, c, own, "NSEW")[1:]}
        return [column for column in columns[:_MOST_CANDIDATES] if column not in parts]

    def is_plain(column: int) -> bool:
        has = _rest(table, column)
        return has <= w.LATITUDE | w.LONGITUDE | _OF_AN_ANGLE and not has <= w.ALSO_SIZES

    easts, norths = angle(w.LONGITUDE, w.LATITUDE), angle(w.LATITUDE, w.LONGITUDE)
    axes = (w.LATITUDE, w.LONGITUDE, w.X, w.Y, w.WEST, w.SOUTH)
    # Pairs that are named alike go first, then what is left of the plain ones, then what is left of the others.
    for east in easts.copy():
        if alike := [north for north in norths if _rest(table, north, *axes) == _rest(table, east, *axes)]:
            easts.remove(east)
            norths.remove(alike[0])
            yield _angles(table, east, alike[0], is_plain(east))
    plain = list(itertools.product(filter(is_plain, easts), filter(is_plain, norths)))
    for east, north in (plain or list(itertools.product(easts, norths)))[:_MOST_CANDIDATES]:
        yield _angles(table, east, north, bool(plain))

    xs, ys = (
        [c for c in named(table.names, axis, None) if not _rest(table, c) & (w.LATITUDE | w.LONGITUDE | other)]
        for axis, other in ((w.X, w.Y), (w.Y, w.X))
    )
    for east in xs[:_MOST_CANDIDATES]:
        rest = _rest(table, east, w.X, _OF_LENGTHS)
        if alike := [north for north in ys if _rest(table, north, w.Y, _OF_LENGTHS) == rest]:
            ys.remove(north := min(alike, key=lambda north: abs(north - east)))
            yield Position(table, Form.LENGTHS, (east,), (north,), not rest)


def _in_one_column(table: Table, column: int, by_values: bool) -> Position | None:
    name = words(table.names[column])
    has, form = set(name), None
    if not (by_values or has & (w.GEOMETRY | w.LATITUDE | {"shape"})):
        return None
    if (column == 0 and table.has_geometry) or _mostly(table, column, _A_POINT):
        form = Form.GEOMETRY
    elif has & w.LATITUDE and has & w.LONGITUDE and not has & _NOT_AN_ANGLE:
        form = Form.LAT_LON if next(x for x in name if x in w.LATITUDE | w.LONGITUDE) in w.LATITUDE else Form.LON_LAT
    elif name[-4:] == ("geo", "point", "2", "d"):  # Opendatasoft's
        form = Form.LAT_LON
    elif by_values and _mostly(table, column, _A_PAIR):
        form = Form.EITHER_ORDER
    elif has & w.GEOMETRY and has <= w.GEOMETRY | _USUAL:
        form = Form.GEOMETRY
    if form is None:
        return None
    return Position(table, form, (column,), (column,), has <= w.LATITUDE | w.LONGITUDE | _OF_AN_ANGLE)


def candidates(table: Table, by_values: bool = True) -> list[Position]:
    """The likeliest first. `by_values` also finds points and pairs under headers that do not announce them."""
    single = filter(None, (_in_one_column(table, column, by_values) for column in range(len(table.names))))
    found = [*_in_two_columns(table), *itertools.islice(single, _MOST_CANDIDATES)]
    return sorted(found, key=lambda position: (position.form, not position.plain, len(position.columns)))


def chosen(table: Table, choices: Choices) -> Position:
    columns = tuple(choices.column(table, choices.wanted[key]) for key in choices.position_keys)
    if len(set(columns)) < len(columns):
        raise InvalidInputError(
            "both coordinates are the same column; if it holds both, use latlon or lonlat", "columns"
        )
    match choices.position_keys[0]:
        case "lat":
            return _angles(table, columns[1], columns[0], True)
        case "x":
            return Position(table, Form.LENGTHS, columns[:1], columns[1:], True)
        case key:
            form = {"latlon": Form.LAT_LON, "lonlat": Form.LON_LAT, "geometry": Form.GEOMETRY}[key]
            return Position(table, form, columns, columns, True)
