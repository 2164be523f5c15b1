"""Three invented sites, and ways to write and read lists of them."""

import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import shapefile
from pyproj import Transformer
from scipy.spatial.distance import pdist

FILES = Path(__file__).parents[1] / "files"
SITES = [("a", -90.1, 41.2), ("b", -90.0988, 41.2004), ("c", -90.1005, 41.2015)]
DISTANCES_M = [110.0, 171.8, 187.8]  # a to b, a to c, b to c


def assert_true_distances(layout, expected_m=DISTANCES_M):
    np.testing.assert_allclose(pdist(layout.positions_m), expected_m, atol=0.15, rtol=5e-4)


def assert_the_three_sites(layout):
    assert layout.ids == ["a", "b", "c"]
    assert_true_distances(layout)
    east_m, north_m = (layout.positions_m[1:] - layout.positions_m[0]).T
    assert east_m[0] > 95, "b is east of a"
    assert north_m[1] > 160, "c is north of a"


def projected(code):
    transformer = Transformer.from_crs(4326, code, always_xy=True)
    return [(name, *transformer.transform(east, north)) for name, east, north in SITES]


def csv_text(header, row, sites=SITES):
    return "\n".join([header, *(row.format(id=name, x=x, y=y) for name, x, y in sites)]).lstrip() + "\n"


PLAIN = csv_text("id,lat,lon", "{id},{y},{x}")


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(change=None, **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(saved)
    return saved.getvalue()


def ods_cell(value):
    if isinstance(value, str):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def ods(**sheets):
    tables = "".join(f'<table:table table:name="{name}">{rows}</table:table>' for name, rows in sheets.items())
    content = f"<office:document-content>{tables}</office:document-content>"
    mimetype = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": mimetype, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def shapefile_parts(sites=SITES, prj=None):
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts) as writer:
        writer.field("NAME", "C")
        for name, east, north in sites:
            writer.pointz(east, north, 12)
            writer.record(name)
    return {f"poles.{suffix}": part.getvalue() for suffix, part in parts.items()} | ({"poles.prj": prj} if prj else {})


def kml(placemark, sites=SITES, extra=""):
    marks = "".join(f"<Placemark>{placemark.format(id=name, x=x, y=y)}</Placemark>" for name, x, y in sites)
    return f'<kml xmlns="http://earth.google.com/kml/2.1"><Folder><name>All</name>{marks}{extra}</Folder></kml>'
