"""The wire format. These models are its only definition, for the controller and its clients alike."""

from densecell_client.messages.replies import (
    CellPlan,
    CellState,
    Grant,
    NetworkState,
    Plan,
    PlanSummary,
    Status,
    WhatIfResult,
)
from densecell_client.messages.requests import CellConfig, Network, Report, Snapshot, SnapshotCell, WhatIf

__all__ = [
    "CellConfig",
    "CellPlan",
    "CellState",
    "Grant",
    "Network",
    "NetworkState",
    "Plan",
    "PlanSummary",
    "Report",
    "Snapshot",
    "SnapshotCell",
    "Status",
    "WhatIf",
    "WhatIfResult",
]
