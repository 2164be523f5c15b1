"""What the store knows of a network's state, read in one step."""

import asyncio
import contextlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter
from pydantic_core import from_json
from redis.exceptions import ResponseError

from densecell.store.client import Store
from densecell.store.keys import Part
from densecell.store.plans import read_plan
from densecell_client.messages import Network, PlanSummary
from densecell_client.messages.replies import Alert, Replan

ALERTS = TypeAdapter(list[Alert])


@dataclass(frozen=True)
class Facts:
    """Lists of cells are sorted, and leave out the disabled. Times are on the store's clock, with 0 for never."""

    now_ms: int
    settings: Network
    plan: PlanSummary | None
    plan_ms: int  # when it was published; 0 if an earlier release did that
    last_replan: Replan | None
    findings: list[Alert]  # what the planner noticed in the reports
    cells: int
    stale: list[str]
    never_reported: list[str]
    unsettled: list[str]
    leased: list[str]
    lapsed: list[str]
    off_air: list[str]  # by their agents' word
    troubles: dict[str, dict[str, str]]  # by kind and cell: what agents that hold a lease say is wrong
    unguarded: list[str]
    flapping: list[str]
    left_off: list[str]  # always_on, and the latest plan gives them no downlink
    flagged: dict[str, list[str]]  # by kind of alert
    silent: list[str]  # they have not taken their cut, and the books have been over the limit for a while
    on_air_bps: float
    planned_mw: NDArray[np.float64]
    reserved_mw: NDArray[np.float64]
    correction_db: NDArray[np.float64]
    heard_mw: NDArray[np.float64]  # the macro's last report; empty if there is none for these subchannels
    heard_ms: int
    over_since_ms: int  # since when each of the macro's reports has been over the limit by more than noise
    macro_noise_db: float
    correction_at_bound: bool
    mended_ms: int
    doubt_until_ms: int
    doubt_reason: str


def _troubles(stored: list[bytes], leased: set[bytes], disabled: set[bytes]) -> dict[str, dict[str, str]]:
    troubles: dict[str, dict[str, str]] = {}
    for cell, told in sorted(zip(stored[::2], stored[1::2], strict=True)):
        for kind, text in json.loads(told[1:]).items() if cell in leased else ():
            if cell not in disabled or kind == "off":  # disabling does not stop a radio that will not turn off
                troubles.setdefault(kind, {})[cell.decode()] = text
    return troubles


async def _read_parts(store: Store, network: str) -> dict[str, Any]:
    while not (reply := await store.run("status", network)):
        pass  # each call sweeps another batch of lapsed leases
    return {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}


async def _add_rates(store: Store, network: str) -> None:
    """The first release kept the cells' rates only in the plan's document."""
    version, document = await read_plan(store, network, "latest", Part.DOCUMENTS)
    cells = (await asyncio.to_thread(from_json, document))["cells"]
    rates = (value for cell in cells for value in (cell["id"], cell["uplink_bps"] + cell["downlink_bps"]))
    await store.run("put_rates", network, version, *rates)


async def read_facts(store: Store, network: str) -> Facts:
    if (parts := await _read_parts(store, network))["lacks_rates"]:
        with contextlib.suppress(ResponseError):  # status matters most when the store takes no writes
            await _add_rates(store, network)
        parts = await _read_parts(store, network)
    disabled = set(parts["disabled"])
    flagged: dict[str, list[str]] = {}
    for kind, cell in sorted(flag.decode().split() for flag in parts["flags"]):
        flagged.setdefault(kind, []).append(cell)

    def ids(name: str) -> list[str]:
        return sorted(cell.decode() for cell in parts[name] if cell not in disabled)

    def doubles(name: str) -> NDArray[np.float64]:
        return np.frombuffer(parts[name], "<f8")

    return Facts(
        now_ms=parts["now_ms"],
        settings=Network.model_validate_json(parts["settings"]),
        plan=PlanSummary.model_validate_json(parts["summary"]) if parts["summary"] else None,
        plan_ms=parts["plan_ms"],
        last_replan=Replan.model_validate_json(parts["last_replan"]) if parts["last_replan"] else None,
        findings=ALERTS.validate_json(parts["findings"] or b"[]"),
        cells=parts["cells"],
        stale=ids("stale"),
        never_reported=ids("never_reported"),
        unsettled=ids("unsettled"),
        leased=ids("leased"),
        lapsed=ids("lapsed"),
        off_air=ids("off_air"),
        troubles=_troubles(parts["troubles"], set(parts["leased"]), disabled),
        unguarded=ids("unguarded"),
        flapping=ids("flapping"),
        left_off=ids("left_off"),
        flagged=flagged,
        silent=sorted(cell.decode() for cell in parts["silent"]),
        on_air_bps=float(parts["on_air_bps"]),
        planned_mw=doubles("planned"),
        reserved_mw=doubles("reserved"),
        correction_db=doubles("correction"),
        heard_mw=doubles("heard"),
        heard_ms=parts["heard_ms"],
        over_since_ms=parts["over_since_ms"],
        macro_noise_db=float(parts["macro_noise_db"]),
        correction_at_bound=bool(parts["correction_at_bound"]),
        mended_ms=parts["mended_ms"],
        doubt_until_ms=parts["doubt_until_ms"],
        doubt_reason=parts["doubt_reason"].decode(),
    )


async def note_alerts(store: Store, network: str, alerts: list[Alert]) -> tuple[list[Alert], list[str]]:
    """Those that are new or name new cells, and the kinds that are over. Of all replicas, one is told of each."""
    started, ended = await store.run("note_alerts", network, ALERTS.dump_json(alerts))
    return [alert for alert in alerts if alert.kind.encode() in started], [kind.decode() for kind in ended]
