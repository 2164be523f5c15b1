"""Run as a script: a workbook on standard input, and its sheets as JSON on standard output.

A small workbook can unpack to gigabytes, or ask for as much with one stray cell in a far corner. When memory runs
out, Rust ends the process, and that must not be the user's own.
"""

import contextlib
import io
import json
import resource
import sys
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def _rows(sheet: Any) -> list[tuple[int, list[Any]]]:
    """Those that are not empty, each with its number. A cell that is merged downwards counts for each of its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return [(number, row) for number, row in enumerate(rows, 1) if row.count("") < len(row)]


def main(memory_bytes: int, most_cells: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit, and a lower one cannot be raised
        resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    try:
        book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read())), []
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                if (most_cells := most_cells - (sheet.total_height + 1) * (sheet.total_width + 1)) < 0:
                    sys.exit(1)
                sheets.append((about.name, about.visible == SheetVisibleEnum.Visible, _rows(sheet)))
        print(json.dumps({"sheets": sheets}, default=str))
    except CalamineError as error:
        if "limit exceeded" in str(error):  # newer versions have one of their own
            sys.exit(1)
        print(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
