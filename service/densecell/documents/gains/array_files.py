"""The arrays in a NumPy, MATLAB or HDF5 file. Nothing is unpickled, and no other file is opened."""

import contextlib
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_NETWORK_VALUES

MAX_VALUES = MAX_NETWORK_VALUES
MAX_UNPACKED_BYTES = 1 << 30  # of a MATLAB file older than 7.3, which is read whole
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT_HEADER_BYTES, _MAT_COMPRESSED, _PIECE_BYTES = 128, 15, 1 << 14


class Stored(NamedTuple):
    name: str
    shape: tuple[int, ...]
    is_numeric: bool
    load: Callable[[], NDArray[Any]]

    def __str__(self) -> str:
        return f"{self.name[:70]!a} {self.shape}".removeprefix("'' ") + ("" if self.is_numeric else ", not numbers")

    def values(self) -> NDArray[Any]:
        if math.prod(self.shape) > MAX_VALUES:
            raise InvalidInputError(f"the array {self} is over the limit of {MAX_VALUES:,} values")
        return self.load()


def _npy(name: str, opened: Callable[[], IO[bytes]]) -> Stored:
    def load() -> NDArray[Any]:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return Stored(name, shape, dtype.kind in "iufc", load)


def _hdf5(file: Any) -> list[Stored]:
    import h5py

    def load(dataset: Any) -> NDArray[Any]:
        values: NDArray[Any] = dataset[()]
        values = values["real"] + 1j * values["imag"] if values.dtype.names else values
        return values.T if "MATLAB_class" in dataset.attrs else values

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and not (item.external or item.is_virtual):
            kind, shape = item.attrs.get("MATLAB_class"), item.shape or ()
            numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
            numeric = numeric and kind not in (b"char", b"logical", "char", "logical")
            # MATLAB stores its axes in reverse.
            found.append(Stored(name, shape if kind is None else shape[::-1], numeric, partial(load, item)))

    found: list[Stored] = []
    file.visititems(visit)
    return found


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
        yield Stored(name, value.shape, True, value.toarray)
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
            yield [_npy(name.removesuffix(".npy"), partial(archive.open, name)) for name in names]
    elif head.startswith(_HDF5) or head[512:].startswith(_HDF5):
        import h5py

        with h5py.File(path, "r") as file:
            yield _hdf5(file)
    elif head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):  # version 4 has no mark
        from scipy.io import loadmat

        if head.startswith(b"MATLAB"):
            _check_unpacked_size(path)
        with path.open("rb") as source:
            yield [stored for name, value in loadmat(source).items() for stored in _matlab(name, value)]
    else:
        yield None
