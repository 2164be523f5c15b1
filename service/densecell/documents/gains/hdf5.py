"""The arrays in an HDF5 file. MATLAB, Octave and Julia keep arrays by columns, so they store the axes in reverse."""

import contextlib
import posixpath
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from densecell.documents.gains.stored import Stored, dense

_JULIA = (b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_LONGEST_TYPE_BYTES = 64


def _text(value: object) -> str:
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


def _load(dataset: Any, reverse: bool) -> NDArray[Any]:
    values: NDArray[Any] = np.asarray(dataset[()])
    if values.dtype.names:
        real, imaginary = values.dtype.names
        values = values[real] + 1j * values[imaginary]
    return values.T if reverse else values


def _dataset(name: str, dataset: Any, reverse: bool, holds_numbers: bool = True) -> Stored:
    shape, dtype = dataset.shape or (), dataset.dtype
    numeric = holds_numbers and (dtype.kind in "iufc" or dtype.names in (("real", "imag"), ("re", "im")))
    return Stored(name, shape[::-1] if reverse else shape, numeric, partial(_load, dataset, reverse))


class _Contents:
    """What the file itself holds. Looking a name up in a group could follow a link to another file."""

    def __init__(self, file: Any) -> None:
        self._items: dict[str, Any] = {}
        file.visititems(self._note)

    def _note(self, path: str, item: Any) -> None:
        is_own_data = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
        if not path.startswith("#") and (is_own_data or isinstance(item, h5py.Group)):
            self._items[path] = item

    def _attributes(self, path: str) -> Any:
        return self._items[path].attrs if path in self._items else {}

    def _part(self, path: str) -> NDArray[Any]:
        """Empty if it is missing, as MATLAB's are for a matrix of zeros."""
        return _dataset(path, self._items[path], False).values().ravel() if path in self._items else np.zeros(0)

    def _sparse(self, name: str, rows: int, holds_numbers: bool, *parts: str) -> Stored:
        """`parts` are the paths of the values, of their rows, and of where each column starts among them."""

        def load() -> NDArray[Any]:
            from scipy.sparse import csc_array

            values, value_rows, starts = map(self._part, parts)
            return dense(csc_array((values, value_rows.astype(np.int64), starts.astype(np.int64)), shape))

        shape = (rows, self._items[parts[-1]].size - 1)
        return Stored(name, shape, holds_numbers, load, is_sparse=True)

    def _of_matlab(self, path: str, item: Any) -> Stored | None:
        name, numbers = path.replace("/", "."), _text(item.attrs["MATLAB_class"]) in _MATLAB_NUMBERS
        if "MATLAB_sparse" in item.attrs:
            rows = int(np.asarray(item.attrs["MATLAB_sparse"]).item())
            return self._sparse(name, rows, numbers, f"{path}/data", f"{path}/ir", f"{path}/jc")
        return _dataset(name, item, True, numbers) if isinstance(item, h5py.Dataset) else None

    def _of_octave(self, path: str, item: Any) -> Stored | None:
        """A variable is a group of its `type` and its `value`, and a struct's value is a group of variables."""
        about = self._items[posixpath.join(posixpath.dirname(path), "type")]
        kind = _text(about[()]) if about.nbytes <= _LONGEST_TYPE_BYTES else ""
        name, numbers = ".".join(path.split("/")[::2]), not ("bool" in kind or "string" in kind)
        if kind.startswith("sparse"):
            rows = int(self._part(f"{path}/nr").item())
            return self._sparse(name, rows, numbers, f"{path}/data", f"{path}/ridx", f"{path}/cidx")
        return _dataset(name, item, True, numbers) if isinstance(item, h5py.Dataset) else None

    def _is_one_value(self, group: str) -> bool:
        """Whether its datasets are parts, such as the indices of a sparse matrix."""
        holder = posixpath.dirname(group)
        return "MATLAB_sparse" in self._attributes(group) or "OCTAVE_NEW_FORMAT" in self._attributes(holder)

    def arrays(self, by_julia: bool) -> Iterator[Stored]:
        for path, item in self._items.items():
            parent, own_name = posixpath.split(path)
            if "MATLAB_class" in item.attrs:
                stored = self._of_matlab(path, item)
            elif "OCTAVE_NEW_FORMAT" in self._attributes(parent):
                stored = self._of_octave(path, item) if own_name == "value" else None
            elif isinstance(item, h5py.Dataset) and not self._is_one_value(parent):
                stored = _dataset(path, item, by_julia)._replace(may_be_reversed=not by_julia)
            else:
                continue
            if stored:
                yield stored._replace(hdf5_path=path)


@contextlib.contextmanager
def hdf5_arrays(path: Path, head: bytes) -> Iterator[list[Stored]]:
    with h5py.File(path, "r") as file:
        yield list(_Contents(file).arrays(head.startswith(_JULIA)))
