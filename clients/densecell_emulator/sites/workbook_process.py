"""Run as a script: a workbook on standard input, and its sheets as JSON on standard output.

A small workbook can unpack to gigabytes, or ask for as much with one stray cell in a far corner. When memory runs
out, Rust ends the process, and that must not be the user's own.
"""

import contextlib
import io
import json
import resource
import struct
import sys
import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_MOST_COLUMNS = 16_384
_XLSB_SHEET, _XLSB_MERGE = 156, 176  # the records BrtBundleSh and BrtMergeCell


class _Merge(NamedTuple):
    top: int
    bottom: int
    left: int


class _OdsMerges:
    """Of each sheet. One element can stand for many equal rows or cells."""

    def __init__(self, content: IO[bytes]) -> None:
        self.by_sheet: dict[str, list[_Merge]] = {}
        self._own: list[_Merge] = []
        self._depth = self._row = self._next_row = self._column = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.ParseFile(content)

    def _start(self, tag: str, about: dict[str, str]) -> None:
        self._depth += tag == "table:table"
        if self._depth != 1:  # a cell can hold a table
            return
        if tag == "table:table":
            self._own, self._next_row = self.by_sheet.setdefault(about.get("table:name", ""), []), 0
        elif tag == "table:table-row":
            self._row, self._column = self._next_row, 0
            self._next_row += int(about.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            left = self._column
            self._column += int(about.get("table:number-columns-repeated", 1))
            if (more := int(about.get("table:number-rows-spanned", 1)) - 1) > 0:
                columns = range(left, min(self._column, _MOST_COLUMNS))
                self._own += (_Merge(self._row, self._row + more, column) for column in columns)

    def _end(self, tag: str) -> None:
        self._depth -= tag == "table:table"


def _records(part: bytes, wanted: int) -> Iterator[bytes]:
    """Each starts with its type and its size, seven bits to a byte."""

    def number() -> int:
        value = shift = 0
        while (byte := stream.read(1)) and shift < 28:
            value, shift = value | (byte[0] & 0x7F) << shift, shift + 7
            if byte[0] < 0x80:
                break
        return value

    stream = io.BytesIO(part)
    while stream.tell() < len(part):
        kind, content = number(), stream.read(number())
        if kind == wanted:
            yield content


def _xlsb_merges(archive: zipfile.ZipFile) -> Iterator[tuple[str, list[_Merge]]]:
    def text(stream: IO[bytes]) -> str:
        return stream.read(2 * int.from_bytes(stream.read(4), "little")).decode("utf-16-le", "replace")

    targets: dict[str | None, str] = {}
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda _, about: targets.update({about.get("Id"): about.get("Target", "")})
    parser.Parse(archive.read("xl/_rels/workbook.bin.rels"), True)
    for sheet in _records(archive.read("xl/workbook.bin"), _XLSB_SHEET):
        fields = io.BytesIO(sheet[8:])
        if target := targets.get(text(fields)):
            part = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
            yield text(fields), [_Merge(*struct.unpack_from("<3I", merge)) for merge in _records(part, _XLSB_MERGE)]


def _other_merges(raw: bytes) -> dict[str, list[_Merge]]:
    """By sheet. calamine finds them only in .xlsx and .xls."""
    if not raw.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "content.xml" in archive.namelist():
            return _OdsMerges(archive.open("content.xml")).by_sheet
        return dict(_xlsb_merges(archive)) if "xl/workbook.bin" in archive.namelist() else {}


def _rows(sheet: Any, merges: list[_Merge]) -> list[tuple[int, list[Any]]]:
    """Those that are not empty, each with its number. A cell that is merged downwards counts for each of its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    merges = merges or [_Merge(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    for top, bottom, left in merges:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return [(number, row) for number, row in enumerate(rows, 1) if row.count("") < len(row)]


def main(memory_bytes: int, most_cells: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit, and a lower one cannot be raised
        resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    try:
        raw = sys.stdin.buffer.read()
        book, merges, sheets = CalamineWorkbook.from_filelike(io.BytesIO(raw)), _other_merges(raw), []
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                if (most_cells := most_cells - (sheet.total_height + 1) * (sheet.total_width + 1)) < 0:
                    sys.exit(1)
                rows = _rows(sheet, merges.get(about.name, []))
                sheets.append((about.name, about.visible == SheetVisibleEnum.Visible, rows))
        print(json.dumps({"sheets": sheets}, default=str))
    except (CalamineError, expat.ExpatError) as error:
        if "limit exceeded" in str(error):  # newer versions have one of their own
            sys.exit(1)
        print(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
