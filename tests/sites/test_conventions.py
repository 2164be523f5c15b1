"""Grids whose X is north, and angles as registers pack them."""

import re

import numpy as np
import pytest
from pyproj import Geod, Transformer

from densecell_client import InvalidInputError
from densecell_emulator.sites.coordinates import degrees
from densecell_emulator.sites.table import UnusableError
from tests.sites.lists import csv_text

OFFSETS_M = [[100, 0], [0, 100], [-60, -80]]
EAST_FIRST, NORTH_FIRST = "{id},{x},{y}", "{id},{y},{x}"
TOKYO = (6677, 139.7671, 35.6812)
# Swapped, these still lie in or near the grid's area.
EITHER_WAY = {
    "tokyo": TOKYO,
    "warsaw": (2180, 21.0122, 52.2322),
    "zurich": (21781, 8.54, 47.378),
    "budapest": (23700, 19.04, 47.5),
    "seoul": (5186, 126.978, 37.566),
}
ONE_WAY = {"stuttgart": (31467, 9.18, 48.78), "stockholm": (3006, 18.06, 59.33), "johannesburg": (2053, 28.04, -26.2)}


def around(code, longitude, latitude, offsets_m=OFFSETS_M):
    to_grid = Transformer.from_crs(4326, f"EPSG:{code}", always_xy=True)
    steps = [(np.degrees(np.arctan2(east, north)), np.hypot(east, north)) for east, north in offsets_m]
    points = [Geod(ellps="WGS84").fwd(longitude, latitude, *step)[:2] for step in steps]
    return [(name, *to_grid.transform(*point)) for name, point in zip("abc", points, strict=False)]


def assert_in_place(layout):
    np.testing.assert_allclose(layout.positions_m, OFFSETS_M, atol=0.1)


@pytest.mark.parametrize("row", [EAST_FIRST, NORTH_FIRST])
@pytest.mark.parametrize("place", EITHER_WAY.values(), ids=EITHER_WAY)
def test_x_and_y_that_fit_both_ways_are_settled_by_the_macro_or_refused_with_the_remedy(read, place, row):
    code, longitude, latitude = place
    content, crs = csv_text("id,X,Y", row, around(*place)), f"EPSG:{code}"
    assert_in_place(read(content, f"{latitude},{longitude}", crs=crs))
    with pytest.raises(InvalidInputError, match="could be north") as refused:
        read(content, crs=crs)
    offers = re.findall(r"latitude ([\d.]+), longitude ([\d.]+), add --columns (\w=\w,\w=\w)", str(refused.value))
    (columns,) = [own for *near, own in offers if np.allclose(np.array(near, float), (latitude, longitude), atol=0.002)]
    assert_in_place(read(content, f"{latitude},{longitude}", crs=crs, columns=columns))


@pytest.mark.parametrize("row", [EAST_FIRST, NORTH_FIRST])
@pytest.mark.parametrize("place", ONE_WAY.values(), ids=ONE_WAY)
def test_x_and_y_that_fit_one_way_are_read_that_way(read, place, row):
    centred = read(csv_text("id,X,Y", row, around(*place)), crs=f"EPSG:{place[0]}").positions_m
    np.testing.assert_allclose(centred, OFFSETS_M - np.mean(OFFSETS_M, axis=0), atol=0.1)


@pytest.mark.parametrize(
    ("header", "row", "crs"),
    [
        ("id,X座標,Y座標", NORTH_FIRST, "6677"),
        ("id,x_epsg6677,y_epsg6677", NORTH_FIRST, None),
        ("id,northing,easting", NORTH_FIRST, "6677"),
        ("id,WKT", "{id},POINT ({x} {y})", "6677"),
    ],
)
def test_other_headers_on_such_a_grid(read, header, row, crs):
    assert_in_place(read(csv_text(header, row, around(*TOKYO)), (TOKYO[2], TOKYO[1]), crs=crs))


def test_a_bad_value_under_x_is_not_called_y(read):
    content = csv_text("id,X,Y", NORTH_FIRST, around(*TOKYO)) + "d,n/a,-6000\n"
    with pytest.raises(InvalidInputError, match="row 5: northing 'n/a'"):
        read(content, "35.6812,139.7671", crs="6677")


def test_a_macro_that_is_near_neither_reading_settles_nothing(read):
    with pytest.raises(InvalidInputError, match="could be north"):
        read(csv_text("id,X,Y", NORTH_FIRST, around(*TOKYO)), "36.2,139.0", crs="6677")


def test_columns_that_take_x_for_east_on_such_a_grid_are_obeyed_with_a_warning(read, caplog):
    layout = read(csv_text("id,X,Y", NORTH_FIRST, around(*TOKYO)), "35.6812,139.7671", crs="6677", columns="x=X,y=Y")
    assert np.hypot(*layout.positions_m.T).min() > 30e3
    assert "use --columns x=Y,y=X" in caplog.text


def test_a_macro_on_the_grid_may_follow_the_lists_order(read):
    ((_, east, north),) = around(*TOKYO, [[0, 0]])
    content, options = csv_text("id,X,Y", NORTH_FIRST, around(*TOKYO)), {"crs": "6677", "columns": "x=Y,y=X"}
    for macro in ((east, north), (north, east)):
        assert_in_place(read(content, macro, **options))
    with pytest.raises(InvalidInputError, match=r"macro: .* could be north or east; write 35\.\d+,139\."):
        read(content, "-20000,-21000", **options)


@pytest.mark.parametrize(
    ("text", "axis", "expected"),
    [
        ("52N13'56\"", "latitude", 52.232222),
        ("21E00'44\"", "longitude", 21.012222),
        ("21E00'44''", "longitude", 21.012222),
        ("52n13\N{PRIME}56,5\N{DOUBLE PRIME}", "latitude", 52.232361),
        ("52°N 13' 56\"", "latitude", 52.232222),
        ("9W6'", "longitude", -9.1),
        ("15E01", "longitude", 15.016667),
        ("21E0044", "longitude", 21.012222),
        ("23S330250", "latitude", -23.550694),
        ("521356N", "latitude", 52.232222),
        ("W0900600.5", "longitude", -90.100139),
        ("2.10122E01", "longitude", 21.0122),
        ("2E+01", "longitude", 20),
    ],
)
def test_packed_angles(text, axis, expected):
    assert degrees(text, axis) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("text", ["21E00'44\"", "52N60'00\"", "52N13'56\"S", "-52N13'56\"", "52N135", "N521356S"])
def test_what_is_no_packed_latitude_is_refused(text):
    with pytest.raises(UnusableError):
        degrees(text, "latitude")


def test_a_placeholder_among_the_angles_does_not_hide_their_hemisphere_column(read):
    content = "id,lat,N/S,lon\na,33.9,S,18.4\nb,N/A,S,18.4\nc,33.901,S,18.4\n"
    assert read(content, "-33.9,18.4", skip_bad_rows=True).positions_m[1, 1] == pytest.approx(-110.9, abs=0.1)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1250"])
def test_a_list_as_polands_register_writes_it(read, encoding):
    content = (
        "Nazwa Operatora;Nr Decyzji;Dł geogr stacji;Szer geogr stacji;Miejscowość;IdStacji;DL geometry\n"
        "Sieć;D/1;21E00'44\";52N13'56\";Warszawa;W1;\n"
        "Sieć;D/2;21E00'44\";52N13'59\";Warszawa;W2;\n"
    )
    layout = read(content.encode(encoding), "52N13'56\",21E00'44\"")
    assert layout.ids == ["W1", "W2"]
    np.testing.assert_allclose(layout.positions_m, [[0, 0], [0, 92.7]], atol=0.1)
