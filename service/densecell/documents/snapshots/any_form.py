"""A snapshot in whichever form a Python caller has it."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from densecell.documents.parsing import explain
from densecell.documents.snapshots.files import read_snapshot
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot

SnapshotLike: TypeAlias = Snapshot | Mapping[str, Any] | str | os.PathLike[str]

_ARRAYS, _TABLES = {".npy", ".npz", ".mat", ".h5", ".hdf5"}, {".csv", ".tsv", ".txt"}
_SITE_LISTS = {".geojson", ".kml", ".kmz", ".shp", ".xlsx", ".xls", ".ods", ".zip"}


def _from_file(path: str | os.PathLike[str]) -> Snapshot:
    try:
        return read_snapshot(path)
    except InvalidInputError:
        suffix, command = Path(path).suffix.lower(), f"`densecell scenario --{{}} {shlex.quote(str(path))}`"
        ways = [f"from a gain matrix with {command.replace('{}', 'gains', 1)}"] * (suffix in _ARRAYS | _TABLES)
        ways += [f"from a site list with {command.replace('{}', 'sites', 1)}"] * (suffix in _SITE_LISTS | _TABLES)
        if not ways or not os.access(path, os.R_OK):
            raise
        raise InvalidInputError(f"'{path}' is not a snapshot; make one {', or '.join(ways)}") from None


def as_snapshot(given: SnapshotLike) -> Snapshot:
    if isinstance(given, Snapshot):
        return given
    if isinstance(given, str) and given.lstrip().startswith("{") and not os.access(given, os.R_OK):
        raise InvalidInputError("a text is taken as a path, but this is JSON; pass json.loads(text)", "snapshot")
    if isinstance(given, str | os.PathLike):
        return _from_file(given)
    if not isinstance(given, Mapping):
        raise InvalidInputError(
            f"must be a Snapshot, a dict or a path, not {type(given).__name__}; "
            "densecell.from_gains makes one from a gain matrix",
            "snapshot",
        )
    try:
        return Snapshot.model_validate(dict(given))
    except ValidationError as error:
        raise explain(error, Snapshot) from None
