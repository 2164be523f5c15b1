"""Reading world files, good and bad."""

import io
import random
import tracemalloc
import zipfile

import numpy as np
import pytest

from densecell_client import InvalidInputError
from densecell_emulator import scenario
from densecell_emulator.traced import CITY_FILE
from tests.emulator.worlds import CELL, KIND, MACRO, STATIONS, USERS, arrays, saved

GAIN_DB, XYZ_M = arrays()["gain_db"], arrays()["xyz_m"]
DIAGONAL = np.diag_indices(8)


def changed(array, where, value):
    array = array.astype(float)
    array[where] = value
    return array


def test_a_snapshot_has_each_cells_own_gains_users_and_place(tmp_path):
    snapshot = scenario(world=saved(tmp_path), objective="proportional_fair")
    network = snapshot.network
    assert (network.subchannels, network.bandwidth_hz, network.link_model, network.solver) == (3, 6e6, "nr", "joint")
    assert network.objective == "proportional_fair"
    assert [cell.id for cell in snapshot.cells] == ["cell-000", "cell-001", "cell-002"]
    for cell, station, users in zip(snapshot.cells, STATIONS, USERS, strict=True):
        assert [cell.config.x_m, cell.config.y_m] == (XYZ_M[station] - XYZ_M[MACRO])[:2].tolist()
        assert cell.report.users == len(users)
        np.testing.assert_allclose(cell.report.background_dbm, GAIN_DB[station, MACRO] + 43 - 4.77, atol=0.01)
    assert snapshot.cells[0].report.neighbor_gain_db["cell-002"] == GAIN_DB[5, 1].tolist()
    assert snapshot.cells[0].report.knows_user_gains


@pytest.mark.parametrize(
    "changes",
    [
        {"save": np.savez},
        *({"gain_db": GAIN_DB.astype(kind)} for kind in (np.float16, np.float32, np.longdouble, ">f8", np.int16)),
        *({"gain_db": changed(GAIN_DB, DIAGONAL, value)} for value in (0, np.nan, np.inf, -np.inf, 1e300)),
        {"gain_db": np.asfortranarray(GAIN_DB)},
        {"kind": KIND.astype(float)[:, None], "cell": CELL.astype(float)[None], "bandwidth_hz": [[6e6]]},  # MATLAB's
        {"kind": KIND.tolist(), "cell": CELL.astype(np.uint8), "bandwidth_hz": 6_000_000},
        {"xyz_m": XYZ_M + np.array([691_000, 5_335_000, 520])},
        {"notes": {"a dict": "is pickled, and never read"}},
    ],
)
def test_every_usual_way_of_saving_gives_the_same_snapshot(tmp_path, changes):
    expected = scenario(world=saved(tmp_path))
    assert scenario(world=saved(tmp_path, **changes)) == expected


def test_a_flat_matrix_is_one_subchannel_and_minus_infinity_is_no_path(tmp_path):
    snapshot = scenario(world=saved(tmp_path, gain_db=changed(GAIN_DB[..., 0], ([5, 1], [1, 5]), -np.inf)))
    assert snapshot.network.subchannels == 1
    assert snapshot.cells[0].report.neighbor_gain_db["cell-002"] == -250


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        *((name, None, "is missing, and the file holds '") for name in arrays()),
        ("gain_db", GAIN_DB.transpose(2, 0, 1), r"has shape \(3, 8, 8\)"),
        ("gain_db", np.full((8, 8, 513), -80), "has 513 subchannels"),
        ("gain_db", -GAIN_DB, "not linear gains or path losses"),
        ("gain_db", 10 ** (GAIN_DB / 10), "not linear gains"),
        ("gain_db", 0 * GAIN_DB, "is 0 everywhere"),
        ("gain_db", GAIN_DB + 0j, "complex"),
        ("gain_db", GAIN_DB.astype(object), "never unpickled"),
        ("gain_db", changed(GAIN_DB, (6, 3, 1), np.nan), r"is nan at \[6, 3, 1\]"),
        ("gain_db", changed(GAIN_DB, (3, 6, 1), -40), r"is -40 at \[3, 6, 1\]; it is -\d+ the other way"),
        ("kind", KIND[:7], "gain_db's 8 nodes"),
        ("kind", KIND + 1, "is 3 for node 0"),
        ("kind", KIND.astype(str), "text"),
        ("kind", changed(KIND, 0, 0), "has 2 macros"),
        ("kind", np.where(KIND, 2, 0), "has no station"),
        ("cell", changed(CELL, 3, -1), "is -1 for node 3"),
        ("cell", changed(CELL, 3, 9), "is 9 for node 3; no station has that number"),
        ("cell", changed(CELL, 4, 0), "gives 2 stations the number 0"),
        ("xyz_m", XYZ_M.T, r"must be \(8, 3\)"),
        ("xyz_m", changed(XYZ_M, (4, 1), np.nan), "is nan for node 4"),
        ("xyz_m", XYZ_M * 1e9, "give metres"),
        ("bandwidth_hz", 100, "give hertz"),
        ("bandwidth_hz", [2e6] * 3, "one number"),
    ],
)
def test_a_bad_array_is_named(tmp_path, name, value, words):
    with pytest.raises(InvalidInputError, match=rf"world\.npz: {name} .*{words}"):
        scenario(world=saved(tmp_path, **{name: value}))


@pytest.mark.parametrize(
    ("name", "shape", "words"),
    [("gain_db", (9000, 9000, 48), "the limit is 100,000,000"), ("cell", (10**10,), "8 nodes")],
)
def test_a_huge_array_is_refused_from_its_header(tmp_path, name, shape, words):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(path := saved(tmp_path, **{name: None}), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{name}.npy", header.getvalue() + bytes(20_000_000))
    tracemalloc.start()
    with pytest.raises(InvalidInputError, match=f"{name} .*{words}"):
        scenario(world=path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2_000_000


def test_other_files_are_told_from_a_world(tmp_path):
    np.save(tmp_path / "pickled.npy", arrays())
    for name, words in (("pickled.npy", "not a NumPy .npz"), ("absent.npz", "No such file"), (".", "directory")):
        with pytest.raises(InvalidInputError, match=words):
            scenario(world=tmp_path / name)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path, save):
    path, rng, refused = saved(tmp_path, save), random.Random(0), 0
    whole, expected = path.read_bytes(), scenario(world=path)
    for _ in range(200):
        damaged = bytearray(whole[: rng.choice((len(whole), len(whole), rng.randrange(1, len(whole))))])
        damaged[rng.randrange(len(damaged))] ^= 1 << rng.randrange(8)
        path.write_bytes(damaged)
        try:
            assert scenario(world=path) == expected
        except InvalidInputError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("option", [{"cells": 5}, {"seed": 1}, {"sites": "a.csv"}, {"preset": "dense"}])
def test_the_models_options_do_not_go_with_a_file(tmp_path, option):
    with pytest.raises(InvalidInputError, match=f"{next(iter(option))}: cannot go with --world"):
        scenario(world=saved(tmp_path), **option)


def test_the_city_is_a_small_world_file_with_its_credit():
    assert scenario("city") == scenario(world=CITY_FILE)
    assert CITY_FILE.stat().st_size <= 1_000_000
    with np.load(CITY_FILE) as city:
        assert "OpenStreetMap contributors" in str(city["credit"])
