"""Manifests: from one to the write that it asks for, and from what is stored to one."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json

from densecell.documents.changes import Wish, validated
from densecell.documents.sizes import Limits
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig, Network
from densecell_client.messages.fields import MAX_CELLS, MAX_SUBCHANNELS
from densecell_client.messages.operations import Manifest
from densecell_client.messages.requests import check_config

LIMITS = Limits(
    "the manifest",
    size_bytes=64 << 20,
    containers=3 * MAX_CELLS,
    objects=2 * MAX_CELLS,
    keys=20 * MAX_CELLS,
    values=(MAX_SUBCHANNELS + 20) * MAX_CELLS,
    allowed=f"it may list {MAX_CELLS} cells",
)
_STAND_INS = {"max_downlink_dbm": 0.0, "max_uplink_dbm": None}  # so that the defaults can be checked alone
_NEVER_SHARED = ("enabled", "x_m", "y_m")  # a cell that is added to the file should not inherit these


def _config(manifest: Manifest, cell: str) -> CellConfig:
    own, path = manifest.cells[cell], f"cells.{cell}."
    try:
        config = validated(CellConfig, manifest.cell_defaults | own, path)
        check_config(config, manifest.network.subchannels, path)
    except InvalidInputError as error:
        name = (error.field or "").removeprefix(path)
        if name in manifest.cell_defaults and name not in own:
            raise InvalidInputError(f"for cell '{cell}', {error.reason}", f"cell_defaults.{name}") from None
        raise
    return config


def manifest_wish(manifest: Manifest, prune: bool) -> Wish:
    """Raises `InvalidInputError` with the path of the value at fault, be it a cell's own or a default."""
    validated(CellConfig, _STAND_INS | manifest.cell_defaults, "cell_defaults.")
    cells = {cell: to_json(_config(manifest, cell)) for cell in manifest.cells}
    return Wish(to_json(manifest.network), cells, prune, settings_path="network.", cell_path="cells.{cell}.")


def stored_manifest(settings: Network, configs: Mapping[str, bytes]) -> bytes:
    """As JSON. A value that most cells share becomes a default, and each cell lists only where it differs."""
    cells = {cell: vars(CellConfig.model_validate_json(configs[cell])) for cell in sorted(configs)}
    implied: dict[str, Any] = {name: about.default for name, about in CellConfig.model_fields.items()}
    defaults = {}
    for name in implied if len(cells) > 1 else []:
        text, count = Counter(to_json(config[name]) for config in cells.values()).most_common(1)[0]
        if name not in _NEVER_SHARED and 2 * count > len(cells) and (value := json.loads(text)) != implied[name]:
            defaults[name] = value
    implied |= defaults
    own = {cell: {name: v for name, v in config.items() if v != implied[name]} for cell, config in cells.items()}
    return to_json({"network": settings, "cell_defaults": defaults, "cells": own})
