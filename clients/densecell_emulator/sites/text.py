"""A site file's bytes as text, whichever program saved it."""

import codecs
import logging
from os import PathLike
from pathlib import Path

from densecell_client.errors import InvalidInputError

MAX_FILE_BYTES = 32 * 2**20

_log = logging.getLogger(__name__)
_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_ESCAPED_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"SQLite format": "a GeoPackage",
    b"<?xml": "XML or KML",
}


def _marked_encoding(raw: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of its digits and separators.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(raw: bytes) -> str:
    encoding = _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        if encoding:
            raise InvalidInputError(f"line {line} is not valid {encoding.upper()}; save it again as UTF-8") from None
    # A wrong guess can change only the accented letters of a name, never a position.
    _log.warning("Line %d of the site list is not UTF-8, so such text is read as Windows-1252.", line)
    return raw.decode("utf-8", "surrogateescape").translate(_ESCAPED_AS_WINDOWS_1252)


def read_text(path: str | PathLike[str]) -> str:
    """With every line ending in \\n."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidInputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InvalidInputError(f"is over the limit of {MAX_FILE_BYTES >> 20} MiB; drop unused columns or far sites")
    for signature, kind in _OTHER_FORMATS.items():
        if raw.startswith(signature):
            raise InvalidInputError(f"is {kind}; save the list as plain CSV or GeoJSON")
    text = _decode(raw).replace("\ufeff", "").rstrip("\x1a\0")  # old DOS programs end a file with Ctrl-Z
    if "\0" in text:
        raise InvalidInputError("is not a text file; save the list as plain CSV or GeoJSON")
    if not text.strip():
        raise InvalidInputError("is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
