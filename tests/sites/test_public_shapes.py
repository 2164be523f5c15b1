"""Small invented lists in the shapes of public ones."""

import re

import pytest

from densecell_client import InvalidInputError
from densecell_emulator.sites import read_layout
from tests.sites.lists import DISTANCES_M, FILES, assert_true_distances

NUMBERS, NUMBERED = ["1", "2", "3"], ["site-001", "site-002", "site-003"]


def layout_of(name, macro=None, radius_m=None, **options):
    return read_layout(FILES / name, macro, radius_m, **options)


def refusal(name, **options):
    with pytest.raises(InvalidInputError) as refused:
        layout_of(name, **options)
    return str(refused.value)


@pytest.mark.parametrize(
    ("name", "ids", "distances_m", "said"),
    [
        ("longitude_west_header.csv", NUMBERS, DISTANCES_M, "as longitude west.*macro at 41.2006..,-90.099"),
        ("sectors_and_carriers.csv", ["c1", "c2", "c3"], DISTANCES_M, "Ignored.*tx_power.*tx_ant_height.*Merged 9"),
        ("id_area_code.csv", ["501", "502", "503"], DISTANCES_M, "Ids: 'Opref'"),
        ("id_non_latin.csv", NUMBERED, DISTANCES_M, "unknown encoding"),
        ("opencellid_no_header.csv", ["2001", "2002", "2003"], DISTANCES_M, "'lat' as latitude"),
        ("opendatasoft.csv", ["S1", "S2", "S3"], [101.2, 171.0, 177.6], r"'geo_point_2d' \(latitude first"),
        ("x_itm.csv", NUMBERS, [121.9, 172.9, 201.8], "'X_ITM' as x.*metres"),
        ("chinese_headers_utf8.csv", NUMBERED, [126.2, 173.4, 207.1], "纬度.* as latitude, '经度.* as longitude"),
        ("engineering.xlsx", NUMBERED, [126.2, 173.4, 207.1], "Read 'cells'.*纬度.* as latitude"),
        ("one_csv.zip", NUMBERS, DISTANCES_M, "Read 'sites.csv'"),
        ("towers.kml", ["T1", "T2", "T3"], DISTANCES_M, "degrees on WGS 84"),
        ("poles.shp", NUMBERS, DISTANCES_M, "degrees on WGS 84"),
        ("poles.dbf", NUMBERS, DISTANCES_M, "the file's points"),
        ("geometrycollection.geojson", NUMBERED, DISTANCES_M, "degrees on WGS 84"),
        ("esri.json", NUMBERS, DISTANCES_M, "Ids: 'OBJECTID'"),
    ],
)
def test_a_list_with_one_reading_is_read_and_the_reading_is_told(caplog, name, ids, distances_m, said):
    layout = layout_of(name)
    assert layout.ids == ids
    assert_true_distances(layout, distances_m)
    assert re.search(said, caplog.text, re.DOTALL)


@pytest.mark.parametrize(
    ("name", "options", "distances_m"),
    [
        ("centroid_columns.csv", {"columns": "lat=YCOORD,lon=XCOORD"}, DISTANCES_M),
        ("web_mercator_xy.csv", {"crs": "EPSG:3857"}, DISTANCES_M),
        ("mercator_and_feet.csv", {"columns": "x=X,y=Y", "crs": "EPSG:3857"}, DISTANCES_M),
        ("xy_degrees_wide.csv", {"crs": "EPSG:4326"}, [110.0, 171.8, 545236.4, 187.8, 545266.3, 545081.3]),
    ],
)
def test_a_list_with_two_readings_is_refused_with_options_that_give_true_distances(name, options, distances_m):
    message = refusal(name)
    assert all(f"--{option} {value}" in message for option, value in options.items())
    assert_true_distances(layout_of(name, **options), distances_m)


def test_the_centres_of_districts_are_named_but_not_offered():
    message = refusal("centroid_columns.csv")
    assert "'centrLat' and 'centrLon'" in message
    assert "lat=centrLat" not in message


def test_neither_of_two_map_grids_is_read_without_its_own_system():
    message = refusal("mercator_and_feet.csv", crs="EPSG:3857")
    assert re.search("x=X,y=Y, .* near latitude 41.200.*x=Easting,y=Northing, .* near latitude 14.", message)
    assert "EPSG:3857" not in refusal("mercator_and_feet.csv", columns="x=Easting,y=Northing")
    assert_true_distances(layout_of("mercator_and_feet.csv", columns="x=Easting,y=Northing", crs="EPSG:3436"))


def test_sectors_are_named_after_their_site(caplog):
    assert layout_of("id_sector_number.csv").ids == [f"AAA{site}00-{cell}" for site in "123" for cell in (11, 12)]
    assert "6 of 6 sites share a spot" in caplog.text


def test_a_power_with_no_unit_is_used_once_the_unit_is_given(caplog):
    assert layout_of("sectors_and_carriers.csv").max_downlink_dbm is None
    assert "--columns power=tx_power:UNIT" in caplog.text
    assert layout_of("sectors_and_carriers.csv", columns="power=tx_power:dBm").max_downlink_dbm.tolist() == [20, 43, 43]


def test_bad_rows_are_skipped_only_on_request_and_counted(caplog):
    assert re.search("row 5: latitude is empty.*--skip-bad-rows", refusal("some_rows_blank.csv"))
    assert_true_distances(layout_of("some_rows_blank.csv", skip_bad_rows=True))
    assert "Skipped 1 of 4 rows. row 5" in caplog.text


@pytest.mark.parametrize("macro", ["47.1,8.1", "2650207.21,1216766.63"])
def test_the_macro_of_a_list_on_a_map_grid_is_in_degrees_or_on_the_grid(macro):
    layout = layout_of("grid_macro_in_degrees.geojson", macro, 500)
    assert_true_distances(layout, [101.4, 171.0, 177.8])
    assert abs(layout.positions_m[0]).max() < 2


def test_the_lists_ids_are_kept_and_invented_ones_do_not_look_like_dates():
    assert layout_of("spreadsheet_ids.csv").ids == [
        *("1e5", "007", "7", "2024-01-02", "1_1", "5", "3", "3_2", "12-2", "1.10", "1.1", "12345678901234567", "TRUE")
    ]


def test_the_example_list_gives_each_site_its_power():
    layout = read_layout(FILES.parents[1] / "examples" / "sites.csv", None, None)
    assert dict(zip(layout.ids, layout.max_downlink_dbm, strict=True))["old-mill"] == 33
