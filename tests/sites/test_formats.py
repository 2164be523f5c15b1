import gzip
import json
import random

import pytest
from pyproj import CRS

from densecell_client import InvalidInputError
from densecell_emulator.sites import archives
from tests.sites.lists import (
    PLAIN,
    SITES,
    assert_the_three_sites,
    csv_text,
    kml,
    ods,
    ods_cell,
    projected,
    shapefile_parts,
    workbook,
    zipped,
)

ROWS = [("Site", "Longitude", "Latitude"), *SITES]
POINT = "<name>{id}</name><Point><coordinates>{x},{y}</coordinates></Point>"
WEDGE = "<Polygon><LinearRing><coordinates>1,1 2,2 1,2 1,1</coordinates></LinearRing></Polygon>"
FEET_PRJ = CRS.from_epsg(3436).to_wkt("WKT1_ESRI")


def records(make, sites=SITES):
    return [make(*site) for site in sites]


def esri(code, **system):
    features = records(lambda name, x, y: {"attributes": {"NAME": name}, "geometry": {"x": x, "y": y}}, projected(code))
    return json.dumps({"fields": [{"name": "NAME"}], "spatialReference": system, "features": features})


def geojson(sites=SITES, properties=lambda name, x, y: {}, **members):
    def feature(name, x, y):
        geometry = {"type": "Point", "coordinates": [x, y]}
        return {"type": "Feature", "id": name, "geometry": geometry, "properties": properties(name, x, y)}

    return json.dumps({"type": "FeatureCollection", "features": records(feature, sites), **members})


def hide_old(book):
    book["old"].sheet_state = "hidden"


FORMATS = {
    "gzip": gzip.compress(PLAIN.encode()),
    "opencellid in gzip": gzip.compress(csv_text("", "LTE,1,1,10,{id},,{x},{y},1000,3,1,15,16,").encode()),
    "zip from a mac, with notes": zipped(
        {"d/": "", "d/l.csv": PLAIN, "__MACOSX/d/._l.csv": b"\0\5", "README.txt": "Has lat, lon.\n", "a.pdf": "%PDF"}
    ),
    "workbook with a cover, a title and a hidden sheet": workbook(
        hide_old, cover=[["Sites, 2024"]], sites=[["Export"], [], *([None, *row] for row in ROWS)], old=ROWS[:2]
    ),
    "workbook in a zip": zipped({"list.xlsx": workbook(sites=ROWS), "~$list.xlsx": "lock"}),
    "opendocument": ods(S="".join(f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>" for row in ROWS)),
    "kmz": zipped({"doc.kml": kml(POINT), "files/icon.png": b"\x89PNG"}),
    "kml with data, a wedge and a camera": '\n<?xml version="1.0"?>'
    + kml(
        '<name>Mast</name><LookAt><longitude>3</longitude></LookAt><gx:x/><ExtendedData><Data name="site_id">'
        "<value>{id}</value></Data></ExtendedData><MultiGeometry>"
        + WEDGE
        + "<Point><coordinates>\n {x}, {y}, 30\n</coordinates></Point></MultiGeometry>"
    ),
    "kml in gbk": ('<?xml version="1.0" encoding="GBK"?>' + kml(POINT + "<description>基站</description>")).encode(
        "gbk"
    ),
    "zipped shapefile in survey feet": zipped(shapefile_parts(projected(3436), FEET_PRJ) | {"poles.shp.xml": "<a/>"}),
    "shapefile in capitals": zipped({name.upper(): raw for name, raw in shapefile_parts().items()}),
    "esri json on a web map": esri(3857, wkid=102100),
    "esri json with wkt": esri(3436, wkt=FEET_PRJ),
    "geojson in feet": geojson(projected(3436), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::3436"}}),
    "geojson on an unnamed grid, with degrees too": geojson(
        projected(3436), lambda name, *_: next({"lat": y, "lon": x} for own, x, y in SITES if own == name)
    ),
    "overpass": json.dumps({"elements": records(lambda name, x, y: {"lat": y, "lon": x, "tags": {"ref": name}})}),
    "nested records": json.dumps(
        {"result": {"records": records(lambda name, x, y: {"id": name, "location": {"lat": y, "lng": x}})}}
    ),
    "opendatasoft json": json.dumps(records(lambda name, x, y: {"fields": {"nom": name, "geo_point_2d": [y, x]}})),
    "csv in gbk": csv_text("站号,经度,纬度", "{id},{x},{y}").encode("gbk"),
    "csv in shift jis": csv_text("名称,経度,緯度", "{id},{x},{y}").encode("cp932"),
    "csv in korean": csv_text("id,경도,위도", "{id},{x},{y}").encode("cp949"),
    "csv in cyrillic": csv_text("id;Долгота;Широта", "{id};{x};{y}").encode("cp1251"),
}


@pytest.mark.parametrize("content", FORMATS.values(), ids=FORMATS)
def test_every_format_gives_the_same_sites(read, content):
    assert_the_three_sites(read(content))


@pytest.mark.parametrize(
    ("content", "part"),
    [(workbook(LTE=ROWS[:2], NR=ROWS), "#nr"), (zipped({"x/a.csv": PLAIN[:24], "x/b.csv": PLAIN}), "#b.csv")],
    ids=["workbook", "zip"],
)
def test_one_of_several_lists_must_be_named(read, content, part):
    with pytest.raises(InvalidInputError, match=r"each list sites; choose one, as in --sites '.*sites#"):
        read(content)
    with pytest.raises(InvalidInputError, match="nothing named 'other'; it holds"):
        read(content, part="#other")
    assert_the_three_sites(read(content, part=part))


def test_cells_merged_over_a_sites_sectors_count_for_each(read):
    def merge(book):
        for column in "ABC":
            book["s"].merge_cells(f"{column}2:{column}3")

    rows = [("Site", "Lon", "Lat", "Sector"), (501, -90.1, 41.2, "A"), (None, None, None, "B"), (502, -90, 41.2, "A")]
    assert read(workbook(merge, s=rows)).ids == ["501-A", "501-B", "502-A"]


def test_a_deleted_record_of_a_shapefile_takes_its_own_point_with_it(read):
    parts = shapefile_parts([("gone", -90.2, 41.3), *SITES])
    parts["poles.dbf"] = parts["poles.dbf"].replace(b" gone", b"*gone")
    assert_the_three_sites(read(zipped(parts)))


def far_corner(book):
    book["s"]["XFD1048576"] = 1


REFUSED = [
    (workbook(far_corner, s=ROWS), "over the limit of 20,000,000 cells"),
    (workbook(cover=[["Notes"]], s=[["lat", "lon"], [41.2, "(90.1)"]]), r"row 2: longitude '\(90.1\)' is not an angle"),
    (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be opened as a workbook"),
    (gzip.compress(PLAIN.encode())[:-12], "cut short"),
    (zipped({"a.zip": zipped({"a.zip": zipped({"a.zip": zipped({"a.csv": PLAIN})})})}), "nested beyond the limit"),
    (zipped({"a.pdf": "x", "b.txt": "notes", "c.txt": ""}), "holds 'a.pdf', 'b.txt' and 'c.txt', but no list"),
    (zipped({"a.csv": PLAIN + '"open', "b.csv": PLAIN}), "'a.csv': line 5: a quoted field"),
    ('<!DOCTYPE kml [<!ENTITY a "aaaa">]>' + kml("<name>&a;</name>"), "declares XML entities"),
    ("<kml>" + "<Folder>" * 200, "100 levels"),
    (kml("", [], "<NetworkLink><Link><href>more.kml</href></Link></NetworkLink>"), "only links to other files"),
    (kml(POINT, extra=f"<Placemark>{WEDGE}</Placemark>"), "placemark 4: its geometry is a 'Polygon'.*--skip-bad-rows"),
    (kml("<Point><coordinates>8,1,47,1,0</coordinates></Point>"), "placemark 1: its coordinates are not two numbers"),
    ("<gpx></gpx>", "'gpx', not KML"),
    (zipped(shapefile_parts(projected(3436))), "nothing gives the unit or coordinate system.*--crs"),
    (zipped(shapefile_parts() | {"poles.shp": shapefile_parts()["poles.shp"][:-44]}), "cut short"),
    (zipped(shapefile_parts() | {"poles.dbf": shapefile_parts(SITES[:2])["poles.dbf"]}), "3 shapes but .* 2 records"),
    (geojson(crs={"properties": {"name": "EPSG:3857"}}), "look like degrees; if so, add --crs EPSG:4326"),
    (geojson(SITES, lambda n, x, y: {"lat": y + 1, "lon": x}), "2 ways"),
    ('{"type": "Topology"}', "TopoJSON"),
    (b"SQLite format 3\0", "GeoPackage"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message[:30] for _, message in REFUSED])
def test_an_unusable_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", gzip.compress(b"\n" * 5000)),
        ("MAX_FILE_BYTES", zipped({"a.csv": "\n" * 5000})),
        ("MAX_UNPACKED_BYTES", zipped({f"{name}.csv": "\n" * 600 for name in "ab"})),
        ("MAX_MEMBERS", zipped({str(name): "" for name in range(1001)})),
    ],
    ids=["gzip", "zip", "in all", "members"],
)
def test_what_an_archive_unpacks_to_is_bounded(read, monkeypatch, limit, content):
    monkeypatch.setattr(archives, limit, 1000)
    with pytest.raises(InvalidInputError, match="the limit of"):
        read(content)


@pytest.mark.parametrize("name", ["poles.shp", "poles.shx", "poles.dbf", "poles.prj", "doc.kml", "esri.json", "whole"])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name):
    others = {
        "doc.kml": kml(POINT).encode(),
        "esri.json": esri(3857, wkid=3857).encode(),
        "whole": zipped({"a": PLAIN}),
    }
    parts = (
        {name: others[name]} if name in others else shapefile_parts(prj=CRS("EPSG:4326").to_wkt("WKT1_GDAL").encode())
    )
    rng, refused = random.Random(0), 0
    for _ in range(25):
        damaged = bytearray(parts[name])
        for _ in range(2):
            damaged[rng.randrange(min(len(damaged), 70 if name == "poles.dbf" else 1000))] = rng.choice(
                b'\0\xff\x7f9"-.'
            )
        try:
            assert read(bytes(damaged) if name == "whole" else zipped(parts | {name: bytes(damaged)})).ids
        except InvalidInputError:
            refused += 1
    assert refused
