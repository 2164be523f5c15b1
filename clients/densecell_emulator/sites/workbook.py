"""The sheets of an Excel or OpenDocument workbook."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.choices import Choices
from densecell_emulator.sites.heading import HEAD_ROWS, find_heading, under_heading
from densecell_emulator.sites.table import MAX_FIELDS, NoSitesError, Row, Table, as_text, quoted

MEMORY_BYTES = 2 << 30
TIMEOUT_S = 120


class Sheet(NamedTuple):
    name: str
    visible: bool
    cells: list[tuple[int, list[object]]]  # by row, with its number

    def table(self, choices: Choices) -> Table:
        rows = [Row(f"row {number}", list(map(as_text, cells))) for number, cells in self.cells]
        if not (rows := [row for row in rows if any(map(str.strip, row.fields))]):
            raise NoSitesError("is empty")
        heading = find_heading(rows[:HEAD_ROWS], choices)
        return under_heading(heading, rows[heading.first_row :], usual_marks=".")


def read_sheets(raw: bytes) -> list[Sheet]:
    script = Path(__file__).with_name("workbook_process.py")
    command = [sys.executable, "-P", str(script), str(MEMORY_BYTES), str(MAX_FIELDS)]
    try:
        result = json.loads(
            subprocess.run(command, input=raw, capture_output=True, timeout=TIMEOUT_S, check=True).stdout
        )
    except subprocess.SubprocessError:
        raise InvalidInputError(
            f"the workbook is damaged, or over the limit of {MAX_FIELDS:,} cells up to each sheet's last, "
            f"{MEMORY_BYTES >> 30} GiB of memory or {TIMEOUT_S} s; save the sheet of sites alone, as CSV"
        ) from None
    if "error" in result:
        raise NoSitesError(f"cannot be opened as a workbook ({quoted(result['error'])}); save the list again, as CSV")
    return [Sheet(*sheet) for sheet in result["sheets"]]
