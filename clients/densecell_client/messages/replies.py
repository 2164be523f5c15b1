"""What the controller answers."""

from datetime import datetime
from typing import Generic, Literal, TypeVar

import numpy as np
from pydantic import ConfigDict, Field

from densecell_client.messages.arrays import PlanArrays, rate_text
from densecell_client.messages.fields import FORMAT_VERSION, PowersDbm, Reply, optional
from densecell_client.messages.requests import CellConfig, Network

# Names such as `solver` and `limited_by` are plain strings here, so that an old client can read new ones.


class CellPlan(Reply):
    """One cell's part of a plan."""

    id: str
    uplink_dbm: PowersDbm = Field(description="Per subchannel; null is off.")
    downlink_dbm: PowersDbm = Field(description="Per subchannel; null is off.")
    uplink_bps: float
    downlink_bps: float
    meets_minimum: bool
    limited_by: str = Field(
        description="macro_limit, power_budget, self_interference, noise, neighbors, background, shape, link_model, "
        "demand (it has all that it needs), idle or disabled."
    )
    worst_neighbor: str | None = Field(description="The cell whose interference costs this one most, if any does.")
    downlink_busy_share: float | None = optional("Of the time, where reports give demand.")
    uplink_busy_share: float | None = optional("Likewise.")
    downlink_speed_bps: float | None = optional("What its typical user gets while it waits, where reports give demand.")
    uplink_speed_bps: float | None = optional("Likewise.")


class MacroShare(Reply):
    id: str
    share: float = Field(description="The cell's fraction of the planned interference at the macro.")


class MacroUse(Reply):
    """How a plan uses the macro limit on one subchannel."""

    limit_dbm: float | None
    headroom_db: float | None = Field(description="Null where there is no limit, or nobody transmits.")
    top_cells: list[MacroShare] = Field(description="The cells that use most of it, largest first.")


class Plan(Reply):
    """Who transmits on which subchannel at what power."""

    format_version: int = FORMAT_VERSION
    version: int | None = Field(None, exclude_if=lambda value: value is None, description="Published plans only.")
    created_at: datetime | None = Field(None, exclude_if=lambda value: value is None)
    solver: str
    solve_s: float = Field(description="The solver alone.")
    sum_rate_bps: float
    upper_bound_bps: float = Field(description="No plan within the limits has a higher sum rate.")
    typical_speed_bps: float | None = optional("What the typical user gets while it waits, where reports give demand.")
    carried_bps: float | None = optional("The traffic that it should carry, where reports give demand.")
    macro_interference_dbm: PowersDbm = Field(description="Per subchannel; null where nobody transmits.")
    macro_use: list[MacroUse] = Field(description="Per subchannel.")
    cells: list[CellPlan]

    def to_arrays(self) -> PlanArrays:
        """`ids`; `downlink_mw` and `uplink_mw` as [cell, subchannel]; `downlink_bps` and `uplink_bps` as [cell]."""
        cells, subchannels = self.cells, len(self.macro_interference_dbm)
        power_dbm = np.array([[c.downlink_dbm for c in cells], [c.uplink_dbm for c in cells]], float)
        downlink_mw, uplink_mw = np.nan_to_num(10 ** (power_dbm / 10)).reshape(2, len(cells), subchannels)
        downlink_bps, uplink_bps = np.array([[c.downlink_bps for c in cells], [c.uplink_bps for c in cells]], float)
        return PlanArrays([cell.id for cell in cells], downlink_mw, uplink_mw, downlink_bps, uplink_bps)

    def __repr__(self) -> str:
        version = "" if self.version is None else f"version: {self.version}, "
        headrooms_db = [use.headroom_db for use in self.macro_use if use.headroom_db is not None]
        headroom = f", macro headroom: {min(headrooms_db):.2f} dB" if headrooms_db else ""
        return (
            f"Plan({version}solver: {self.solver} in {self.solve_s * 1000:.1f} ms, cells: {len(self.cells):,}, "
            f"subchannels: {len(self.macro_interference_dbm)},\n"
            f"  sum rate: {rate_text(self.sum_rate_bps)}, upper bound: {rate_text(self.upper_bound_bps)},\n"
            f"  cells meeting their minimum: {sum(cell.meets_minimum for cell in self.cells):,}{headroom})"
        )

    __str__ = __repr__


class PlanSummary(Reply):
    """A published plan without its powers."""

    version: int
    created_at: datetime
    reason: str = Field(description="Why it was published.")
    solver: str
    solve_s: float
    sum_rate_bps: float
    upper_bound_bps: float
    cells: int
    cells_meeting_minimum: int
    macro_headroom_db: float | None = Field(description="On the fullest subchannel.")


class CellChange(Reply):
    id: str
    uplink_bps: float
    downlink_bps: float


class Change(Reply):
    """The tried plan minus the plan for the same reports with nothing changed."""

    sum_rate_bps: float
    cells_meeting_minimum: int
    macro_headroom_db: float | None = Field(description="Null if either plan has no headroom figure.")
    cells: list[CellChange] = Field(description="Every cell whose rate changes, the most affected first.")


class WhatIfResult(Reply):
    plan: Plan
    change: Change


class Grant(Reply):
    """What one cell may transmit now."""

    grant: int = Field(description="Rises with each different grant.")
    plan_version: int | None = Field(description="Null before the first plan.")
    lease_s: float = Field(description="Counted from when the heartbeat was sent.")
    uplink_dbm: PowersDbm
    downlink_dbm: PowersDbm
    interference_dbm: PowersDbm = Field(description="What to expect from other cells; null for none.")
    settled: bool = Field(description="True when the powers are the plan's own.")
    link_model: str = Field("shannon", description="The network's.")
    objective: str = Field("sum_rate", description="The network's.")
    downlink_shape: str = Field("free", description="The cell's. A schedule must keep it.")
    min_subchannel_dbm: float | None = Field(None, description="The cell's. A power lowered under it is off.")
    always_on: bool = Field(False, description="The cell's. A schedule keeps some downlink on, users or none.")
    wideband_control: bool = Field(False, description="The cell's. Its control channels count at the macro too.")
    subchannel_hz: float | None = Field(None, description="The network's.")
    noise_dbm_per_hz: float | None = Field(None, description="The network's.")
    carrier_subchannels: list[int] | None = Field(None, description="The cell's: [first, last], or null for all.")
    wants_user_groups: bool = Field(False, description="The network's solver reads a report's `user_groups`.")
    macro_room_db: float = Field(
        0.0,
        description="How far all cells' macro gains could rise just now, within the limit; 250 for no limit. It is not "
        "reserved. Given only to an agent with an id, whose cell has `min_subchannel_dbm`.",
    )
    held_s: float = Field(
        0.0, description="How long the controller held this heartbeat. The lease runs that much longer from the send."
    )


class CellToken(Reply):
    token: str


class NetworkState(Network):
    """A network in a list."""

    model_config = ConfigDict(extra="ignore")

    id: str


class CellState(CellConfig):
    """A cell's config, and what the controller knows of it now."""

    model_config = ConfigDict(extra="ignore")

    id: str
    report_age_s: float | None = Field(description="Null if it has no report.")
    stale: bool = Field(description="Its report is missing or too old to plan with.")
    grant: Grant | None = Field(description="Its newest live grant.")
    lease_remaining_s: float | None


class Replan(Reply):
    """How the last attempt to plan ended."""

    outcome: Literal["published", "held", "failed"]
    reason: str
    at: datetime


class Alert(Reply):
    """Something that an operator should look at now."""

    kind: str
    detail: str = Field(description="What is wrong, and what to do.")
    cells: list[str] = Field(description="The cells that it is about, if any.")


class Status(Reply):
    """A network at a glance."""

    plan: PlanSummary | None
    plan_age_s: float | None
    last_replan: Replan | None
    cells: int
    stale_cells: list[str] = Field(description="Their reports are missing or too old to plan with.")
    unsettled_cells: list[str] = Field(description="They have not acknowledged the latest plan's own powers.")
    macro_limit_dbm: PowersDbm
    macro_planned_dbm: PowersDbm = Field(description="The latest plan's powers times the gains last reported.")
    macro_reserved_dbm: PowersDbm = Field(description="All live grants times the gains last reported.")
    planned_headroom_db: float | None = Field(description="On the fullest subchannel; negative is over the limit.")
    reserved_headroom_db: float | None = Field(description="On the fullest subchannel; negative is over the limit.")
    workers: int = Field(description="Planners that are alive. With none, no plan is made.")
    alerts: list[Alert] = Field(default=[], description="Empty when all is well.")
    offline_cells: list[str] = Field(
        default=[],
        description="Enabled cells that have had a lease and have none now, or say that they are off the air.",
    )
    unguarded_cells: list[str] = Field(
        default=[], description="They have an uplink and users, but do not know their users' gains to the macro."
    )
    on_air_bps: float | None = Field(
        None, description="The planned rate of the cells that hold a live grant of the latest plan's own powers."
    )
    macro_verdict: str = Field(
        "reported",
        description="confirmed: the macro's fresh report is within the limit. reported: safe on the gains that cells "
        "report. over: the macro or the books say that the limit is broken. no_limit: none is set.",
    )
    macro_measured_dbm: PowersDbm = Field(default=[], description="The macro's last report; nulls if there is none.")
    macro_correction_db: list[float] = Field(
        default=[], description="How far under the limit the controller aims because of the macro's reports."
    )
    macro_report_age_s: float | None = Field(None, description="Null if the macro has not reported.")


_Item = TypeVar("_Item", bound=Reply | Network | CellConfig)


class Page(Reply, Generic[_Item]):
    items: list[_Item]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")


class Problem(Reply):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = Field(None, description="The path of the offending value, if there is one.")
