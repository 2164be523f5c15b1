"""Manifests as people keep them: YAML or JSON files, with errors that name the line."""

import json
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from densecell.documents.manifests.writes import LIMITS, manifest_wish
from densecell.documents.manifests.yaml_text import Lined, LineError, decoded, read_values
from densecell.documents.parsing import explain
from densecell_client.errors import InvalidInputError
from densecell_client.messages.operations import Manifest

_PLAIN_TEXT = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[A-Za-z][\w.-]*", re.IGNORECASE)


@dataclass(frozen=True)
class ManifestFile:
    name: str
    values: Lined

    def error(self, field: str | None, message: str) -> InvalidInputError:
        """For an error that the controller finds, too."""
        line = self.values.line_of(field or "")
        return InvalidInputError(f"{self.name}: {f'line {line}: ' if line else ''}{message}")

    def manifest(self) -> Manifest:
        try:
            try:
                manifest = Manifest.model_validate(self.values)
            except ValidationError as error:
                raise explain(error, Manifest) from None
            manifest_wish(manifest, prune=False)
        except InvalidInputError as error:
            reason = str(error).replace("not text in quotes", "not text; leave out any quotes, unit or comma")
            raise self.error(error.field, re.sub("a JSON object|a valid dictionary", "a mapping", reason)) from None
        return manifest


def _settle_empty_values(values: Lined) -> None:
    """An empty group has nothing in it. But an empty field is no way to say null, which can mean "no limit"."""
    cells = values.get("cells")
    for group in (values, cells) if isinstance(cells, Lined) else (values,):
        group.update({key: Lined() for key, value in group.items() if value is None})
    for fields in (
        values.get("network"),
        values.get("cell_defaults"),
        *(cells.values() if isinstance(cells, Lined) else ()),
    ):
        if isinstance(fields, Lined) and (key := min(fields.empty, key=fields.lines.__getitem__, default=None)):
            raise LineError(fields.lines[key], f"{key[:70]!a} has no value; write null if you mean none")


def read_manifest_file(path: str) -> ManifestFile:
    """The path "-" is standard input."""
    name = "standard input" if path == "-" else path
    try:
        with sys.stdin.buffer if path == "-" else Path(path).open("rb") as file:
            raw = file.read(LIMITS.size_bytes + 1)
    except OSError as error:
        raise InvalidInputError(f"cannot read '{name}': {error.strerror}") from error
    if len(raw) > LIMITS.size_bytes:
        raise LIMITS.too_large()
    try:
        values = read_values(decoded(raw), LIMITS.values)
        if not isinstance(values, Lined):
            raise InvalidInputError("it is not a manifest, which has the keys network, cell_defaults and cells")
        if isinstance(values.get("cells"), list):
            reason = "cells must be a mapping from each cell's id to its fields, and not a list as in a snapshot"
            raise LineError(values.lines["cells"], reason)
        _settle_empty_values(values)
    except InvalidInputError as error:
        raise InvalidInputError(f"{name}: {error}") from None
    return ManifestFile(name, values)


def flow_text(value: Any) -> str:
    """On one line, in a form that YAML 1.1 and 1.2 read alike."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow_text(key)}: {flow_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow_text, value))}]"
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value).removesuffix(".0"))
    return value if isinstance(value, str) and _PLAIN_TEXT.fullmatch(value) else json.dumps(value)


def manifest_yaml(manifest: Manifest) -> str:
    """A line for each setting and each cell, so that a change is a line in a diff."""
    lines = []
    for name, group in manifest.model_dump().items():
        lines.append(f"{name}:" if group else f"{name}: {{}}")
        lines += [f"  {flow_text(key)}: {flow_text(value)}" for key, value in group.items()]
    return "\n".join(lines) + "\n"
