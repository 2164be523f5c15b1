"""The arrays in a NumPy, SciPy, MATLAB or HDF5 file. Nothing is unpickled, and no other file is opened."""

import contextlib
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from densecell.documents.gains.stored import Stored, dense
from densecell_client.errors import InvalidInputError

MAX_UNPACKED_BYTES = 1 << 30  # of a MATLAB file older than 7.3, which is read whole
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT_HEADER_BYTES, _MAT_COMPRESSED, _PIECE_BYTES = 128, 15, 1 << 14


def _npy(name: str, opened: Callable[[], IO[bytes]]) -> Stored:
    def load() -> NDArray[Any]:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return Stored(name, shape, dtype.kind in "iufc", load)


def _npz(path: Path, members: list[Stored]) -> list[Stored]:
    """SciPy's `save_npz` keeps one sparse matrix, as several arrays."""

    def load() -> NDArray[Any]:
        from scipy.sparse import load_npz

        for member in members:
            member.check_size()
        return dense(load_npz(path))

    by_name = {member.name: member for member in members}
    if not ({"format", "shape", "data"} <= by_name.keys() and {"indptr", "row", "coords", "offsets"} & by_name.keys()):
        return members
    return [Stored("", tuple(by_name["shape"].values().tolist()), by_name["data"].is_numeric, load, is_sparse=True)]


def _check_unpacked_size(path: Path) -> None:
    total = 0
    with path.open("rb") as file:
        order = "<" if file.read(_MAT_HEADER_BYTES).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, left = struct.unpack(f"{order}II", tag)
            unpack = zlib.decompressobj().decompress if kind == _MAT_COMPRESSED else bytes
            while piece := file.read(min(left, _PIECE_BYTES)):
                left, total = left - len(piece), total + len(unpack(piece))
                if total > MAX_UNPACKED_BYTES:
                    limit = f"{MAX_UNPACKED_BYTES >> 20:,} MiB"
                    raise InvalidInputError(f"unpacks to more than the limit of {limit}; save the gains alone")


def _matlab(name: str, value: Any) -> Iterator[Stored]:
    if hasattr(value, "toarray"):
        yield Stored(name, value.shape, True, partial(dense, value), is_sparse=True)
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct
        for field in value.dtype.names:
            yield from _matlab(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and not name.startswith("__"):
        yield Stored(name, value.shape, value.dtype.kind in "iufc", lambda: value)


@contextlib.contextmanager
def stored_arrays(path: Path, head: bytes) -> Iterator[list[Stored] | None]:
    """They can be loaded inside the block. None if `head`, the file's first kilobyte, is of no such format."""
    if head.startswith(npy.MAGIC_PREFIX):
        yield [_npy("", lambda: path.open("rb"))]
    elif head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            if not (names := [name for name in archive.namelist() if name.endswith(".npy")]):
                raise InvalidInputError("is a workbook or an archive with no NumPy arrays; save the matrix as CSV")
            yield _npz(path, [_npy(name.removesuffix(".npy"), partial(archive.open, name)) for name in names])
    elif head.startswith(_HDF5) or head[512:].startswith(_HDF5):
        from densecell.documents.gains.hdf5 import hdf5_arrays

        with hdf5_arrays(path, head) as arrays:
            yield arrays
    elif head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):  # version 4 has no mark
        from scipy.io import loadmat

        if head.startswith(b"MATLAB"):
            _check_unpacked_size(path)
        with path.open("rb") as source:
            yield [stored for name, value in loadmat(source).items() for stored in _matlab(name, value)]
    else:
        yield None
