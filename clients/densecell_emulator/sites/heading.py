"""Finding the header among the first rows of a CSV file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.columns import candidates
from densecell_emulator.sites.position import Form
from densecell_emulator.sites.table import MAX_COLUMNS, Row, Table, bounded, check_columns

HEAD_ROWS = 70
_HEADER_WITHIN_ROWS = 50
_OPENCELLID = "radio mcc net area cell unit lon lat range samples changeable created updated averageSignal".split()  # noqa: SIM905
_RADIOS = {"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}
_A_NUMBER = re.compile(r"[-+(]?\d[\d.,°'\" NSEWe)+-]*")
_A_PLACE = re.compile(r"POINT ?Z? ?\(|\"coordinates\"|\d\.\d{1,20} ?[,; ] ?-?\d+\.\d\d")


class Heading(NamedTuple):
    doubt: tuple[int, ...]  # lower is better, also between two ways of splitting the same text
    names: list[str]
    first_row: int  # of the data


def _names(row: Row) -> list[str]:
    return [name.strip() for name in row.fields]


def _holds_values(row: Row) -> bool:
    """Whether it looks like a site. Taking one for the header would lose it, and all above it."""
    fields = [field[:200] for field in _names(row)]
    numbers = [field for field in fields if _A_NUMBER.fullmatch(field) and not re.fullmatch(r"(19|20)\d\d", field)]
    return len(numbers) >= 2 or any(map(_A_PLACE.search, fields))


def _by_names(head: Sequence[Row], index: int, choices: Choices) -> tuple[int, ...] | None:
    def positions(index: int) -> list[tuple[bool, int]]:
        names = _names(head[index])[:MAX_COLUMNS] if index < len(head) else []
        found = candidates(Table(names, list(head[index + 1 : index + 21])), by_values=False)
        return [(not len(position.known), position.form) for position in found]

    if choices.names_position_in(head[index].fields):
        return 0, index, -len(head[index].fields)
    if not (found := positions(index)):
        return None
    unreadable, form = min(found)
    if _holds_values(head[index]) and (unreadable or any(map(_A_PLACE.search, head[index].fields))):
        return None
    # A title can mention coordinates too, but then the header follows it, and no numbers do.
    is_title = any(not empty for empty, _ in positions(index + 1)) or bool(unreadable and positions(index + 1))
    loses_sites = any(_holds_values(row) and len(row.fields) >= len(head[index].fields) for row in head[:index])
    return 3 if unreadable or loses_sites else 1, is_title, form, index, -len(head[index].fields)


def _by_shape(head: Sequence[Row]) -> Heading:
    """The first row that is as wide as most. If it holds values, there is no header and the columns are numbered."""
    widths = [max(c for c, field in enumerate(row.fields, 1) if field.strip()) for row in head]
    width, rows = Counter(widths).most_common(1)[0]
    index = next(index for index, own in enumerate(widths) if own >= width)
    if headless := _holds_values(head[index]):
        index = next(index for index, row in enumerate(head) if _holds_values(row))
    names = _names(head[index])
    if (
        headless
        and names[0].upper() in _RADIOS
        and len(names) >= len(_OPENCELLID)
        and not any(names[len(_OPENCELLID) :])
    ):
        return Heading((1,), _OPENCELLID, index)
    if headless:
        names, index = [""] * max(len(row.fields) for row in head), index - 1
    found = candidates(Table(names[:MAX_COLUMNS], list(head[index + 1 :])))
    has_points = any(len(p.known) and (width > 1 or p.form == Form.GEOMETRY) for p in found)  # else it is not split
    return Heading((2 if has_points else 4, width == 1, -rows, -width), names, index + 1)


def find_heading(head: Sequence[Row], choices: Choices) -> Heading:
    """`head` is the first rows that are not empty; there is at least one."""
    found = [_by_shape(head)]
    for index in range(min(len(head), _HEADER_WITHIN_ROWS)):
        if doubt := _by_names(head, index, choices):
            found.append(Heading(doubt, _names(head[index]), index + 1))
    return min(found)


def under_heading(heading: Heading, rows: Iterable[Row], usual_marks: str) -> Table:
    check_columns(len(heading.names))
    first = heading.names[0]
    # Lists that were joined end to end repeat their header.
    own = (row for row in rows if row.text(0) != first or _names(row) != heading.names)
    return Table(heading.names, bounded(own), usual_marks)
