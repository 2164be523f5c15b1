"""The small base station's side of densecell, and a client for operators. Only the names below are public."""

import importlib
from typing import TYPE_CHECKING

from densecell_client.errors import DensecellError, InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages import CellConfig, Grant, Network, Plan, Report, Snapshot, SnapshotCell, WhatIf
from densecell_client.messages.operations import Manifest
from densecell_client.radio import Measurement, Radio, Schedule

__all__ = [
    "Agent",
    "CellConfig",
    "Client",
    "DensecellError",
    "Grant",
    "InvalidInputError",
    "Manifest",
    "Measurement",
    "Network",
    "Plan",
    "Radio",
    "RefusedError",
    "Report",
    "Schedule",
    "Snapshot",
    "SnapshotCell",
    "UnreachableError",
    "WhatIf",
]

if TYPE_CHECKING:
    from densecell_client.agent.loops import Agent
    from densecell_client.client import Client
else:
    # Loaded at first use: the controller and the solvers need only the documents.
    _HOMES = {"Agent": "agent.loops", "Client": "client"}

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'densecell_client' has no attribute '{name}'")
        return getattr(importlib.import_module(f"densecell_client.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
