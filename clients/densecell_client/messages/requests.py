"""What operators and cells send to the controller."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, field_validator, model_validator

from densecell_client.errors import InvalidInputError
from densecell_client.messages.arrays import FromPython
from densecell_client.messages.fields import (
    ANY_ORDER,
    ANY_VALUE,
    FORMAT_VERSION,
    MAX_CELLS,
    MAX_GRANT,
    MAX_GROUP_NEIGHBORS,
    MAX_NEIGHBORS,
    MAX_NETWORK_VALUES,
    MAX_SUBCHANNELS,
    MAX_USER_GROUPS,
    MAX_USERS,
    MAY_END_IN_POINT_ZERO,
    OWN_SPECTRA,
    AppliedPowersDbm,
    BackgroundDbm,
    BackgroundSpectrumDbm,
    BudgetDbm,
    CorrectionSpectrumDb,
    ExtraCorrectionSpectrumDb,
    Flag,
    GainDb,
    GainSpectrumDb,
    HeardSpectrumDbm,
    Id,
    LimitSpectrumDbm,
    PositionM,
    RateBps,
    Request,
    TroubleText,
    optional,
)

SolverName = Literal["wadpa", "dual", "joint"]
ObjectiveName = Literal["sum_rate", "proportional_fair"]
LinkModelName = Literal["shannon", "lte", "nr"]
DownlinkShape = Literal["free", "masked", "block", "carrier"]
TroubleKind = Literal["off", "radio", "report", "readings"]
_IDS_ONLY: dict[str, JsonValue] = {"additionalProperties": False}  # pydantic's schema would let other keys pass


def _check_length(spectrum: object, subchannels: int, field: str) -> None:
    if isinstance(spectrum, list) and len(spectrum) != subchannels:
        raise InvalidInputError(
            f"has {len(spectrum)} values, but the network has {subchannels} subchannels; "
            "give one number for all, or one for each",
            field,
        )


class Network(Request):
    """One macro cell and the settings that its small cells are planned under."""

    subchannels: Annotated[int, Field(ge=1, le=MAX_SUBCHANNELS), MAY_END_IN_POINT_ZERO]
    bandwidth_hz: float = Field(ge=1e3, le=1e12, description="Total over all subchannels.")
    macro_limit_dbm: LimitSpectrumDbm = Field(
        description="Most interference allowed at the macro, per subchannel; null for no limit."
    )
    macro_margin_db: float = Field(0.0, ge=0, le=60, description="New plans aim this far under the limit.")
    noise_dbm_per_hz: float = Field(-165.0, ge=-220, le=-50)
    solver: SolverName = "wadpa"
    objective: ObjectiveName = Field("sum_rate", description="Used by the joint solver and by the cells' schedulers.")
    replan_interval_s: float | None = Field(
        1.0, ge=0, le=86_400, description="Least time between automatic plans; null plans only on request."
    )
    min_improvement: float = Field(
        0.01, ge=0, le=100, description="An automatic plan replaces a valid one only if better by this fraction."
    )
    lease_s: float = Field(30.0, ge=1, le=86_400, description="Life of a grant.")
    report_ttl_s: float = Field(120.0, gt=0, le=1e9, description="A cell with an older report is left out of plans.")
    link_model: LinkModelName = Field("shannon", description="What a link carries at a given SINR.")
    solver_plugin: Id | None = Field(None, description="An installed solver that runs in place of `solver`.")

    @model_validator(mode="after")
    def _limit_covers_the_subchannels(self) -> Self:
        _check_length(self.macro_limit_dbm, self.subchannels, "macro_limit_dbm")
        return self


def _first_then_last(ends: list[int]) -> list[int]:
    if ends[0] > ends[1]:
        raise ValueError(f"is [first, last], but {ends[0]} comes after {ends[1]}")
    return ends


_Subchannel = Annotated[int, Field(ge=0, lt=MAX_SUBCHANNELS), MAY_END_IN_POINT_ZERO]
_Run = Annotated[list[_Subchannel], Field(min_length=2, max_length=2), AfterValidator(_first_then_last)]


class CellConfig(Request):
    """What the operator allows and asks of one cell."""

    max_downlink_dbm: BudgetDbm = Field(description="Total over all subchannels.")
    max_uplink_dbm: BudgetDbm | None = Field(description="Total over all subchannels and users; null for no uplink.")
    min_downlink_bps: RateBps = 0.0
    min_uplink_bps: RateBps = 0.0
    duplex: Literal["full", "half"] = "full"
    blocked_subchannels: Annotated[
        list[_Subchannel],
        Field(max_length=MAX_SUBCHANNELS, fail_fast=True),
        ANY_ORDER,
    ] = Field(default=[], description="Zero-based.")
    x_m: PositionM | None = Field(None, description="East of the macro.")
    y_m: PositionM | None = Field(None, description="North of the macro.")
    enabled: Flag = Field(True, description="False takes the cell out of plans and off the air.")
    downlink_shape: DownlinkShape = Field(
        "free",
        description="free: any power on each subchannel. The others have one level: masked on any subchannels, "
        "block on one unbroken run, carrier on all that are not blocked.",
    )
    min_subchannel_dbm: BudgetDbm | None = Field(None, description="A power either way is off, or at least this.")
    max_subchannel_dbm: BudgetDbm | None = Field(None, description="No power in either direction is above this.")
    wideband_control: Flag = Field(
        False, description="Its highest downlink power counts at the macro on all of its carrier, used or not."
    )
    always_on: Flag = Field(
        False, description="Its downlink stays on the air, users or none, unless the macro limit cannot hold it."
    )
    carrier_subchannels: _Run | None = Field(
        None, description="[first, last], zero-based. It sends nothing outside, control channels included."
    )


# Programs of earlier releases cannot name these, and drop them when they read and then write.
_KEPT_IF_OMITTED = frozenset(
    {"link_model", "solver_plugin"}
    | {"enabled", "downlink_shape", "min_subchannel_dbm", "max_subchannel_dbm", "wideband_control", "always_on"}
    | {"carrier_subchannels"}
)


def omitted_settings(document: Network | CellConfig) -> set[str]:
    """The settings that a `PUT` or an import of this document leaves as they are stored."""
    return (type(document).model_fields.keys() & _KEPT_IF_OMITTED) - document.model_fields_set


def _listed(cells: object) -> object:
    return list(cells) if isinstance(cells, tuple) or getattr(cells, "ndim", 0) == 1 else cells  # type: ignore[call-overload]


class UserGroup(Request):
    """Some users of one cell that hear much the same. Gains are one user's, over the whole band."""

    users: Annotated[int, Field(ge=1, le=MAX_USERS), MAY_END_IN_POINT_ZERO] = 1
    gain_db: GainDb = Field(description="From its own cell.")
    background_dbm: BackgroundDbm | None = optional("In one subchannel, without thermal noise. By default the cell's.")
    neighbor_gain_db: dict[Id, GainDb] = Field(
        default={},
        max_length=MAX_GROUP_NEIGHBORS,
        description="From each neighbour that it hears, by id. With none, it hears what its cell does, and stays put.",
        json_schema_extra=_IDS_ONLY,
    )
    downlink_demand_bps: RateBps | None = optional("Of all its users together. Left out, their queues never empty.")
    uplink_demand_bps: RateBps | None = optional("Likewise.")


class Report(Request):
    """One cell's channel statistics. Each is one number for all subchannels, or a list with one for each."""

    gain_db: GainSpectrumDb = Field(description="From the cell to its own users.")
    self_interference_db: GainSpectrumDb
    macro_gain_db: GainSpectrumDb = Field(description="From the cell to the macro.")
    background_dbm: BackgroundSpectrumDbm = Field(
        None, description="Interference from the macro and anything not listed, without thermal noise."
    )
    neighbor_gain_db: dict[Id, GainSpectrumDb] = Field(
        default={},
        max_length=MAX_NEIGHBORS,
        description="From each neighbour, by id, to this cell.",
        json_schema_extra=_IDS_ONLY,
    )
    users: Annotated[int, Field(ge=0, le=MAX_USERS), MAY_END_IN_POINT_ZERO] | None = Field(
        None,
        exclude_if=lambda value: value is None,
        description="How many are active. It weights the cell under proportional_fair; with 0 the cell takes no share.",
    )
    knows_user_gains: Flag = Field(
        False,
        exclude_if=lambda value: not value,
        description="The cell keeps each user's uplink within the grant at that user's own gain to the macro.",
    )
    downlink_demand_bps: RateBps | None = optional("The cell's mean demand. Left out, its queues never empty.")
    uplink_demand_bps: RateBps | None = optional("Likewise.")
    downlink_bps: RateBps | None = optional("What it carried.")
    uplink_bps: RateBps | None = optional("Likewise.")
    user_groups: Annotated[list[UserGroup], Field(max_length=MAX_USER_GROUPS, fail_fast=True), FromPython(_listed)] = (
        Field(
            default=[],
            exclude_if=lambda value: not value,
            description="All its users, with no ids. Worth sending where the grant has `wants_user_groups`.",
        )
    )


class MacroReport(Request):
    """What the macro measures."""

    interference_dbm: HeardSpectrumDbm = Field(description="What it hears from the small cells and their users.")


def report_spectra(report: Report) -> Iterator[tuple[str, list[float] | float | None]]:
    """Every spectrum with its field's path: the cell's own, then its neighbours' as listed."""
    yield "gain_db", report.gain_db
    yield "self_interference_db", report.self_interference_db
    yield "macro_gain_db", report.macro_gain_db
    yield "background_dbm", report.background_dbm
    for neighbor, gain_db in report.neighbor_gain_db.items():
        yield f"neighbor_gain_db.{neighbor}", gain_db


def carrier_of(config: CellConfig, subchannels: int) -> slice:
    first, last = config.carrier_subchannels or (0, subchannels - 1)
    return slice(first, last + 1)


def _why_no_power_fits(config: CellConfig, subchannels: int) -> str | None:
    if (least_dbm := config.min_subchannel_dbm) is None:
        return None
    least_dbm = math.ceil(least_dbm * 1000 - 1e-6) / 1000  # plans are written to 0.001 dB
    for name in ("max_subchannel_dbm", "max_downlink_dbm", "max_uplink_dbm"):
        if (most_dbm := getattr(config, name)) is not None and least_dbm > most_dbm:
            return (
                f"the least power in a plan's steps of 0.001 dB is {least_dbm:g} dBm, above {name}, {most_dbm:.9g} "
                f"dBm, so no power could be sent{'; for no uplink, set that to null' * (name == 'max_uplink_dbm')}"
            )
    width = len(set(range(subchannels)[carrier_of(config, subchannels)]) - set(config.blocked_subchannels))
    if config.downlink_shape == "carrier" and width:
        total_dbm = least_dbm + 10 * math.log10(width)
        if total_dbm > config.max_downlink_dbm + 1e-9:
            return (
                f"a carrier at {least_dbm:g} dBm on each of {width} subchannels takes {total_dbm:.2f} dBm, "
                f"but max_downlink_dbm is {config.max_downlink_dbm:g}"
            )
    return None


def check_macro_report(report: MacroReport, subchannels: int) -> None:
    _check_length(report.interference_dbm, subchannels, "interference_dbm")


def check_config(config: CellConfig, subchannels: int, path: str = "") -> None:
    """Refuse a config that does not fit its network. `path` is put before the field's name."""
    for name in ("blocked_subchannels", "carrier_subchannels"):
        if (highest := max(getattr(config, name) or [0])) >= subchannels:
            raise InvalidInputError(
                f"there is no subchannel {highest}; they are numbered 0 to {subchannels - 1}", path + name
            )
    if reason := _why_no_power_fits(config, subchannels):
        raise InvalidInputError(reason, f"{path}min_subchannel_dbm")


def check_report(report: Report, cell: str, subchannels: int, path: str = "") -> None:
    """Refuse a report that does not fit its cell and network. `path` is put before the field's name."""
    if cell in report.neighbor_gain_db:
        raise InvalidInputError("a cell cannot list itself as a neighbour", f"{path}neighbor_gain_db.{cell}")
    for index, group in enumerate(report.user_groups):
        field = f"{path}user_groups[{index}]"
        if report.users == 0:
            raise InvalidInputError("a cell with 0 users has no groups", field)
        if cell in group.neighbor_gain_db:
            raise InvalidInputError("a cell cannot list itself as a neighbour", f"{field}.neighbor_gain_db.{cell}")
    for field, spectrum in report_spectra(report):
        _check_length(spectrum, subchannels, path + field)


class SnapshotCell(Request):
    id: Id
    config: CellConfig
    report: Report
    last_uplink_dbm: AppliedPowersDbm | None = optional("Per subchannel: its powers in the plan that was in force.")
    last_downlink_dbm: AppliedPowersDbm | None = optional("Likewise. A plan for traffic starts from these.")


class Snapshot(Request):
    """Everything that a plan is computed from. The same snapshot always gives the same powers."""

    format_version: Annotated[int, Field(ge=1), MAY_END_IN_POINT_ZERO] = FORMAT_VERSION
    network: Network
    cells: Annotated[list[SnapshotCell], Field(max_length=MAX_CELLS, fail_fast=True), FromPython(_listed)]
    macro_correction_db: CorrectionSpectrumDb = Field(
        0.0,
        exclude_if=lambda value: value == 0,
        description="How far under the limit the plan aims because of the macro's own reports.",
    )
    macro_extra_correction_db: ExtraCorrectionSpectrumDb = Field(
        0.0, exclude_if=lambda value: value == 0, description="The part of that correction which is beyond 20 dB."
    )

    @field_validator("format_version")
    @classmethod
    def _not_from_the_future(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"{version} is newer than this release reads ({FORMAT_VERSION}); upgrade densecell")
        return version

    @model_validator(mode="after")
    def _cells_fit_the_network(self) -> Self:
        subchannels = self.network.subchannels
        _check_length(self.macro_correction_db, subchannels, "macro_correction_db")
        _check_length(self.macro_extra_correction_db, subchannels, "macro_extra_correction_db")
        listed = sum(len(cell.report.neighbor_gain_db) + len(cell.report.user_groups) for cell in self.cells)
        values = subchannels * (listed + OWN_SPECTRA * len(self.cells))
        if values > MAX_NETWORK_VALUES:
            raise InvalidInputError(
                f"cells x (neighbours + groups + {OWN_SPECTRA}) x subchannels is {values:,}; the limit is "
                f"{MAX_NETWORK_VALUES:,}",
                "cells",
            )
        seen: set[str] = set()
        for index, cell in enumerate(self.cells):
            if cell.id in seen:
                raise InvalidInputError(f"duplicate id '{cell.id}'", f"cells[{index}].id")
            seen.add(cell.id)
            check_config(cell.config, subchannels, f"cells[{index}].config.")
            check_report(cell.report, cell.id, subchannels, f"cells[{index}].report.")
            _check_length(cell.last_uplink_dbm, subchannels, f"cells[{index}].last_uplink_dbm")
            _check_length(cell.last_downlink_dbm, subchannels, f"cells[{index}].last_downlink_dbm")
        return self

    def __repr__(self) -> str:
        network, limit_dbm = self.network, self.network.macro_limit_dbm
        limit = (
            "per subchannel" if isinstance(limit_dbm, list) else "none" if limit_dbm is None else f"{limit_dbm:g} dBm"
        )
        ids = [cell.id for cell in self.cells[:3]] + ["..."] * (len(self.cells) > 3)
        return (
            f"Snapshot(cells: {len(self.cells):,} [{', '.join(ids)}],\n"
            f"  subchannels: {network.subchannels} in {network.bandwidth_hz / 1e6:g} MHz, macro limit: {limit},\n"
            f"  solver: {network.solver_plugin or network.solver}, objective: {network.objective}, "
            f"link model: {network.link_model})"
        )

    __str__ = __repr__


class Heartbeat(Request):
    """A cell's request for its grant."""

    applied_grant: Annotated[int, Field(ge=0, le=MAX_GRANT), MAY_END_IN_POINT_ZERO] | None = Field(
        None, description="The cell's promise never again to use a grant before this one."
    )
    wait_s: float = Field(
        0.0, ge=0, le=86_400, description="Hold the reply until the grant changes; cut to a third of the lease."
    )
    agent: Id | None = Field(
        None, description="Random for each run of an agent. A cell has one agent at a time, and another gets 409."
    )
    leaving: bool = Field(False, description="The radio is off and this agent is done: its grants end now.")
    applied_uplink_dbm: AppliedPowersDbm | None = Field(
        None,
        description="The powers of `applied_grant`, while it is live. Send both lists after a 409 that asks.",
    )
    applied_downlink_dbm: AppliedPowersDbm | None = None
    troubles: dict[TroubleKind, TroubleText] = Field(
        default={},
        description="What is wrong at the cell, for alerts to quote until a heartbeat leaves it out. off: the radio "
        "will not turn off. radio: it fails otherwise. report: no usable report can be made. readings: some are bad.",
    )
    off_air: bool = Field(False, description="With `troubles`: the cell is not sending what it is granted.")


class WhatIf(Request):
    """Changes to try out. Fields left out keep their present values."""

    network: Annotated[dict[str, JsonValue], ANY_VALUE] = Field(default={}, description="Fields of the network.")
    cells: dict[Id, Annotated[dict[str, JsonValue], ANY_VALUE]] = Field(
        default={}, max_length=MAX_CELLS, description="Fields of a cell's config, by id.", json_schema_extra=_IDS_ONLY
    )

    @model_validator(mode="after")
    def _values_are_flat(self) -> Self:
        """Whether they are in range is checked once they are merged with the present values."""
        groups = {"network": self.network} | {f"cells.{cell}": changes for cell, changes in self.cells.items()}
        for group, changes in groups.items():
            for name, value in changes.items():
                if any(isinstance(item, list | dict) for item in (value if isinstance(value, list) else [value])):
                    field = f"{group}.{ascii(name[:70])[1:-1]}"
                    raise InvalidInputError("must be a number, a text, null or a flat list", field)
        return self
