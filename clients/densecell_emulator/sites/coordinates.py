"""Degrees, lengths and points as people and spreadsheets write them."""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from densecell_emulator.sites.table import UnusableError, quoted

Axis = Literal["latitude", "longitude"]

_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}", "'")
    | dict.fromkeys("\N{DOUBLE PRIME}\N{RIGHT DOUBLE QUOTATION MARK}", '"')
    | dict.fromkeys("\N{MASCULINE ORDINAL INDICATOR}\N{RING ABOVE}度", "°")
    | {"分": "'", "秒": '"', "\N{ZERO WIDTH SPACE}": ""}
)
_LONGEST_NUMBER = 64
_DECIMAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_NUMBER = re.compile(rf"[+-]?{_DECIMAL}(?:E[+-]?\d{{1,3}})?", re.IGNORECASE)
_USUAL_ANGLE = re.compile(r"-?\d{1,3}\.\d{1,30}")
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW+-])?\ *(?P<degrees>{_DECIMAL})\ *(?:°|DEG)?
    (?:(?<=[°\ G]):?\ *(?P<minutes>{_DECIMAL})\ *'?
    (?:(?<=['\ ])\ *(?P<seconds>{_DECIMAL})\ *(?:"|'')?)?)?
    \ *(?P<after>[NSEW])?""",
    re.VERBOSE,
)
_HYPHENATED = re.compile(r"(?<=\d)-(?=[\dNSEW])")  # 41-12-30.5N, as aviation and licence registers write it
# Registers and aviation pack the parts: 52N13'56", 21E0044, 521356N, W0900600.5
_SIDE_IN_THE_MIDDLE = re.compile(r"(\d{1,3}) ?°? ?([NSEW]) ?(\d[\d' ].*)")
_PACKED = re.compile(r"([NSEW]?) ?(\d{2,3})([0-5]\d)([0-5]\d(?:[.,]\d+)?) ?([NSEW]?)")
_POINT = re.compile(
    r"(?:SRID=\d+; ?)?(?:MULTI)?POINT ?Z?M? ?[( ]+([^\s(),]+) ([^\s(),]+)(?: [^\s(),]+){0,2}[ )]+", re.I
)
_OTHER_SHAPE = re.compile(r"(?:SRID=\d+; ?)?([A-Z]*(?:POINT|LINE|POLYGON|GEOMETRY|CURVE|PATCH|TRACK)[A-Z]*)\b", re.I)
_PAIR_SEPARATORS = (";", ", ", ",", "/", " ")
_LONGEST_PAIR = 300
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or one and a bit
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}(?:[. ']\d{3})+(?:,\d*)?"),
}


def _tidy(text: str) -> str:
    """Without the apostrophe or ="..." that keeps a spreadsheet from reformatting a value."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_PLAIN))
    text = text.strip().removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _present(text: str, name: str) -> str:
    if not (text := _tidy(text)):
        raise UnusableError(f"{name} is empty; fill it in or delete the site")
    if len(text) > _LONGEST_NUMBER:
        raise UnusableError(f"{name} {quoted(text)} is too long for a number; correct it or delete the site")
    return text


def _float(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0


def _spelled_out(text: str) -> str:
    """With the parts of a packed angle set apart, and its hemisphere last."""
    if match := _SIDE_IN_THE_MIDDLE.fullmatch(text):
        whole, side, rest = match.groups()
        if len(rest) in (4, 6) and rest.isdecimal():  # the last two of six are hundredths of a second
            rest = f"{rest[:2]} {rest[2:4]}.{rest[4:]}"
        return f"{whole} {rest} {side}"
    if (match := _PACKED.fullmatch(text)) and bool(match[1]) != bool(match[5]):
        return f"{match[2]} {match[3]} {match[4]} {match[1] or match[5]}"
    return text


def _angle(text: str, axis: Axis) -> float | None:
    """Degrees, minutes and seconds with a sign or a hemisphere. None if it is not that."""
    spelled = _spelled_out((text := text.upper()).replace(":", " "))
    match = _ANGLE.fullmatch(_HYPHENATED.sub(" ", spelled) if spelled[-1] in "NSEW" else spelled)
    if not match or (match["before"] and match["after"]):
        return None
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if not all(part.isdecimal() for part in parts[:-1]) or any(_float(part) >= 60 for part in parts[1:]):
        return None
    side = match["before"] or match["after"] or "+"
    if side not in ("+-NS" if axis == "latitude" else "+-EW"):
        raise UnusableError(f"{axis} {quoted(text)} points the wrong way; swap latitude and longitude")
    return sum(_float(part) / 60.0**place for place, part in enumerate(parts)) * (-1 if side in "-SW" else 1)


def degrees(text: str, axis: Axis) -> float:
    """A comma can only be a decimal mark here, since no angle reaches a thousand."""
    if _USUAL_ANGLE.fullmatch(text):
        return float(text)
    text = _present(text, axis)
    is_number = _NUMBER.fullmatch(text) and not _SIDE_IN_THE_MIDDLE.fullmatch(text.upper())  # 15E01 is not 150
    value = _float(text) if is_number else _angle(text, axis)
    if value is None:
        raise UnusableError(f"{axis} {quoted(text)} is not an angle such as -37.8152; correct it or delete the site")
    return value


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these lengths show beyond doubt."""
    marks: set[str] = set()
    for text in map(_tidy, texts):
        if len(text) <= _LONGEST_NUMBER and not _EITHER_MARK.fullmatch(text):
            readings = [mark for mark in ".," if _length(text, mark) is not None]
            marks.update(readings if len(readings) == 1 else ())
    return marks


def _length(text: str, mark: str) -> float | None:
    thousands = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text) and not text.lstrip("+-").startswith("0"):
        return _float(re.sub(f"[{thousands} ']", "", text))
    return _float(text) if _NUMBER.fullmatch(text) and thousands not in text else None


def length(text: str, name: str, marks: set[str]) -> float:
    """`marks` are the decimal marks that the file is known to use. They settle a value such as 1,234."""
    text = _present(text, name)
    readings = {mark: value for mark in ".," if (value := _length(text, mark)) is not None}
    if not readings:
        raise UnusableError(f"{name} {quoted(text)} is not a number such as 125.5; correct it or delete the site")
    values = set(readings.values())
    if len(values) > 1:
        if len(marks) != 1:
            low, high = sorted(values, key=abs)
            raise UnusableError(f"{name} {quoted(text)} could be {low:g} or {high:g}; write {text}0 or {high:g}")
        values = {readings[mark] for mark in marks}
    return values.pop()


def split_pair(text: str) -> tuple[str, str]:
    """Two values in one field. Some open-data portals put an address on the lines before them."""
    inner = text[-_LONGEST_PAIR:].rpartition("\n")[2].strip("()[] ")
    if not inner:
        raise UnusableError("the position is empty; fill it in or delete the site")
    for separator in _PAIR_SEPARATORS:
        if len(parts := inner.split(separator)) == 2:
            return parts[0], parts[1]
    if halves := re.fullmatch(r"(.+[NSEW]) +(.+[NSEW])", inner):
        return halves[1], halves[2]
    raise UnusableError(f"{quoted(text)} is not two angles such as '-37.8152, 144.9748'; correct it or delete the site")


def _json_point(text: str) -> tuple[float, float]:
    try:
        shape = json.loads(text)
        if (kind := shape["type"]) != "Point" and (kind != "MultiPoint" or len(shape["coordinates"]) != 1):
            raise UnusableError(f"its geometry is a {quoted(kind)}; replace it with a Point, such as its centroid")
        east, north = (shape["coordinates"] if kind == "Point" else shape["coordinates"][0])[:2]
        return float(east), float(north)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise UnusableError(f"{quoted(text)} is not a GeoJSON point; correct it or delete the site") from None


def point(text: str) -> tuple[float, float]:
    """East and north, from WKT or GeoJSON."""
    if text.startswith("{"):
        return _json_point(text)
    if not text:
        raise UnusableError("it has no geometry; give it a Point or delete it")
    match = _POINT.fullmatch(" ".join(text[:_LONGEST_PAIR].split()))
    if match and _NUMBER.fullmatch(match[1]) and _NUMBER.fullmatch(match[2]):
        return float(match[1]), float(match[2])
    if not (shape := _OTHER_SHAPE.match(text[:_LONGEST_PAIR])):
        raise UnusableError(f"{quoted(text)} is not a point such as 'POINT (144.97 -37.81)'; correct or delete it")
    if shape[1].upper() == "POINT":
        raise UnusableError("its coordinates are not two numbers, east and then north; correct them or delete it")
    raise UnusableError(f"its geometry is a {quoted(shape[1])}; replace it with a Point, such as its centroid")
