"""Grants and reservations. The rule itself is in lua/heartbeat.lua, where it is atomic across replicas."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from densecell.documents.packed import MACRO_GAIN_ROW, report_rows_db
from densecell.store.connection import Store
from densecell_client.messages import Grant, Network, Plan, PlanSummary, Status
from densecell_client.messages.replies import Replan

_NOTHING_MW = 1e-32  # under any power that is granted; less than this in a sum is what subtraction left behind

Patience = Literal["none", "change", "settled"]


def pack_macro_gain(packed_report: bytes, subchannels: int) -> bytes:
    gain_db = report_rows_db(packed_report, subchannels)[1][MACRO_GAIN_ROW]
    return np.asarray(10 ** (gain_db / 10), "<f8").tobytes()


def pack_targets(plan: Plan, interference_mw: NDArray[np.float64]) -> bytes:
    """For each cell in turn: uplink, downlink and expected interference, in mW."""
    if not plan.cells:
        return b""
    powers_dbm = np.array([cell.uplink_dbm + cell.downlink_dbm for cell in plan.cells], dtype=float)
    return np.hstack([np.nan_to_num(10 ** (powers_dbm / 10)), interference_mw]).astype("<f8").tobytes()


def _dbm(packed_mw: bytes) -> list[float | None]:
    power_mw = np.frombuffer(packed_mw, "<f8")
    dbm = np.round(10 * np.log10(np.maximum(power_mw, _NOTHING_MW)), 3) + 0.0  # adding zero turns -0.0 into 0.0
    return [value if on else None for value, on in zip(dbm.tolist(), (power_mw > _NOTHING_MW).tolist(), strict=True)]


def read_grant(described: list[Any]) -> Grant:
    number, version, lease_s, settled, powers, interference = described
    dbm, width = _dbm(powers + interference), len(interference) // 8
    return Grant(
        grant=number,
        plan_version=version or None,
        lease_s=float(lease_s),
        uplink_dbm=dbm[:width],
        downlink_dbm=dbm[width : 2 * width],
        interference_dbm=dbm[2 * width :],
        settled=bool(settled),
    )


@dataclass(frozen=True, slots=True)
class Hold:
    """There is nothing new to give, and no lease was started."""

    wants_room: bool
    lease_s: float
    look_again_s: float  # time alone may change the answer then, as when the first lease in the network ends


async def heartbeat(
    store: Store, network: str, cell: str, digest: str, applied_grant: int | None, patience: Patience = "none"
) -> Grant | Hold:
    while True:
        kind, *parts = await store.run("heartbeat", network, cell, digest, applied_grant or 0, patience)
        if kind == b"grant":
            return read_grant(parts[0])
        if kind == b"hold":
            return Hold(bool(parts[0]), float(parts[1]), parts[2] / 1000)


def _headroom_db(limit_dbm: list[float | None], packed_mw: bytes) -> float | None:
    gaps_db = [
        limit - 10 * math.log10(power_mw)
        for limit, power_mw in zip(limit_dbm, np.frombuffer(packed_mw, "<f8").tolist(), strict=True)
        if limit is not None and power_mw > _NOTHING_MW
    ]
    return min(gaps_db, default=None)


async def status(store: Store, network: str, workers: int) -> Status:
    while not (parts := await store.run("status", network)):
        pass  # each call sweeps another batch of lapsed leases
    now_ms, settings_json, summary_json, replan_json, cells, stale, unsettled, planned, reserved = parts
    settings = Network.model_validate_json(settings_json)
    given = settings.macro_limit_dbm
    limit_dbm = given if isinstance(given, list) else [given] * settings.subchannels
    plan = PlanSummary.model_validate_json(summary_json) if summary_json else None
    return Status(
        plan=plan,
        plan_age_s=None if plan is None else max(0.0, round(now_ms / 1000 - plan.created_at.timestamp(), 3)),
        last_replan=Replan.model_validate_json(replan_json) if replan_json else None,
        cells=cells,
        stale_cells=sorted(cell.decode() for cell in stale),
        unsettled_cells=sorted(cell.decode() for cell in unsettled),
        macro_limit_dbm=limit_dbm,
        macro_planned_dbm=_dbm(planned),
        macro_reserved_dbm=_dbm(reserved),
        planned_headroom_db=_headroom_db(limit_dbm, planned),
        reserved_headroom_db=_headroom_db(limit_dbm, reserved),
        workers=workers,
    )
