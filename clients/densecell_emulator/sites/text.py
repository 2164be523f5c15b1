"""A file's bytes as text, whichever program saved it."""

import codecs
import logging
import re

from densecell_emulator.sites.table import NoSitesError
from densecell_emulator.sites.words import LATITUDE, LONGITUDE, words

_log = logging.getLogger(__name__)
_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_ESCAPED_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_NOT_WESTERN = "\udc81\udc82\udc83\udc8d\udc8f\udc90\udc9d"  # rare or unused there, and they lead most of Shift JIS
_CODE_PAGES = {"gb18030": "GBK", "cp950": "Big5", "cp932": "Shift JIS", "cp949": "EUC-KR", "cp1251": "Windows-1251"}
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})")
_HEAD_BYTES = 20_000


def _marked_encoding(raw: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of its digits and separators.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _names_both_axes(raw: bytes, encoding: str, piece: str = r"[\w .]+") -> bool:
    pieces = re.findall(piece, raw[:_HEAD_BYTES].decode(encoding, "replace"))
    found = {word for text in pieces[:300] for word in words(text)}
    return bool(found & LATITUDE and found & LONGITUDE)


def _code_page(raw: bytes) -> str | None:
    """One in which the file's own word for latitude or longitude appears, which chance does not bring about."""
    for encoding in _CODE_PAGES:
        if _names_both_axes(raw, encoding, r"[^\x00-\x7f]+"):
            return encoding
    # Polish letters stand among plain ones, so its words show only in whole headers.
    return "cp1250" if _names_both_axes(raw, "cp1250") and not _names_both_axes(raw, "cp1252") else None


def _is_western(escaped: str) -> bool:
    """Accented letters stand alone or in twos among plain ones. Other scripts fill whole words."""
    runs = re.findall(r"([A-Za-z]?)([\udc80-\udcff]+)(?=([A-Za-z]?))", escaped[: 50 * _HEAD_BYTES])
    foreign = sum(len(run) > 1 + bool(before or after) or run[0] in _NOT_WESTERN for before, run, after in runs)
    return 4 * foreign <= len(runs)


def _decode_unmarked(raw: bytes) -> str:
    """For bytes that are not UTF-8. A wrong guess can change only a name, never a position."""
    if encoding := _code_page(raw):
        name = _CODE_PAGES.get(encoding, "Windows-1250")
        _log.warning("The file is not UTF-8. By its headers it is %s, and it is read so.", name)
        return raw.decode(encoding, "replace")
    escaped = raw.decode("utf-8", "surrogateescape")
    line = escaped.count("\n", 0, match.start() if (match := re.search("[\udc80-\udcff]", escaped)) else 0) + 1
    if _is_western(escaped):
        _log.warning("Line %d of the file is not UTF-8, so such text is read as Windows-1252.", line)
        return escaped.translate(_ESCAPED_AS_WINDOWS_1252)
    _log.warning("Line %d of the file is in an unknown encoding, so such names are not used; use UTF-8.", line)
    return raw.decode("utf-8", "replace")


def _decode(raw: bytes) -> str:
    encoding = _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise NoSitesError(f"line {line} is not valid {encoding.upper()}; save it again as UTF-8") from None
    if declared := _DECLARED.match(raw):
        try:
            return raw.decode(declared[1].decode())
        except (LookupError, ValueError):
            pass  # the declaration is wrong, as it often is
    return _decode_unmarked(raw)


def read_text(raw: bytes) -> str:
    """With every line ending in \\n."""
    binary = b"\0" in raw.rstrip(b"\0") and not _marked_encoding(raw)
    text = "\0" if binary else _decode(raw).replace("\ufeff", "").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise NoSitesError("is not a CSV file, workbook, GeoJSON, KML or shapefile; save the list as one of those")
    if not text.strip():
        raise NoSitesError("is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
