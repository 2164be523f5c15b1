"""A power that is merged over three rows, in each kind of workbook."""

import struct

import pytest

from tests.sites.lists import SITES, ods, ods_cell, workbook, zipped

# From C4, under a title and two empty rows. The power is merged over F5:F7, and the last site has its own.
HEAD = ("id", "lon", "lat", "tx_power_dbm")
ROWS = [HEAD, (*SITES[0], 17), SITES[1], SITES[2], ("d", -90.1, 41.21, 20)]
NOTES = [("merged on another sheet",)]


def xlsx():
    rows = [["Sites"], [], [], *([None, None, *row] for row in ROWS)]
    return workbook(lambda book: book["S"].merge_cells("F5:F7"), notes=NOTES, S=rows)


def opendocument(covered="<table:covered-table-cell/>"):
    def row(cells, last=""):
        empty = '<table:table-cell table:number-columns-repeated="2"/>'
        return f"<table:table-row>{empty}{''.join(map(ods_cell, cells))}{last}</table:table-row>"

    def spanned(value, rows):
        return ods_cell(value).replace("-cell ", f'-cell table:number-rows-spanned="{rows}" ', 1)

    return ods(
        notes=row(["", "", ""], spanned("merged on another sheet", 9)),
        S=f"<table:table-row>{ods_cell('Sites')}</table:table-row>"
        '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
        f"<table:table-header-rows>{row(HEAD)}</table:table-header-rows>"
        f"{row(SITES[0], spanned(17, 3))}{row(SITES[1], covered)}{row(SITES[2], covered)}{row(ROWS[-1])}",
    )


def xlsb():
    def record(kind, content=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(content)]) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        return record(6, place + text(value)) if isinstance(value, str) else record(5, place + struct.pack("<d", value))

    def sheet(rows, merge):
        cells = b"".join(
            record(0, struct.pack("<I", number) + bytes(13)) + b"".join(cell(*each) for each in enumerate(row, 2))
            for number, row in enumerate(rows, 3)
        )
        start = record(129) + record(148, struct.pack("<4I", 3, 7, 2, 5)) + record(145)
        return start + cells + record(146) + record(176, struct.pack("<4I", *merge)) + record(130)

    sheets = {"notes": sheet(NOTES, (3, 9, 5, 5)), "S": sheet(ROWS, (4, 6, 5, 5))}
    listed = b"".join(record(156, bytes(8) + text(f"r{name}") + text(name)) for name in sheets)
    links = "".join(f'<Relationship Id="r{name}" Target="worksheets/{name}.bin"/>' for name in sheets)
    return zipped(
        {
            "xl/workbook.bin": record(131) + record(143) + listed + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            **{f"xl/worksheets/{name}.bin": content for name, content in sheets.items()},
        }
    )


WORKBOOKS = {
    "xlsx": xlsx(),
    "xlsb": xlsb(),
    "ods": opendocument(),
    "ods that keeps hidden values": opendocument(ods_cell(5).replace("table-cell", "covered-table-cell")),
}


@pytest.mark.parametrize("content", WORKBOOKS.values(), ids=WORKBOOKS)
def test_a_merged_power_counts_for_each_of_its_rows(read, content):
    layout = read(content)
    assert (layout.ids, list(layout.max_downlink_dbm)) == (["a", "b", "c", "d"], [17, 17, 17, 20])
