"""The small base station's side of densecell, and a client for operators. Only the names below are public."""

from densecell_client.agent.loops import Agent
from densecell_client.client import Client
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
