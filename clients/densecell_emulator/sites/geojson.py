"""A table from JSON: GeoJSON (RFC 7946, and its older `crs` member), Esri's JSON, or a list of records."""

import json
import logging
import re
from collections.abc import Iterator
from typing import Any

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.table import MAX_ROWS, Feature, NoSitesError, Table, feature_table, point_text

_Object = dict[str, Any]

_log = logging.getLogger(__name__)
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")
_MAX_CONTAINERS = 10 * MAX_ROWS  # bounds the parser's memory
_DEEPEST = 3  # lists and properties are looked for this far down
_WRAPPERS = ("properties", "attributes", "fields", "tags")  # their keys are columns in their own right


def _documents(text: str) -> Iterator[Any]:
    """One, or a sequence with a feature on each line. Numbers stay text, as in a CSV."""
    if text.count("{") + text.count("[") > _MAX_CONTAINERS:
        raise InvalidInputError(f"has more than the limit of {_MAX_CONTAINERS:,} objects and lists; drop far sites")
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    end = 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise InvalidInputError(f"line {error.lineno}, column {error.colno} is not JSON: {error.msg}") from None
        except RecursionError:
            raise InvalidInputError("is nested far too deeply to be GeoJSON") from None
        yield document


def _object(value: Any) -> _Object:
    return value if isinstance(value, dict) else {}


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _record_lists(value: Any, depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    """Web services wrap their records, as in {"result": {"records": [...]}}."""
    for key, member in _object(value).items():
        if isinstance(member, list) and member and isinstance(member[0], dict):
            yield key, member
        elif depth < _DEEPEST:
            yield from _record_lists(member, depth + 1)


def _entries(document: Any, alone: bool) -> list[Any]:
    members = _object(document)
    if members.get("type") == "Topology":
        raise NoSitesError("is TopoJSON; export it as GeoJSON")
    if isinstance(entries := members.get("features", members.get("geometries", document)), list):
        return entries
    if not alone or "geometry" in members or "coordinates" in members:
        return [document]
    lists = [(key, entries) for key, entries in _record_lists(document) if key not in ("fields", "links")]
    if len(lists) > 1:
        keys = " and ".join(ascii(key[:40]) for key, _ in lists[:2])
        raise NoSitesError(f"has several lists of records, such as {keys}; keep only that of the sites")
    return lists[0][1] if lists else [document]


def _crs(holder: Any) -> str | None:
    members = _object(holder)
    if esri := _object(members.get("spatialReference")):
        return str(esri.get("latestWkid") or esri.get("wkid") or esri.get("wkt") or esri)
    if crs := members.get("crs"):
        details = _object(_object(crs).get("properties"))
        name = str(details.get("name") or details.get("code") or crs)
        return code[1] if (code := re.search(r"(?i)epsg\b.*\D(\d{4,6})$", name[:200])) else name
    return None


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def _point(values: Any) -> str:
    east, north, *_ = (*(_text(value).strip().replace(",", ".") for value in _list(values)[:2]), "", "")
    return point_text(east, north) if re.fullmatch(r"\S+ \S+", f"{east} {north}") else "POINT"


def _shapes(geometry: _Object, depth: int = 0) -> list[str]:
    kind, points = _text(geometry.get("type")), _list(geometry.get("coordinates"))
    if "x" in geometry:
        return [_point([geometry["x"], geometry.get("y")])]
    if kind.lower() == "multipoint" or "points" in geometry:
        return [_point(point) for point in points or _list(geometry.get("points"))]
    if kind.lower() == "point":
        return [_point(points)]
    if kind.lower() == "geometrycollection" and depth < _DEEPEST:
        shapes = [shape for part in _list(geometry.get("geometries")) for shape in _shapes(_object(part), depth + 1)]
        return [shape for shape in shapes if shape.startswith("POINT")] or shapes[:1]
    other = "Polygon" if "rings" in geometry else "LineString" if "paths" in geometry else kind
    return [other] if other else []


def _geometry(entry: _Object) -> _Object:
    is_bare = "type" in entry and isinstance(entry.get("coordinates", entry.get("geometries")), list)
    geometry = entry if is_bare else _object(entry.get("geometry"))
    return geometry if _shapes(geometry) else {}


def _columns(record: _Object, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict) and "coordinates" in value and "type" in value:
            yield prefix + key, shapes[0] if len(shapes := _shapes(value)) == 1 else _text(value["type"])
        elif isinstance(value, dict) and depth < _DEEPEST:
            yield from _columns(value, prefix if key in _WRAPPERS else f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list):
            yield prefix + key, ", ".join(map(_text, value)) if len(value) == 2 else ""
        else:
            yield prefix + key, _text(value)


def _feature(number: int, entry: _Object) -> Feature:
    geometry = _geometry(entry)
    if "properties" in entry or entry.get("type") == "Feature":
        # Exporters often fill a feature's own id with a row number, so it ranks after an id among the properties.
        own_id = {"feature id": entry["id"]} if entry.get("id") is not None else {}
        record = _object(entry.get("properties")) | own_id
    else:
        own = ("type", "coordinates", "geometries") if geometry is entry else ("geometry",) if geometry else ()
        record = {key: value for key, value in entry.items() if key not in own}
    return Feature(f"feature {number}", _shapes(geometry), dict(_columns(record)))


def read_json(text: str) -> Table:
    documents = list(_documents(text))
    entries = [_object(entry) for document in documents for entry in _entries(document, len(documents) == 1)]
    holders = (*documents, *entries, *(entry.get("geometry") for entry in entries))
    if len(systems := set(filter(None, map(_crs, holders)))) > 1:
        raise InvalidInputError("declares more than one coordinate system; export it in one")
    first = _object(documents[0])
    if first.get("exceededTransferLimit") or _object(first.get("properties")).get("exceededTransferLimit"):
        _log.warning("The file says that its server sent only a part of the list (exceededTransferLimit).")
    return feature_table(
        [_feature(number, entry) for number, entry in enumerate(entries, 1)], next(iter(systems), None)
    )
