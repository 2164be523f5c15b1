"""A table from CSV, whatever its separator."""

import csv
import io
import itertools
from collections.abc import Iterator
from contextlib import suppress

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.heading import HEAD_ROWS, find_heading, under_heading
from densecell_emulator.sites.table import NoSitesError, Row, Table

_HEAD_CHARACTERS = 200_000
_DELIMITERS = ",;\t|"


def _rows(text: str, delimiter: str, first_line: int = 1, strict: bool = False) -> Iterator[tuple[int, Row]]:
    """Those that are not empty, each with the line that it starts on. They are numbered as in a spreadsheet."""
    lines = itertools.islice(io.StringIO(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for number, fields in enumerate(reader, first_line):
            if any(map(str.strip, fields)):
                yield line, Row(f"row {number}" if number == line else f"row {number} (line {line})", fields)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InvalidInputError(
            f'line {line}: a quoted field does not end properly ({error}); close it, and write a quote inside it as ""'
        ) from None


def read_csv(text: str, choices: Choices) -> Table:
    found = []
    for delimiter in _DELIMITERS:
        head = []
        with suppress(InvalidInputError):  # a wrong delimiter can make nonsense of quotes
            for entry in itertools.islice(_rows(text[:_HEAD_CHARACTERS], delimiter), HEAD_ROWS):
                head.append(entry)
        if head:
            heading = find_heading([row for _, row in head], choices)
            found.append((heading, delimiter, head[max(heading.first_row - 1, 0)][0]))
    if not found:
        raise NoSitesError("starts with no row that can be read as CSV")
    heading, delimiter, line = min(found, key=lambda entry: entry[0].doubt)
    # Strict, because a stray quote would otherwise swallow the rows after it without a word.
    rows = (row for _, row in itertools.islice(_rows(text, delimiter, line, True), min(heading.first_row, 1), None))
    return under_heading(heading, rows, usual_marks="" if delimiter == ";" else ".")
