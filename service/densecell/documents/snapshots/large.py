"""Reading a snapshot a few cells at a time. Parsed whole, it takes ten times its size in memory."""

import contextlib
import re
from collections.abc import Iterator

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import report_size
from densecell.documents.parsing import as_utf8, parse
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot
from densecell_client.messages.fields import MAX_CELLS, MAX_NETWORK_VALUES

_PART_BYTES = 2 << 20
_BRACE = re.compile(rb"[{}]")  # no valid string holds one
_COMMA = re.compile(rb"[ \t\r\n]*,[ \t\r\n]*")


def parse_inputs(raw: bytes, part_bytes: int = _PART_BYTES) -> Inputs:
    """The same result, or the same error, as from parsing it whole."""
    text = as_utf8(raw)
    with contextlib.suppress(InvalidInputError):  # its field would be counted from the start of a part
        if len(text) > part_bytes and (inputs := _from_parts(text, part_bytes)):
            return inputs
    return Inputs.from_snapshot(parse(Snapshot, text))


def _inner_objects(text: bytes) -> Iterator[tuple[int, int]]:
    """Where each object one level down starts and ends: the network, and the cells."""
    depth = start = 0
    for brace in _BRACE.finditer(text):
        if brace[0] == b"{":
            depth += 1
            start = brace.start() if depth == 2 else start
        elif (depth := depth - 1) == 1:
            yield start, brace.end()


def _runs_of_cells(text: bytes, part_bytes: int) -> list[tuple[int, int]]:
    """Cells are the objects with only a comma between them. Empty unless they make one unbroken list."""
    runs: list[tuple[int, int]] = []
    last_start = last_end = 0
    for start, end in _inner_objects(text):
        if last_end and _COMMA.fullmatch(text, last_end, start):
            runs = runs or [(last_start, last_end)]
            if runs[-1][1] != last_end:
                return []
            runs[-1:] = [(runs[-1][0], end)] if end - runs[-1][0] <= part_bytes else [runs[-1], (start, end)]
        last_start, last_end = start, end
    return runs


def _from_parts(text: bytes, part_bytes: int) -> Inputs | None:
    """Each run of cells is checked as a snapshot of its own. None if they do not add up to a valid one."""
    if not (runs := _runs_of_cells(text, part_bytes)):
        return None
    head, tail = text[: runs[0][0]], text[runs[-1][1] :]
    if len(head) + len(tail) > part_bytes:  # each part would repeat them
        return None
    cells: list[CellInput] = []
    for start, end in runs:
        part = Inputs.from_snapshot(parse(Snapshot, head + text[start:end] + tail))
        cells += part.cells
    rows = sum(report_size(cell.report) for cell in cells)
    fits = len(cells) <= MAX_CELLS and rows * part.network.subchannels <= MAX_NETWORK_VALUES
    is_valid = fits and len({cell.id for cell in cells}) == len(cells)
    return Inputs(part.network, cells, part.macro_correction_db) if is_valid else None
