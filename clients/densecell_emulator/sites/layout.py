"""From a table to a layout, with an account of how it was read."""

import logging
import re
from collections import Counter

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_emulator.propagation import Floats
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.choosing import choose_position
from densecell_emulator.sites.naming import Naming
from densecell_emulator.sites.placement import around_macro, check_point, macro_in_degrees, within
from densecell_emulator.sites.position import Form, Position
from densecell_emulator.sites.power import Power, choose_power, powers_dbm
from densecell_emulator.sites.systems import System
from densecell_emulator.sites.table import Row, Table, UnusableError, counted, quoted
from densecell_emulator.sites.units import choose_system, is_far_from_origin
from densecell_emulator.world import Layout

_log = logging.getLogger(__name__)
_NAMED_PROBLEMS = 5
_MANY_SHARE = 0.1  # of the cells
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|mean|合计|总计):?", re.IGNORECASE)
_NEEDS_X_Y = ". This list is on a flat frame, so --macro is X,Y in metres; for LAT,LON, give its EPSG code with --crs"


def _check_shape(row: Row, columns: int) -> None:
    if len(row.fields) > columns and any(field.strip() for field in row.fields[columns:]):
        raise UnusableError(
            f"it has {len(row.fields)} fields but the header has {columns}; "
            "put quotes around any field with the separator in it, such as a number with a decimal comma"
        )
    if _SUMMARY.fullmatch(row.text(0)):
        raise UnusableError(f"{quoted(row.text(0))} looks like a summary; delete the row, or rename it if it is a site")


def _usable(position: Position, system: System, scale: Floats, skip_bad_rows: bool) -> tuple[list[Row], Floats]:
    """The rows that give a site, and their points as `system.convert` gives them."""
    rows, problems = position.table.rows, dict[int, str]()
    zero_is_unknown = not system.is_flat or is_far_from_origin(position)
    swap = "" if position.form == Form.GEOMETRY else f", or if all are so add {position.option(swapped=True)}"
    points = np.zeros((len(rows), 2))
    for index, row in enumerate(rows):
        try:
            _check_shape(row, len(position.table.names))
            east, north = position.read(row)
            check_point(east, north, system, swap)
            if zero_is_unknown and east == north == 0:
                raise UnusableError("0, 0 stands for an unknown position; fill it in or delete the site")
            points[index] = east, north
        except UnusableError as error:
            problems[index] = str(error)
    points = system.convert(points * scale)
    for index in np.flatnonzero(~np.isfinite(points).all(axis=1)).tolist():
        problems.setdefault(index, f"it is not on Earth as {system.title}; correct it or delete the site")
    named = [f"{rows[index].where}: {problems[index]}." for index in sorted(problems)[:_NAMED_PROBLEMS]]
    if len(problems) > _NAMED_PROBLEMS:
        named.append(f"{len(problems) - _NAMED_PROBLEMS:,} more cannot be used either.")
    if len(problems) == len(rows):
        raise InvalidInputError(" ".join((*named, f"No row has a usable position in {position.title}.")))
    if problems and not skip_bad_rows:
        raise InvalidInputError(" ".join((*named, "--skip-bad-rows leaves such rows out.")))
    if problems:
        _log.warning("Skipped %s of %s rows. %s", f"{len(problems):,}", f"{len(rows):,}", " ".join(named))
    good = [index for index in range(len(rows)) if index not in problems]
    return [rows[index] for index in good], points[good]


def _position_text(position: Position, system: System) -> str:
    table = position.table
    if position.is_files_own:
        source = "the file's points"
    elif position.east == position.north:
        source = position.title + {Form.LAT_LON: " (latitude first)", Form.LON_LAT: " (longitude first)"}.get(
            position.form, ""
        )
    else:
        east, north = ("longitude", "latitude") if system.in_degrees else ("x (east)", "y (north)")
        backwards = position.counts_backwards
        east += " west" * backwards["longitude"]
        north += " south" * backwards["latitude"]
        parts = [f"{table.titles(position.north)} as {north}", f"{table.titles(position.east)} as {east}"]
        source = ", ".join(parts if system.in_degrees else parts[::-1])
    return f"Positions: {source}; {system.title}."


def _tell_reading(position: Position, system: System, naming: Naming, power: Power | None) -> None:
    table = position.table
    if table.parts:
        _log.info("Read %s.", " in ".join(map(quoted, reversed(table.parts))))
    _log.info("%s", _position_text(position, system))
    ids = (
        table.titles(naming.columns)
        or "numbered in the list's order, since no column has usable ids that tell the sites apart"
    )
    _log.info("Ids: %s%s.", ids, f"; where that is empty, {table.titles(naming.spares)}" if naming.spares else "")
    if power:
        _log.info("Downlink power: %s, in %s.", table.title(power.column), power.unit or "the unit of each value")
    used = {*position.columns, *naming.columns, *naming.spares, *([power.column] if power else [])}
    if ignored := [c for c, name in enumerate(table.names) if c not in used and (name or table.filled(c))]:
        _log.info("Ignored columns: %s.", table.titles(ignored))


def _tell_shared_spots(positions_m: Floats, firsts: list[Row], position: Position) -> None:
    spots = Counter(map(tuple, positions_m.tolist()))
    spot, most = spots.most_common(1)[0]
    if sharing := sum(count for count in spots.values() if count > 1):
        many = sharing >= _MANY_SHARE * len(firsts)
        _log.log(
            logging.WARNING if many else logging.INFO,
            "%s of %s sites share a spot with another, up to %s on that of %s; they stand on %s in all.%s",
            *(f"{sharing:,}", f"{len(firsts):,}", f"{most:,}"),
            *(firsts[positions_m.tolist().index(list(spot))].where, counted(len(spots), "spot")),
            f" Unless they are sectors, check that each site's own position is in {position.title}." if many else "",
        )


def lay_out(
    table: Table,
    choices: Choices,
    given: System | None,
    macro: str | tuple[float, float] | None,
    radius_m: float | None,
    skip_bad_rows: bool,
) -> Layout:
    if not table.rows:
        raise InvalidInputError("lists no sites")
    position = choose_position(table, choices, given)
    position, system, scale = choose_system(position, given, bool(choices.position_keys), macro_in_degrees(macro))
    rows, points = _usable(position, system, scale, skip_bad_rows)
    naming = Naming(table, rows, (points @ (1, 1j)).tolist(), choices, position.columns)
    power = choose_power(table, choices)
    _tell_reading(position, system, naming, power)
    cells = naming.cells()
    if len(cells) < len(rows):
        counts = f"{len(rows):,}", counted(len(cells), "site")
        _log.warning("Merged %s rows into %s, since they share a spot, an id and a name.", *counts)
    firsts = [group[0] for group in cells]
    positions_m, place = around_macro(points[firsts], system, macro)
    hint = _NEEDS_X_Y if system.is_flat and macro is not None else ""
    kept = within([rows[index] for index in firsts], positions_m, radius_m, place, hint)
    kept_rows = [[rows[index] for index in cells[cell]] for cell in kept]
    ids, power_dbm = naming.ids(firsts, kept), powers_dbm(table, power, kept_rows) if power else None
    _tell_shared_spots(positions_m[kept], [group[0] for group in kept_rows], position)
    _log.info("Placed %s around a macro at %s.", counted(len(ids), "site"), place)
    return Layout(ids, positions_m[kept], power_dbm)
