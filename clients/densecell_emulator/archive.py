"""Arrays from a NumPy `.npz` file that anyone may have made: sizes are checked first, and nothing is unpickled."""

import contextlib
import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from os import PathLike
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from densecell_client.errors import InvalidInputError

_HEADER_BYTES = 16_384
_NAMES_SHOWN = 8
_HOW_TO_SAVE = "save the arrays by name, with numpy.savez_compressed(file, gain_db=..., kind=..., ...)"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
_BAD_HEADER = (tokenize.TokenError, SyntaxError, TypeError)  # NumPy lets these through from a header's text
_NOT_NUMBERS = {"O": "Python objects, which are never unpickled", "c": "complex numbers", "b": "true and false"}


class Archive:
    """Its errors have the array's name as their field."""

    def __init__(self, files: zipfile.ZipFile) -> None:
        self._files = files

    @contextlib.contextmanager
    def _member(self, name: str) -> Iterator[io.BufferedIOBase]:
        if f"{name}.npy" not in (names := self._files.namelist()):
            held = ", ".join(ascii(other.removesuffix(".npy")[:40]) for other in names[:_NAMES_SHOWN])
            raise InvalidInputError(f"is missing, and the file holds {held or 'nothing'}; {_HOW_TO_SAVE}", name)
        member = self._files.getinfo(f"{name}.npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without a bound
            raise InvalidInputError(f"is packed in a way that NumPy does not use; {_HOW_TO_SAVE}", name)
        try:
            with self._files.open(member) as stream:
                assert isinstance(stream, io.BufferedIOBase)
                yield stream
        except _DAMAGE + _BAD_HEADER as error:
            raise InvalidInputError(f"is damaged ({ascii(str(error)[:100])[1:-1]}); save it again", name) from None

    def shape(self, name: str) -> tuple[int, ...]:
        """Read from the header alone. Refuses an array that is not of real numbers."""
        with self._member(name) as stream:
            header = io.BytesIO(stream.read(_HEADER_BYTES))
            read_header = npy.read_array_header_1_0 if npy.read_magic(header) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(header)
            if min(shape, default=0) < 0:
                raise ValueError("a negative length")
        if dtype.kind not in "fiu":
            what = _NOT_NUMBERS.get(dtype.kind, "text or records")
            raise InvalidInputError(f"holds {what}; it must be an array of real numbers", name)
        return tuple(shape)

    def read(self, name: str, most_values: int) -> NDArray[Any]:
        if (values := math.prod(self.shape(name))) > most_values:
            raise InvalidInputError(f"has {values:,} values; the limit is {most_values:,}", name)
        with self._member(name) as stream:
            array: NDArray[Any] = npy.read_array(stream, allow_pickle=False)
        return array


@contextlib.contextmanager
def open_archive(path: str | PathLike[str]) -> Iterator[Archive]:
    try:
        files = zipfile.ZipFile(path)
    except OSError as error:
        raise InvalidInputError(f"cannot be read: {error.strerror or error}") from None
    except _DAMAGE:
        raise InvalidInputError(f"is not a NumPy .npz file, or is cut short; {_HOW_TO_SAVE}") from None
    with files:
        yield Archive(files)
