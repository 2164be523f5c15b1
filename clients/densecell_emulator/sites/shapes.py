"""A table from a shapefile: points from the .shp, columns from the .dbf, and the system from the .prj."""

import codecs
import io
import itertools
import logging
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import shapefile

from densecell_client.errors import InvalidInputError
from densecell_emulator.sites.table import MAX_ROWS, Feature, Table, as_text, feature_table, point_text

_log = logging.getLogger(__name__)


def _encoding(declared: bytes | None) -> str:
    name = (declared or b"").decode("ascii", "ignore").strip()[:30]
    for spelling in (name, "cp" + re.sub(r"\D", "", name), "iso8859-" + name[4:].lstrip("-")):
        try:
            b"".decode(spelling)
            "".encode(spelling)
            return codecs.lookup(spelling).name
        except (LookupError, ValueError):
            continue
    return "utf-8"


def _shapes(shape: Any) -> list[str]:
    kind = shape.shapeTypeName
    if "POINT" in kind:
        return [point_text(*point[:2]) for point in shape.points]
    return [] if kind == "NULL" else [kind]


def _features(shp: bytes, sibling: Callable[[str], bytes | None]) -> Iterator[Feature]:
    if 2 * int.from_bytes(shp[24:28]) > len(shp):
        raise InvalidInputError("the shapefile is cut short; copy it again")
    files = {suffix: io.BytesIO(raw) for suffix in ("shx", "dbf") if (raw := sibling(f".{suffix}"))}
    reader = shapefile.Reader(
        shp=io.BytesIO(shp), **files, encoding=_encoding(sibling(".cpg")), encodingErrors="replace"
    )
    shapes = [_shapes(shape) for shape in itertools.islice(reader.iterShapes(), MAX_ROWS + 1)]
    if "dbf" not in files:
        _log.warning("There is no .dbf beside the shapefile, so its sites have no names.")
    elif len(reader) != len(shapes) <= MAX_ROWS:
        raise InvalidInputError(f"the .shp has {len(shapes):,} shapes but the .dbf has {len(reader):,} records")
    for index, own in enumerate(shapes):
        if "dbf" not in files:
            yield Feature(f"shape {index + 1}", own, {})
        elif (record := reader.record(index)) is not None:  # else it was deleted
            yield Feature(f"shape {index + 1}", own, {key: as_text(value) for key, value in record.as_dict().items()})


def read_shapefile(shp: bytes, sibling: Callable[[str], bytes | None]) -> Table:
    """`sibling` gives the file of the same name with another suffix, if there is one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            features = list(_features(shp, sibling))
    except InvalidInputError:
        raise
    except (shapefile.ShapefileException, struct.error, ValueError, LookupError, OverflowError, MemoryError) as error:
        raise InvalidInputError(f"the shapefile is damaged: {ascii(str(error)[:200])[1:-1]}") from None
    return feature_table(features, (sibling(".prj") or b"").decode("utf-8-sig", "replace").strip() or None)
