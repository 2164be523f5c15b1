"""Which columns give the position. Where two readings are possible, the list is refused."""

import logging
from dataclasses import replace

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_emulator.propagation import Floats
from densecell_emulator.sites import columns
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.position import Form, Position
from densecell_emulator.sites.systems import System, named_system, place_text
from densecell_emulator.sites.table import Table, listed, quoted
from densecell_emulator.sites.units import grid_remedy, is_grid

_log = logging.getLogger(__name__)
_METRES_PER_DEGREE = 111_000
_SAME_PLACE_M = 20.0
_SAME_FEATURE_M = 100.0  # a point is often moved on the map while its old coordinates stay among its properties
_MAP_DISTORTION = 0.002  # of a list's extent, beyond what turning and scaling explains


def _complex_m(points_deg: Floats) -> Floats:
    """Roughly, which is enough to compare two readings."""
    metres: Floats = points_deg @ (np.cos(np.radians(np.median(points_deg[:, 1]))), 1j) * _METRES_PER_DEGREE
    return metres


def _both_known(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(first + second).all(axis=1)
    return first[known], second[known]


def _within(first_deg: Floats, second_deg: Floats, distance_m: float, share: float) -> bool:
    apart_m = np.abs(np.subtract(*np.split(_complex_m(np.vstack((first_deg, second_deg))), 2)))
    return bool((apart_m <= distance_m).mean() >= share)


def _same_shape(leader: Position, other: Position) -> bool:
    """A map grid shows a city turned and scaled, whatever its system. Districts' centres have another shape."""
    first, second = _both_known(leader.sample, other.sample)
    target = _complex_m(first) if leader.could_be_degrees else first @ (1, 1j)
    target, source = target - target.mean(), second @ (1, 1j)
    if len(np.unique(target)) < 3:  # any two points fit
        return False
    for image in (source - source.mean(), np.conj(source - source.mean())):
        scale = np.vdot(image, target) / max(np.vdot(image, image).real, 1e-300)
        if np.quantile(np.abs(scale * image - target), 0.9) <= 2 + _MAP_DISTORTION * np.abs(target).max():
            return True
    return False


def _agree(leader: Position, other: Position, trust_leader: bool) -> bool:
    first, second = _both_known(leader.sample, other.sample)
    if not len(first):
        return False
    if leader.could_be_degrees and other.could_be_degrees:
        orders = (second, second[:, ::-1]) if other.form >= Form.EITHER_ORDER and trust_leader else (second,)
        return any(_within(first, points, _SAME_PLACE_M, 0.9) for points in orders)
    return _same_shape(leader, other) if trust_leader else bool(np.quantile(np.abs(first - second), 0.9) <= 1)


def _remedy(position: Position, given: System | None) -> str:
    if position.form == Form.EITHER_ORDER:
        return f"{position.option()} or {position.option(swapped=True)}, by their order"
    if position.form == Form.LENGTHS and position.could_be_degrees:
        return position.option(Form.ANGLES, swapped=bool(np.median(np.abs(position.known[:, 1])) > 90))
    if given and not (given.is_flat or given.in_degrees) and is_grid(position):  # it can be the system of only one
        place = place_text(given.convert(np.median(position.known, axis=0)[None])[0])
        return f"{position.option()}, but with this --crs only if the sites are near {place}"
    needs_system = not (position.could_be_degrees or position.is_files_own or position.form < Form.GEOMETRY)
    if given and needs_system:
        return f"{position.option()}, if that is in {given.title}"
    return position.option() + (f", and {remedy}" if needs_system and (remedy := grid_remedy(position)) else "")


def _spots(position: Position, other: Position) -> int:
    """Among the rows that both can read."""
    return len(np.unique(_both_known(position.sample, other.sample)[0], axis=0))


def _is_coarser(position: Position, other: Position) -> bool:
    return _spots(other, position) >= 1.5 * _spots(position, other) > 0


def _refuse(rivals: list[Position], given: System | None) -> InvalidInputError:
    def offer(position: Position) -> str:
        if any(_is_coarser(position, other) for other in rivals):
            return f"Far fewer sites differ in {position.title}, as with the centres of districts."
        return f"For {position.title}: {_remedy(position, given)}."

    offers = " ".join(map(offer, rivals[:6]))
    return InvalidInputError(f"the position can be read in {len(rivals)} ways, which differ. {offers}")


def _in_evident_order(position: Position) -> Position:
    if position.form != Form.EITHER_ORDER:
        return position
    second, first = np.median(np.abs(position.known), axis=0)
    if max(first, second) > 90:  # no latitude is
        return replace(position, form=Form.LON_LAT if first > 90 else Form.LAT_LON)
    return position


def _own_geometry(own: Position, plain: list[Position], given: System | None) -> Position | None:
    """The format's geometry, if its system is known and no plain latitude and longitude contradict it."""
    system = given or named_system(own.table.crs or ("degrees" if own.fits_degrees else ""))
    if not plain or (system and system.is_flat):
        return own if system else None
    if not system:
        return None
    points_deg, stated_deg = _both_known(system.convert(own.sample), plain[0].sample)
    if len(points_deg) and not _within(points_deg, stated_deg, _SAME_FEATURE_M, 0.5):
        raise _refuse([plain[0], own], given)
    return own


def _nothing_found(table: Table) -> InvalidInputError:
    columns = [f"{table.title(c)} ({quoted(table.rows[0].text(c))})" for c in range(len(table.names))]
    return InvalidInputError(
        f"no header names the position; the columns and their first values are {listed(columns)}. Choose by name or "
        "number, with --columns lat=COLUMN,lon=COLUMN for latitude and longitude or --columns x=COLUMN,y=COLUMN. "
        "Columns are separated by commas, semicolons, tabs or |"
    )


def _warn_of_finer(position: Position, others: list[Position], given: System | None) -> None:
    """Latitude and longitude are sometimes rounded, or those of a district, while x and y are exact."""
    for other in others:
        if _is_coarser(position, other):
            remedy = _remedy(other, given)
            _log.warning(
                "Far more sites differ in %s than in %s. To use that: %s.", other.title, position.title, remedy
            )
            return


def choose_position(table: Table, choices: Choices, given: System | None) -> Position:
    if choices.position_keys:
        return columns.chosen(table, choices)
    if not (named := columns.candidates(table)):
        raise _nothing_found(table)
    if not (found := [_in_evident_order(position) for position in named if len(position.known)]):
        return named[0]  # its rows will say what is wrong with them
    plain = [p for p in found if p.plain and p.form <= Form.LON_LAT and p.fits_degrees]
    for own in (position for position in found if position.is_files_own):
        if _own_geometry(own, plain, given):
            return own
    rivals = [position for position in plain if position.form == plain[0].form] or found
    if given and not plain:
        rivals = [p for p in rivals if p.could_be_degrees == given.in_degrees] or rivals
    # The leader is one whose system is beyond doubt, if there is one. Others are harmless if they show the same places.
    sure = [p for p in rivals if (p.form <= Form.GEOMETRY and p.fits_degrees) or (any(p.units) and not given)]
    leader = (sure or rivals)[0]
    if not all(_agree(leader, other, bool(sure)) for other in rivals if other is not leader):
        raise _refuse(rivals, given)
    if leader.form == Form.EITHER_ORDER:
        raise InvalidInputError(
            f"{leader.title} holds pairs such as {quoted(table.filled(leader.east[0])[0])}, in an order that it does "
            f"not name. If latitude is first, add {leader.option()}; if longitude is, {leader.option(swapped=True)}"
        )
    _warn_of_finer(leader, [position for position in found if position not in rivals], given)
    return leader
