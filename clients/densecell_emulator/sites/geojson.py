"""Sites from GeoJSON (RFC 7946), with the `crs` member that GIS programs still write."""

import json
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.columns import Header
from densecell_emulator.sites.site import Site, SiteList, UnusableError, quoted, read_all
from densecell_emulator.sites.table import MAX_COLUMNS, read_table

_Object = dict[str, Any]

# EPSG codes. These datums differ from WGS 84 by a shift that all sites share, which does not matter here.
_IN_DEGREES = {84, 4326, 4979, 4269, 4258, 4283, 7844, 4167, 4171, 4612, 6668}  # 84 is OGC's CRS84
_NATIONAL_GRIDS = (27700, 2154, 28992, 2056, 2193, 3006, 3067)
_UTM_ZONES = (range(32601, 32661), range(32701, 32761), range(25828, 25839), range(26901, 26924), range(28348, 28359))
_IN_METRES = {*_NATIONAL_GRIDS, *(code for zones in _UTM_ZONES for code in zones)}
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def _documents(text: str) -> Iterator[Any]:
    """One, or a sequence with a feature on each line. Numbers stay text, as in a CSV."""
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


def _features(document: Any) -> list[Any]:
    features = _object(document).get("features", document)
    return features if isinstance(features, list) else [features]


def _in_degrees(document: Any) -> bool:
    if not (crs := _object(document).get("crs")):
        return True
    details = _object(_object(crs).get("properties"))
    name = str(details.get("name") or details.get("code") or crs)
    code = int(match[1]) if (match := re.search(r"(?<!\d)(\d{1,6})$", name[-20:])) else None
    if code not in _IN_DEGREES | _IN_METRES:
        raise InvalidInputError(f"its coordinate system {quoted(name)} is not supported; export it as EPSG:4326")
    return code in _IN_DEGREES


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def _geometry(feature: Any) -> _Object:
    return feature if "coordinates" in _object(feature) else _object(_object(feature).get("geometry"))


def _properties(feature: Any) -> _Object:
    """With the feature's own id, unless a property has that name: exporters often fill it with a row number."""
    if "properties" not in _object(feature):
        return _object(feature)
    return _object(feature["properties"]) | {"fid": _object(feature["properties"]).get("fid", feature.get("id"))}


@lru_cache(maxsize=64)
def _label_keys(keys: tuple[str, ...]) -> list[str]:
    return [keys[column] for column in Header(keys).labels()]


def _position(point: Any, in_degrees: bool) -> tuple[float, float]:
    values = point[:2] if isinstance(point, list) else []
    try:
        east, north = (float(_text(value).replace(",", ".")) for value in values)
    except ValueError:
        east = north = math.nan
    if not (math.isfinite(east) and math.isfinite(north)):
        raise UnusableError("its coordinates are not two numbers, [longitude, latitude]; correct them or delete it")
    if in_degrees and max(abs(east), abs(north)) > 360:
        raise UnusableError(
            f"[{east:.10g}, {north:.10g}] is not in degrees; export the list as EPSG:4326, or as CSV with x_m and y_m"
        )
    return east, north


def _sites(where: str, feature: Any, in_degrees: bool) -> list[Site]:
    geometry, properties = _geometry(feature), _properties(feature)
    kind, points = _text(geometry.get("type")), geometry.get("coordinates")
    if not geometry:
        raise UnusableError("it has no geometry; give it a Point or delete it")
    if kind.lower() not in ("point", "multipoint"):
        raise UnusableError(f"its geometry is a {quoted(kind)}; replace it with a Point, such as its centroid")
    if kind.lower() == "point" or not (isinstance(points, list) and points):
        points = [points]
    labels = tuple(_text(properties[key]).strip() for key in _label_keys(tuple(properties)[:MAX_COLUMNS]))
    return [Site(where, labels, *_position(point, in_degrees)) for point in points]


def _from_properties(features: list[tuple[str, Any]]) -> SiteList:
    records = [(where, _properties(feature)) for where, feature in features]
    names = list(dict.fromkeys(key for _, record in records for key in record))
    rows = ((where, [_text(record.get(name)) for name in names]) for where, record in records)
    return read_table(names, rows, usual_marks={"."})


def read_geojson(text: str) -> SiteList:
    documents = list(_documents(text))
    listed = (feature for document in documents for feature in _features(document))
    features = [(f"feature {number}", feature) for number, feature in enumerate(listed, 1)]
    if features and not any(_geometry(feature) for _, feature in features):
        return _from_properties(features)
    in_degrees = _in_degrees(documents[0] if documents else None)
    groups = read_all(features, lambda where, feature: _sites(where, feature, in_degrees))
    return SiteList([site for group in groups for site in group], in_degrees)
