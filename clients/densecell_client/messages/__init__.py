"""The wire format. These models are its only definition, for the controller and its clients alike."""

from densecell_client.messages.operations import (
    Applied,
    Edit,
    Event,
    Identity,
    Manifest,
    NamedToken,
    PlanDiff,
    TokenHolders,
)
from densecell_client.messages.replies import (
    Alert,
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
    "Alert",
    "Applied",
    "CellConfig",
    "CellPlan",
    "CellState",
    "Edit",
    "Event",
    "Grant",
    "Identity",
    "Manifest",
    "NamedToken",
    "Network",
    "NetworkState",
    "Plan",
    "PlanDiff",
    "PlanSummary",
    "Report",
    "Snapshot",
    "SnapshotCell",
    "Status",
    "TokenHolders",
    "WhatIf",
    "WhatIfResult",
]
