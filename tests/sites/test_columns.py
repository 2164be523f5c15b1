import logging
import math
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from pyproj import Geod, Transformer, network

from densecell_client import InvalidInputError
from densecell_emulator.sites import systems
from tests.sites.lists import PLAIN, SITES, assert_the_three_sites, assert_true_distances, csv_text, projected

MERCATOR, FEET, UTM = projected(3857), projected(3436), projected(32615)


def split(header, row):
    """With each angle as degrees, minutes and seconds, unsigned."""

    def parts(angle):
        minutes, seconds = divmod(round(abs(angle) * 3600, 3), 60)
        return int(minutes // 60), int(minutes % 60), round(seconds, 3)

    return csv_text(header, row, [(name, parts(x), parts(y)) for name, x, y in SITES])


def beside(header, row, others):
    """With a second position, as x[1] and y[1]."""
    return csv_text(header, row, [(n, (x, u), (y, v)) for (n, x, y), (_, u, v) in zip(SITES, others, strict=True)])


DMS = "{id},{y[0]},{y[1]},{y[2]},N,{x[0]},{x[1]},{x[2]},W"
ONE_READING = {
    "angles over columns": split("id,LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR,LON_DEG,LON_MIN,LON_SEC,LON_DIR", DMS),
    "the same in french": split(
        "id,NB_DG_LAT,NB_MN_LAT,NB_SC_LAT,CD_NS_LAT,NB_DG_LON,NB_MN_LON,NB_SC_LON,CD_EW_LON", DMS
    ),
    "the same under one header each": split("id,Latitude,,,,Longitude,,,", DMS),
    "the same beside decimal degrees": "\n".join(
        f"{dms},{plain.partition(',')[2]}"
        for dms, plain in zip(split("id,LatDeg,Min,Sec,NS,LonDeg,Min,Sec,EW", DMS).split(), PLAIN.split(), strict=True)
    ),
    "hyphens": split("id,lat,lon", "{id},{y[0]}-{y[1]}-{y[2]}N,{x[0]}-{x[1]}-{x[2]}W"),
    "a hemisphere column": PLAIN.replace("lon", "lon,E/W").replace(",-", ",").replace("\n", ",W\n").replace("W,W", "W"),
    "west, already signed": PLAIN.replace("lon", "Longitude (W)"),
    "plurals": csv_text("id,lats,lons", "{id},{y},{x}"),
    "an s that is not south": csv_text("id,lat_s,lon_s", "{id},{y},{x}"),
    "bands as headers": csv_text("id,WKT,800,1800", "{id},POINT ({x} {y}),1,0"),
    "glued": csv_text("ASSETID,INTPTLAT,INTPTLON", "{id},{y},{x}"),
    "a data row that sounds like a header": csv_text("id,town,road,WKT", "{id},Long Beach,Lat Phrao,POINT ({x} {y})"),
    "points under any header": csv_text("id,Georeference", '{id},"MULTIPOINT (({x} {y}))"'),
    "a pair whose order shows": csv_text("id,Location 1", '{id},"1 Main St\n({y}, {x})"'),
    "ewkt": csv_text("id,geom", "{id},SRID=3857;POINT({x} {y})", MERCATOR),
    "a code in the header": csv_text("id,x_3857,y_3857", "{id},{x},{y}", MERCATOR),
    "utm": csv_text("id,UTM_E,UTM_N", "{id},{x},{y}", UTM),
    "feet by the header": csv_text("id,Easting (ft),Northing (ft)", "{id},{x},{y}", FEET),
    "empty degrees": csv_text("id,lat,lon,x_m,y_m", "{id},,,{x},{y}", UTM),
    "plain degrees beside others": beside("id,lat,lon,hub_lat,hub_lon", "{id},{y[0]},{x[0]},40,-90", SITES),
    "a grid of the same places": beside("id,ant_lat,ant_lon,X,Y", "{id},{y[0]},{x[0]},{x[1]},{y[1]}", MERCATOR),
    "x and y of the same places": beside("id,ant_lat,ant_lon,X,Y", "{id},{y[0]},{x[0]},{x[1]},{y[1]}", SITES),
}


@pytest.mark.parametrize("content", ONE_READING.values(), ids=ONE_READING)
def test_columns_with_one_reading_need_no_option(read, content):
    assert_the_three_sites(read(content))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (csv_text("id,X,Y", "{id},{x},{y}", FEET), {"crs": "3436"}),
        (csv_text("id,X,Y", "{id},{x},{y}", FEET), {"crs": "feet"}),
        (csv_text("id,easting,northing", "{id},{x},{y}", UTM), {"crs": "+proj=utm +zone=15 +datum=WGS84"}),
        (csv_text("id,lon,lat", "{id},{x},{y}", UTM), {"crs": "epsg:32615"}),
        (csv_text("id,WKT", "{id},POINT ({x} {y})", MERCATOR), {"crs": "ESRI:102100"}),
        (csv_text("id,X,Y", "{id},{y},{x}"), {"columns": "lat=X,lon=Y"}),
        (csv_text("", "{id};{y};{x}"), {"columns": "lat=2,lon=3,id=1"}),
        (csv_text('Survey\n\nk,"B, deg",L', "{id},{y},{x}"), {"columns": "latitude=b, DEG, lon=L,id=k"}),
        (csv_text("k,p,q", "{id},{x},{y}", MERCATOR), {"columns": {"x": "p", "y": "q", "id": "k"}, "crs": "EPSG:3857"}),
    ],
)
def test_other_columns_are_refused_until_an_option_settles_them(read, content, options):
    with pytest.raises(InvalidInputError, match=r"--crs|--columns"):
        read(content)
    assert_the_three_sites(read(content, **options))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (csv_text("id,X coord,Y coord", "{id},{y},{x}"), {}),
        (csv_text("id,lat,lon", "{id},{x},{y}"), {}),
        (csv_text("id,X,Y", "{id},{y},{x}", UTM), {"crs": "EPSG:32615"}),
    ],
)
def test_swapped_columns_get_an_option_that_can_be_pasted(read, content, options):
    with pytest.raises(InvalidInputError) as refused:
        read(content, **options)
    (columns,) = shlex.split(re.search(r"--columns ('[^']*'|\w+=\w+,\w+=\w+)", str(refused.value))[1])
    assert_the_three_sites(read(content, columns=columns, **options))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('id,where\na,"47.20, 4.10"', {}, "order that it does not name.*latlon=where.*lonlat=where"),
        ("X,Y\n-74.006,40.713\n-118.244,34.052\n2.352,48.857", {}, "degrees or metres"),
        ("X,Y\n4.1,47.2\n4.25,47.3\n0,0\n5.5,46", {}, "degrees or metres"),
        (csv_text("Breite,Länge,WKT", "2.5,4,POINT ({x} {y})"), {}, "2 ways.*geometry=WKT"),
        ("pixel_x,pixel_y\n10,20\n300,400", {}, "nothing gives the unit"),
        ("lat,lon\n4112.5,9006.1", {}, "not on Earth"),
        ("lat_rad,lon_rad\n0.719,-1.572", {}, "no header names the position"),
        (csv_text("id,X,Y", "{id},{x},{y}", MERCATOR), {"crs": "EPSG:27700"}, "outside the area"),
        (csv_text("id,x_m,y_m", "{id},{x},{y}", UTM), {"macro": "41.2,-90.1", "radius_m": 500}, "--macro is X,Y"),
        ("lat,lon\n,\n?,1", {"skip_bad_rows": True}, "No row has a usable position"),
        (PLAIN, {"crs": "foo"}, "crs: 'foo' is not a known system"),
        (PLAIN, {"crs": "EPSG:4978"}, "crs: .* not a known system of map coordinates"),
        (PLAIN, {"columns": "lat=lat"}, "columns: a position is lat and lon"),
        (PLAIN, {"columns": "lat=lat,lon=lat"}, "the same column"),
        (PLAIN, {"columns": "lat=B,lon=L"}, "no column 'B'; it has 'id', 'lat' and 'lon'"),
        (PLAIN, {"columns": "height=h"}, "the keys are lat, lon"),
        (PLAIN, {"columns": "power=id"}, "names no unit.*power=id:dBm"),
    ],
)
def test_a_doubtful_reading_or_option_is_refused(read, content, options, message):
    with pytest.raises(InvalidInputError, match=message):
        read(content, **options)


def test_plain_degrees_win_over_a_grids_code_and_that_is_said(read, caplog):
    assert_the_three_sites(read(beside("id,lat,lon,X,Y", "{id},{y[0]},{x[0]},{x[1]},{y[1]}", FEET), crs="EPSG:3857"))
    assert "--crs is not used" in caplog.text


def test_rounded_degrees_beside_exact_columns_get_a_warning(read, caplog):
    read(csv_text("id,lat,lon,X,Y", "{id},41.2,-90.1,{x},{y}"))
    warnings = " ".join(record.message for record in caplog.records if record.levelno == logging.WARNING)
    assert "--columns lat=Y,lon=X" in warnings
    assert "3 of 3 sites share a spot" in warnings


@pytest.mark.parametrize("code", [3857, 2263, 27700, 2056, 31467, 3006, 28355, 4807, 4277])
def test_distances_are_geodesic_in_any_system(read, code):
    crs = systems.named_system(str(code)).crs
    west, south, east, north = crs.area_of_use.bounds
    longitude, latitude = np.random.default_rng(code).uniform(-0.02, 0.02, (2, 3))
    longitude, latitude = longitude + (west + east) / 2, latitude + min((south + north) / 2 or 60, 60)
    sites = zip("abc", *Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude), strict=True)
    first, second = [0, 0, 1], [1, 2, 2]
    expected_m = Geod(ellps="WGS84").inv(longitude[first], latitude[first], longitude[second], latitude[second])[2]
    assert_true_distances(read(csv_text("id,X,Y", "{id},{x},{y}", sites), crs=f"EPSG:{code}"), expected_m)


def test_proj_is_off_the_network_while_a_list_is_read(read, monkeypatch):
    switched = []
    monkeypatch.setattr(network, "is_network_enabled", lambda: True)
    monkeypatch.setattr(network, "set_network_enabled", switched.append)
    read(PLAIN)
    assert switched == [False, True]


def test_heavy_libraries_load_only_when_a_file_needs_them():
    code = "import sys, densecell.cli, densecell_emulator; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert not loaded & {"pyproj", "shapefile", "python_calamine", "h5py", "scipy", "numba"}


@pytest.mark.parametrize(
    ("header", "values", "expected_dbm"),
    [
        ("TxPower(dBm)", ["30", "24,5", "n/a"], [30, 24.5, math.nan]),
        ("Transmitter Power (W)", ["1", "0.25", "0"], [30, 23.98, math.nan]),
        ("Maxpwrdbw", ["0", "-6", "99"], [30, 24, math.nan]),
        ("power", ["1 W", "250mW", "27 dBm"], [30, 23.98, 27]),
        ("ERP_kW", ["0.001", "0.01", ""], [32.15, 42.15, math.nan]),
        ("最大发射功率(dBm)", ["30", "31", "32"], [30, 31, 32]),
        ("EIRP dBm;tx_power_dbm", ["45;30", "45;31", "45;32"], [30, 31, 32]),
        ("power", ["30", "30", "30"], None),
        ("RS power (dBm)", ["15", "15", "15"], None),
        ("Rx power dBm", ["-80", "-80", "-80"], None),
        ("Lamp type;Power (W)", ["LED;70", "LED;70", "LED;70"], None),
        ("Power (kW)", ["2", "3", "4"], None),
        ("Lamp type;Ptx [W]", ["LED;1", "LED;1", "LED;1"], [30, 30, 30]),
        ("power_dbm;max_power_dbm", ["20;30", "20;30", "20;30"], None),
    ],
)
def test_a_power_is_used_only_if_it_is_clearly_the_transmitters_and_has_a_unit(read, header, values, expected_dbm):
    rows = [f"{name};{y};{x};{value}" for (name, x, y), value in zip(SITES, values, strict=True)]
    np.testing.assert_equal(read("\n".join([f"id;lat;lon;{header}", *rows])).max_downlink_dbm, expected_dbm)


def test_powers_stay_with_their_sites_through_merging_skipping_and_the_radius(read):
    rows = "far,900,0,10\nbad,,,11\na,1,0,20\nb,2,0,30\na,1,0,23"
    layout = read(f"id,x_m,y_m,power_dbm\n{rows}", (0, 0), 50, skip_bad_rows=True)
    assert (layout.ids, layout.max_downlink_dbm.tolist()) == (["a", "b"], [23, 30])


@pytest.mark.parametrize(
    ("header", "labels", "columns", "ids"),
    [
        ("Id,name", ["0,p", "0,q", "0,r"], None, ["p", "q", "r"]),
        ("name,asset_no", ["Pole,7", "Pole,8", "Pole,9"], None, ["7", "8", "9"]),
        ("name,x", ["Pole,1", "n/a,2", "n/a,3"], None, ["Pole", "site-002", "site-003"]),
        ("postcode,name", ["1,Pole", "2,Pole", "3,Pole"], None, ["site-001", "site-002", "site-003"]),
        ("id,name", ["1,p", "2,q", "3,r"], "id=name", ["p", "q", "r"]),
        ("id,name", ["1,p", "2,q", "3,r"], "id=name+id", ["p-1", "q-2", "r-3"]),
        ("id,name", ["1,p", "2,q", "3,r"], "id=", ["site-001", "site-002", "site-003"]),
        ("a,b", ["1,2", "Mar,1", "x,y"], "id=a+b", ["1_2", "Mar_1", "x-y"]),
    ],
)
def test_ids_come_from_a_column_that_tells_the_sites_apart(read, header, labels, columns, ids):
    rows = [f"{label},{y},{x}" for label, (_, x, y) in zip(labels, SITES, strict=True)]
    assert read("\n".join([f"{header},lat,lon", *rows]), columns=columns).ids == ids


@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_names_in_an_unknown_encoding_give_no_garbled_ids(read, encoding):
    assert read("name,lat,lon\nカフェ1,41.2,-90.1\nタワー2,41.3,-90.1".encode(encoding)).ids == ["site-001", "site-002"]
