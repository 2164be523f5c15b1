import gzip
import io
import logging

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import densecell
from densecell.documents.gains import array_files, stored
from densecell.documents.gains.files import read_gains
from densecell_client import InvalidInputError
from tests.research.networks import GAIN, GAIN_DB
from tests.sites.lists import FILES

FLAT_DB, FLAT = GAIN_DB[..., 0], GAIN[..., 0]


def matrix_db(snapshot):
    def gain_db(cell, other):
        return cell.report.gain_db if other is cell else cell.report.neighbor_gain_db[other.id]

    return np.array([[gain_db(cell, other) for other in snapshot.cells] for cell in snapshot.cells])


def saved(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def hdf5(matlab, **arrays):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512 * matlab) as store:
        for name, values in arrays.items():
            if values.dtype.kind == "c" and matlab:
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            store[name] = values.T if matlab else values
            if matlab:
                store[name].attrs["MATLAB_class"] = np.bytes_("char" if values.dtype == np.uint16 else "double")
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:] if matlab else file.getvalue()


def matlab_sparse(values, kind="double", **replaced):
    """As version 7.3 keeps a sparse G, beside a dense matrix that is not the gains."""
    file, matrix = io.BytesIO(hdf5(True, other=FLAT.T)), scipy.sparse.csc_array(values)
    data = matrix.data
    if data.dtype.kind == "c":
        data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
    with h5py.File(file, "r+") as store:
        group = store.create_group("G")
        group.attrs.update(MATLAB_class=np.bytes_(kind), MATLAB_sparse=np.uint64(len(values)))
        parts = {"data": data, "ir": matrix.indices.astype("u8")} if matrix.nnz else {}
        group.update(parts | {"jc": matrix.indptr.astype("u8")} | replaced)
    return file.getvalue()


def octave(name):
    """Saved by Octave 7.3, with the script beside it."""
    return gzip.decompress((FILES / "octave" / f"{name}.gz").read_bytes())


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None, array=None, axes=None):
        path = tmp_path / "gains.mat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_gains(path, unit, array, axes, {})

    return read


@pytest.mark.parametrize("name", ["gains.npy", "gains.mat", "gains.csv"])
def test_the_sample_files_give_three_cells_and_solve_points_to_the_command(name):
    expected_db = [[-60, -95, -101], [-97, -62, -99], [-104, -98, -58]]
    np.testing.assert_allclose(matrix_db(read_gains(FILES / name, None, None, None, {})), expected_db)
    with pytest.raises(InvalidInputError, match=f"not a snapshot.*densecell scenario --gains .*{name}"):
        densecell.solve(FILES / name)


JULIA = bytes(512) + hdf5(False, G=GAIN_DB.T)
ARRAYS = {
    "npy in fortran's order": (saved(np.save, np.asfortranarray(GAIN_DB)), {}),
    "subchannels first": (saved(np.save, np.moveaxis(GAIN, 2, 0)[None]), {}),
    "axes named": (saved(np.save, GAIN_DB.T), {"axes": "subchannel,tx,rx"}),
    "path losses": (saved(np.save, -GAIN_DB), {"unit": "loss-db"}),
    "npz": (saved(np.savez_compressed, G=GAIN, xy=np.ones((3, 2)), notes=np.array([{}])), {}),
    "npz with two": (saved(np.savez, G=GAIN, H=FLAT), {"array": "G"}),
    "coefficients": (saved(scipy.io.savemat, {"h": np.sqrt(GAIN) * np.exp(1j)}), {}),
    "struct": (saved(scipy.io.savemat, {"net": {"G": GAIN_DB, "name": "x"}, "fc": 3.5}, do_compression=True), {}),
    "matlab 7.3": (hdf5(True, G=GAIN_DB, text=np.ones((2, 2), np.uint16)), {}),
    "matlab 7.3, complex": (hdf5(True, h=np.sqrt(GAIN) * 1j), {}),
    "julia": (b"HDF5-based Julia Data Format, version 0.1.1".ljust(512) + JULIA[512:], {}),
    "matlab 7.3, a struct's field": (hdf5(True, **{"net/G": GAIN_DB}, d=FLAT), {"array": "net.G"}),
    "the same by its path": (hdf5(True, **{"net/G": GAIN_DB}, d=FLAT), {"array": "net/G"}),
    "hdf5": (hdf5(False, **{"run/G": GAIN_DB, "d": FLAT}), {"array": "/run/G"}),
}


@pytest.mark.parametrize(("content", "options"), ARRAYS.values(), ids=ARRAYS)
def test_every_way_of_saving_an_array_gives_the_same_gains(read, content, options):
    np.testing.assert_allclose(matrix_db(read(content, **options)), GAIN_DB.clip(-250))


PLAIN = "-60,-75,-inf\n-97,-66,-99\n-70,-88,-58\n"
NUMBERED = ["cell-001", "cell-002", "cell-003"]
MATRICES = {
    "savetxt": (saved(np.savetxt, FLAT, header="gains"), NUMBERED),
    "sparse": (saved(scipy.io.savemat, {"G": scipy.sparse.csc_array(FLAT)}), NUMBERED),
    "matlab 4": (saved(scipy.io.savemat, {"G": FLAT}, format="4"), NUMBERED),
    "excel in germany": (("Gains;;\n" + PLAIN.replace(",", ",0;")).encode("utf-16"), NUMBERED),
    "trailing commas": (PLAIN.replace("\n", ",\r\n"), NUMBERED),
    "pandas": (",0,1,2\n0,-60,-75,-inf\n1,-97,-66,-99\n2,-70,-88,-58", ["0", "1", "2"]),
    "pandas without its index": ("0,1,2\n" + PLAIN, ["0", "1", "2"]),
    "r": ('"m" "z" "a"\n"m" -60 -75 -Inf\n"z" -97 -66 -99\n"a" -70 -88 -58', ["m", "z", "a"]),
    "columns in another order": ("rx,7,12,9\n12,-75,-60,-inf\n7,-66,-97,-99\n9,-88,-70,-58", ["12", "7", "9"]),
    "the same in capitals": ("rx,B,A,C\na,-75,-60,-inf\nb,-66,-97,-99\nc,-88,-70,-58", ["a", "b", "c"]),
    "full-width digits": (PLAIN.replace("-60", "\uff0d\uff16\uff10"), NUMBERED),
    "octave's text, padded": (octave("matrix.txt").replace(b"\n", b" \r\n"), NUMBERED),
    "labels of two kinds": (",bs1,bs2,bs3\nue1,-60,-75,-inf\nue2,-97,-66,-99\nue3,-70,-88,-58", NUMBERED),
}


@pytest.mark.parametrize(("content", "ids"), MATRICES.values(), ids=MATRICES)
def test_every_way_of_saving_a_matrix_gives_the_same_gains(read, content, ids):
    snapshot = read(content)
    np.testing.assert_allclose(matrix_db(snapshot), FLAT_DB.clip(-250))
    assert [cell.id for cell in snapshot.cells] == ids


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("beside_others.h5", None),
        ("beside_others.h5", "G/value"),
        ("matrix.txt", None),
        *(("kinds.h5", array) for array in ("single_db", "whole_db", "h", "S", "Sh", "S_db", "net.G", "net.inner.S")),
    ],
)
def test_octaves_files_keep_receivers_and_transmitters_apart(read, name, array):
    np.testing.assert_allclose(matrix_db(read(octave(name), array=array)), FLAT_DB.clip(-250))


def test_octaves_third_axis_is_where_it_was(read):
    expected_db = np.stack([FLAT_DB, FLAT_DB - 1, FLAT_DB - 2], axis=2).clip(-250)
    np.testing.assert_allclose(matrix_db(read(octave("kinds.h5"), array="cube", axes="rx,tx,subchannel")), expected_db)


SPARSE = {
    "matlab 7": (lambda values: saved(scipy.io.savemat, {"G": scipy.sparse.csc_array(values), "other": FLAT.T}), "G"),
    "matlab 7.3": (matlab_sparse, "G"),
    "scipy, by rows": (lambda values: saved(scipy.sparse.save_npz, scipy.sparse.csr_array(values)), None),
    "scipy, by diagonals": (lambda values: saved(scipy.sparse.save_npz, scipy.sparse.dia_array(values)), None),
}


@pytest.mark.parametrize(("save", "array"), SPARSE.values(), ids=SPARSE)
def test_what_a_sparse_matrix_leaves_out_is_no_link_in_any_unit(read, save, array):
    in_db = np.where(FLAT > 0, FLAT_DB, 0)
    for values, unit in ((FLAT, None), (np.sqrt(FLAT) * 1j, None), (in_db, None), (-in_db, "loss-db")):
        np.testing.assert_allclose(matrix_db(read(save(values), unit, array)), FLAT_DB.clip(-250))


def test_a_sparse_matrix_is_not_read_from_another_file(read, tmp_path):
    (tmp_path / "other.h5").write_bytes(hdf5(False, data=scipy.sparse.csc_array(FLAT).data))
    with pytest.raises(InvalidInputError, match="it is damaged"):
        read(matlab_sparse(FLAT, data=h5py.ExternalLink(tmp_path / "other.h5", "data")), array="G")


def test_only_hdf5_of_an_unknown_writer_gets_a_word_on_reversed_axes(read, caplog):
    for content, told in ((hdf5(False, G=FLAT), True), (hdf5(True, G=FLAT), False)):
        caplog.clear()
        with caplog.at_level(logging.INFO, "densecell.documents"):
            read(content)
        assert ("in reverse" in caplog.text) == told


def test_the_reading_is_told(read, caplog):
    with caplog.at_level(logging.INFO, "densecell.documents"):
        read(saved(np.savez, G=np.moveaxis(GAIN, 2, 0), f=np.ones(4)))
    assert "Read 'G' (4, 3, 3)" in caplog.text
    assert "as [subchannel, receiver, transmitter], holding linear power gains" in caplog.text


REFUSED = [
    (saved(np.savez, G=GAIN, H=FLAT), {}, r"'G' \(3, 3, 4\); 'H' \(3, 3\). Choose one with --array"),
    (matlab_sparse(FLAT), {}, r"2 arrays could be the gains; it holds 'G' \(3, 3\); 'other' \(3, 3\)\."),
    (matlab_sparse(FLAT[:2]), {"array": "G"}, r"\(2, 3\), which is not"),
    (matlab_sparse(FLAT > 0, "logical"), {"array": "G"}, r"'G' \(3, 3\), not numbers"),
    (matlab_sparse(FLAT * 0), {"array": "G"}, "its diagonal is all 0"),
    (matlab_sparse(FLAT, ir=np.full(8, 10**9)), {"array": "G"}, "it is damaged"),
    *((octave(name), {}, "save it again with save -v7") for name in ("sparse.txt", "cube.txt", "matrix.bin")),
    (gzip.compress(PLAIN.encode()), {}, "gzip; unpack it"),
    (saved(np.savez, G=GAIN), {"array": "g"}, "no array named 'g'; it holds 'G'"),
    (saved(np.save, GAIN[..., :3]), {}, "any axis could be the subchannels.*--axes"),
    (saved(np.save, GAIN[:2]), {}, r"\(2, 3, 4\), which is not"),
    (saved(np.save, np.ones((3, 3, 4, 5))), {}, r"\(3, 3, 4, 5\), which is not"),
    (saved(np.save, GAIN), {"axes": "rx,rx"}, "--axes: must list"),
    (saved(np.save, -FLAT_DB), {}, "run from 58 to inf, which leaves the unit unclear; add --unit db"),
    (saved(np.savez, rsrp=FLAT_DB), {}, "'rsrp' runs from"),
    (saved(np.save, FLAT), {"unit": "db"}, "like linear gains; if so, use --unit linear"),
    (saved(np.save, np.array([[{}]])), {}, "not numbers"),
    (saved(np.save, GAIN)[:-20], {}, "it is damaged"),
    (hdf5(True, G=GAIN)[:900], {}, "it is damaged"),
    (saved(scipy.io.savemat, {"G": GAIN})[:200], {}, "it is damaged"),
    (PLAIN.replace("-66", ""), {}, "line 2, column 2: '' is not a number"),
    (PLAIN.replace("-66,", ""), {}, "line 2 has 2 fields, but most have 3"),
    (",a,b\na,-60,-90\nb,-80,-60\nTotal,-140,-150", {}, "3 labelled rows and 2 columns .* must be square"),
    ("a,b,c\n60,90,95\n80,61,99", {"unit": "loss-db"}, r"\(2, 3\), which is not"),
    (saved(np.savez, gain_db=GAIN_DB, kind=[0, 1, 2], cell=[-1, 0, 0]), {}, "give it as --world"),
    (",rx1,rx2\ntx1,-60,-90\ntx2,-80,-60", {}, "--axes tx,rx"),
    (b"\1\0\2\3" * 9 + b"\4" * 99, {}, "cannot be read|is not a matrix"),
    ("", {}, "is not a matrix"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[case[2][:30] for case in REFUSED])
def test_what_is_unclear_is_refused_with_what_was_found_and_how_to_choose(read, content, options, message):
    with pytest.raises(InvalidInputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_VALUES", saved(np.savez_compressed, G=np.zeros((40, 40)))),
        ("MAX_VALUES", hdf5(False, G=np.zeros((40, 40)))),
        ("MAX_VALUES", saved(scipy.sparse.save_npz, scipy.sparse.eye_array(40, format="csr"))),
        ("MAX_UNPACKED_BYTES", saved(scipy.io.savemat, {"G": np.zeros((40, 40))}, do_compression=True)),
    ],
    ids=["npz", "hdf5", "sparse", "mat"],
)
def test_an_array_over_the_limit_is_refused(read, monkeypatch, limit, content):
    monkeypatch.setattr(stored if limit == "MAX_VALUES" else array_files, limit, 1000)
    with pytest.raises(InvalidInputError, match="the limit of"):
        read(content)
