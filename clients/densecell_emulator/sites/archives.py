"""Reading files, gzip and zip, within one limit on all that they unpack to. Nothing is written to disk."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.table import quoted

MAX_FILE_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20  # in all
MAX_MEMBERS = 2000
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def _bounded(file: IO[bytes] | gzip.GzipFile, how: str = "") -> bytes:
    raw = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise InvalidInputError(
            f"is over the limit of {MAX_FILE_BYTES >> 20} MiB{how}; drop unused columns or far sites"
        )
    return raw


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return _bounded(file)
    except OSError as error:
        raise InvalidInputError(f"cannot be read: {error.strerror}") from None


class Unpacker:
    def __init__(self) -> None:
        self._unpacked_bytes = 0

    def _counted(self, file: IO[bytes] | gzip.GzipFile) -> bytes:
        raw = _bounded(file, " when unpacked")
        self._unpacked_bytes += len(raw)
        if self._unpacked_bytes > MAX_UNPACKED_BYTES:
            raise InvalidInputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB in all")
        return raw

    def gunzip(self, raw: bytes) -> bytes:
        try:
            return self._counted(gzip.GzipFile(fileobj=io.BytesIO(raw)))
        except InvalidInputError:
            raise
        except _DAMAGED as error:
            raise InvalidInputError(f"the gzip data is damaged or cut short ({error}); copy it again") from None

    def member(self, archive: zipfile.ZipFile, name: str) -> bytes:
        about = archive.getinfo(name)
        if about.flag_bits & 1:
            raise InvalidInputError("is locked with a password; unpack it first")
        if about.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without a bound
            raise InvalidInputError("is packed with another method than deflate; unpack it first")
        try:
            with archive.open(name) as file:
                return self._counted(file)
        except InvalidInputError:
            raise
        except _DAMAGED as error:
            raise InvalidInputError(f"is damaged ({quoted(error)}); copy the archive again") from None


def open_zip(raw: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except _DAMAGED:
        raise InvalidInputError("is a damaged or incomplete zip archive or workbook; copy or save it again") from None
    if len(archive.namelist()) > MAX_MEMBERS:
        raise InvalidInputError(f"holds more than the limit of {MAX_MEMBERS:,} files; unpack the list first")
    return archive


def members(archive: zipfile.ZipFile) -> list[str]:
    """Without folders, and without the hidden files that macOS and Excel add."""
    names = (name for name in archive.namelist() if not name.endswith("/"))
    return [name for name in names if not PurePosixPath(name).name.startswith((".", "~$")) and "__MACOSX" not in name]
