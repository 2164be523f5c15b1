"""The small base station's side of densecell, and a client for operators. Only the names below are public."""

from densecell_client.client import Client
from densecell_client.errors import DensecellError, InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages import CellConfig, Grant, Network, Plan, Report, Snapshot, SnapshotCell, WhatIf

__all__ = [
    "CellConfig",
    "Client",
    "DensecellError",
    "Grant",
    "InvalidInputError",
    "Network",
    "Plan",
    "RefusedError",
    "Report",
    "Snapshot",
    "SnapshotCell",
    "UnreachableError",
    "WhatIf",
]
