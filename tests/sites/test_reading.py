import json
import logging
import math
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from densecell_client import InvalidInputError
from densecell_client.messages.fields import ID_PATTERN
from densecell_emulator import scenario
from densecell_emulator.sites import archives, placement, table

PLAIN = "name,latitude,longitude\nCafé,-37.815,144.9747\nroof,-37.8125,144.9712\n"
MACRO = "-37.814,144.97"
# From the lengths of a degree at 37.814 S on WGS 84: 110,993 m of latitude and 88,054 m of longitude.
EXPECTED_M = [[413.85, -110.99], [105.66, 166.49]]


def point(longitude, latitude, **properties):
    geometry = {"type": "Point", "coordinates": [longitude, latitude]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, ensure_ascii=False)


def crs(name):
    return {"type": "name", "properties": {"name": name}}


FEATURES = [point(144.9747, -37.815, name="Café"), point(144.9712, -37.8125, name="roof")]


SAME_NETWORK = {
    "plain": PLAIN,
    **{code: PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "excel's separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "excel's unicode text": PLAIN.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "padded": PLAIN.replace(",", " , "),
    "capitals": PLAIN.replace("name,latitude,longitude", "SITENAME,LAT,LNG"),
    "units": PLAIN.replace("name,latitude,longitude", "Site Name,Latitude (°N),lonDeg"),
    "german": PLAIN.replace("name,latitude,longitude", "Standort,Breitengrad,Längengrad"),
    "qualified": PLAIN.replace("name,latitude,longitude", "antenna_name,antenna_lat,antenna_long"),
    "title and empty rows": "Sites by latitude, longitude\n\n,,\n" + PLAIN.replace("\n", "\n,,\n\n"),
    "repeated header": PLAIN.replace("roof", "name,latitude,longitude\nroof"),
    "feet beside degrees": 'x,y,name,note,lat,lon\n9e5,1e5,Café,"a\nb",-37.815,144.9747\n8,1,roof,,-37.8125,144.9712',
    "hemispheres": "name;lat;lon\nCafé;37°48'54\"S;144° 58' 28,92\" E\nroof;S 37 48.75;144.9712°E",
    "typeset minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "one column": 'name,"Location (Lat, Long)"\nCafé,"(-37.815, 144.9747)"\nroof,"-37.8125,144.9712"',
    "one column, longitude first": "name;lon/lat\nCafé;144.9747 -37.815\nroof;144,9712, -37,8125",
    "wkt": "the_geom,name\nPOINT (144.9747 -37.815),Café\nPOINT(144.9712 -37.8125),roof",
    "geojson": collection(*FEATURES),
    "geojson in utf-16": collection(*FEATURES, crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84")).encode("utf-16"),
    "a feature a line": "\n".join(map(json.dumps, FEATURES)),
    "records": '[{"name":"Café","lat":-37.815,"lon":144.9747},{"lon":"144.9712","lat":-37.8125,"name":"roof"}]',
}


@pytest.mark.parametrize("content", SAME_NETWORK.values(), ids=SAME_NETWORK)
def test_every_way_of_saving_a_list_gives_the_same_network(read, content):
    layout = read(content, MACRO)
    assert layout.ids == ["Cafe", "roof"]
    np.testing.assert_allclose(layout.positions_m, EXPECTED_M, atol=0.03)


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n1234.5,-20\n10,2000",
        "Easting (m);Northing (m)\n1.234,5;-20\n10;2.000",
        'X_COORD,Y_COORD\n"1,234.5",-20\n10,"2,000"',
        "x_m\ty_m\n1 234,5\t-20\n1,0E+01\t2 000",
        "x_km,y_km\n1.2345,-0.02\n0.01,2.000",
        "x_ft,y_ft\n4050.197,-65.617\n32.808,6561.68",
    ],
)
def test_lengths_are_measured_from_the_macro_in_the_lists_own_frame(read, content):
    assert read(content, "10,0").positions_m.tolist() == [[1224.5, -20], [0, 2000]]


def test_the_macro_stands_at_the_centre_by_default(read):
    assert read("x,y\n100,0\n300,30\n500,0").positions_m.tolist() == [[-200, -10], [0, 20], [200, -10]]


def test_the_centre_of_a_list_across_the_date_line_is_among_its_sites(read):
    half_gap_m = 6_378_137 * math.radians(0.001)
    positions_m = read("lat,lon\n0,179.999\n0,-179.999").positions_m
    np.testing.assert_allclose(positions_m, [[-half_gap_m, 0], [half_gap_m, 0]], atol=0.01)


def test_sites_outside_the_radius_are_counted_and_ids_do_not_depend_on_it(read, caplog):
    with caplog.at_level(logging.WARNING):
        layout = read("x,y\n900,0\n30,40\n0,51", (0, 0), 50)
    assert layout.ids == ["site-002"]
    assert "Left out 2 of 3 sites" in caplog.text


def test_ids_are_the_lists_own_where_they_can_be(read, caplog):
    rows = [",a b", "a-b,", "7,x", "7,y", "7-2,", ",", ",東京", f"{'n' * 70},", f"{'n' * 71},", "=cmd(),"]
    layout = read("id,name,x,y\n" + "".join(f"{row},0,0\n" for row in rows))
    assert layout.ids == [
        *("a-b-2", "a-b", "7", "7_2", "7-2", "site-006", "site-007", "n" * 64, "n" * 57 + "-2", "cmd"),
    ]
    assert "row 2, where 'a b' became 'a-b-2'" in caplog.text


QUICK = settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


@QUICK
@given(names=st.lists(st.text("aA2-. é/\n", max_size=4) | st.text(max_size=80), min_size=1, max_size=12))
def test_any_names_give_one_valid_unique_id_each(read, names):
    ids = read(collection(*(point(10, 50 + row / 1000, name=name) for row, name in enumerate(names)))).ids
    assert len(set(ids)) == len(names)
    assert all(re.fullmatch(ID_PATTERN, cell_id) for cell_id in ids)


@QUICK
@given(data=st.data(), content=st.sampled_from([PLAIN, "x;y\n1,5;2.000\n3;4", collection(*FEATURES)]))
def test_a_damaged_list_is_read_or_refused_but_never_crashes(read, data, content):
    start = data.draw(st.integers(0, len(content)))
    junk = data.draw(st.text('019eE.,;-"\n []{}°', max_size=4) | st.sampled_from(["1e999", "null", "NaN"]))
    try:
        layout = read(content[:start] + junk + content[start + data.draw(st.integers(0, 8)) :])
    except InvalidInputError:
        return
    assert np.isfinite(layout.positions_m).all()


REFUSED = [
    ("", "is empty"),
    ("lat,lon\n", "lists no sites"),
    (b"PK\x03\x04", "damaged or incomplete zip"),
    ("a,b\n1,2", "no header names the position.*'a' .'1'. and 'b' .'2'.*--columns lat="),
    ("title\nlat,lon\n1,2\n\n,3\n4,n/a", "row 5: latitude is empty; fill it in.* row 6: longitude 'n/a' is not"),
    ('note,lat,lon\n"a\nb",1,2\nc,NaN,2', r"row 3 \(line 4\): latitude 'NaN'"),
    ("lat,lon\n" + "?,1\n" * 8, "row 6: .* 3 more cannot be used"),
    ("lat,lon\n144.97,-37.81", "row 2: .*swap the two"),
    ("lat,lon\n37.8 E,44.9 S", "row 2: .*swap latitude and longitude"),
    ("lat,lon\n40.674.859,1", "row 2: latitude '40.674.859' is not an angle"),
    ("lat,lon\n1,1\n0,0", "row 3: .*unknown position"),
    ("lat,lon\n-37,815,144,97", "row 2: it has 4 fields but the header has 2; put quotes"),
    ('lat,lon,name\n1,2,"open\n1,2,b\n1,2,c', "line 2: a quoted field does not end"),
    ("lat,lon\n-37.8,145\n-37.8,145\n37.8,145", "row 4 is .* km from the macro.*signs"),
    ("start_lat,start_lon,end_lat,end_lon\n1,2,3,4", "2 ways.*lat=start_lat,lon=start_lon.*lat=end_lat,lon=end_lon"),
    ("X,Y\n144.9747,-37.815\n144.9712,-37.8125", "could be degrees or metres.*--crs EPSG:4326"),
    ("x;y\n1.234;5", "row 2: x '1.234' could be 1.234 or 1234; write 1.2340 or 1234"),
    ("x_m,y_m\n1e300,5", "row 2: .*not on Earth"),
    ("name,x,y\na,1,2\nTotal,1,2", "row 3: 'Total' looks like a summary"),
    ("lat,lon\n\x1b[2J,1", r"latitude '\\x1b\[2J'"),
    (collection(FEATURES[0], {"type": "Feature", "geometry": None}), "feature 2: it has no geometry"),
    (collection({"geometry": {"type": "Polygon", "coordinates": []}}), "feature 1: .*'Polygon'; replace it"),
    (collection(point(True, 3)), "feature 1: its coordinates are not two numbers"),
    (collection(point(989062, 160733)), "nothing gives the unit or coordinate system.*--crs"),
    (collection(point(989062, 160733), crs=crs("EPSG:99999")), "'99999' is unknown; give its EPSG code"),
    ('{"features":\n[,]}', "line 2, column 2 is not JSON"),
    ('{"a":' * 100_000, "nested"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message[:30] for _, message in REFUSED])
def test_an_unusable_list_is_refused_with_place_cause_and_remedy(read, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("macro", "radius_m", "message"),
    [
        ("-37.8", None, "macro: '-37.8' is not LAT,LON"),
        ("144.97,-37.81", None, "macro: .*swap the two"),
        (MACRO, 100, "no site is within 100 m .* nearest is row 3, 197 m away"),
    ],
)
def test_a_macro_that_misses_the_sites_is_refused(read, macro, radius_m, message):
    with pytest.raises(InvalidInputError, match=message):
        read(PLAIN, macro, radius_m)


@pytest.mark.parametrize(
    ("module", "limit"), [(archives, "MAX_FILE_BYTES"), (table, "MAX_ROWS"), (placement, "MAX_CELLS")]
)
def test_a_list_over_a_limit_is_refused(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InvalidInputError, match="the limit of"):
        read(PLAIN)


def test_shared_spots_and_far_sites_give_a_valid_snapshot(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("x_m,y_m\n" + "0,0\n" * 14 + "400000,0\n")
    cells = scenario(sites=path, macro=(0, 0)).cells  # building it checks every gain's range
    assert len(cells) == 15
    assert min(cells[-1].report.macro_gain_db) == -250
    assert np.median(cells[0].report.neighbor_gain_db["site-002"]) > -85
