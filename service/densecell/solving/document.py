"""Checked powers as a Plan: with the bound, what limits each cell, and who uses the macro limit."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import numpy as np
import orjson
from pydantic_core import to_json

from densecell.documents.packed.inputs import Inputs
from densecell.documents.plans.summary import macro_headroom_db
from densecell.planning.bound import Relaxation, relax
from densecell.planning.diagnosis import CAUSES, diagnose
from densecell.planning.problem import DOWN, UP, Floats, Problem
from densecell.planning.rates import Outcome, macro_interference_mw
from densecell.planning.traffic.forecast import Forecast
from densecell.solving.problem import linear, problem_indices
from densecell_client.messages import CellPlan, Network, Plan, PlanSummary
from densecell_client.messages.replies import MacroShare, MacroUse

TOP_CELLS = 5  # named in each subchannel's macro_use
_DECIMALS = 3  # of every figure in dB; the solvers' powers are on this grid already
_STEPS_PER_DB = 10**_DECIMALS
_MANY_POWERS = 250_000


class Draft:
    """A plan with its explanations worked out. `relaxation` saves finding the bound here."""

    def __init__(
        self,
        inputs: Inputs,
        outcome: Outcome,
        forecast: Forecast | None,
        solver: str,
        solve_s: float,
        relaxation: Relaxation | None = None,
    ) -> None:
        problem, self._outcome, self._order = outcome.problem, outcome, problem_indices(inputs).tolist()
        self._ids = sorted(cell.id for cell in inputs.cells)
        # An idle cell takes no share, so it is no part of the bound, unless it has been given one all the same.
        relaxation = relaxation or relax(problem, counted=(problem.weight > 0) | (outcome.rate_bps > 0).any(axis=0))
        self._forecast = forecast
        self._diagnosis = diagnose(problem, outcome, relaxation.power_mw, forecast.satisfied if forecast else None)
        total_mw, macro_use = _macro_use(inputs.network, macro_interference_mw(problem, outcome.power_mw), self._ids)
        self._head = Plan(
            version=None,
            created_at=None,
            solver=solver,
            solve_s=solve_s,
            sum_rate_bps=outcome.sum_rate_bps,
            upper_bound_bps=relaxation.upper_bound_bps,
            typical_speed_bps=forecast.typical_speed_bps if forecast else None,
            carried_bps=forecast.carried_bps if forecast else None,
            macro_interference_dbm=_nullable(to_dbm(total_mw)),
            macro_use=macro_use,
            cells=[],
        )

    def plan(self) -> Plan:
        cells = [CellPlan(**fields) for fields in self._cells(_written(self._outcome.problem, self._outcome.power_mw))]
        return self._head.model_copy(update={"cells": [cells[index] for index in self._order]})

    def published(self, version: int, at: datetime, reason: str) -> tuple[bytes, bytes]:
        """Its summary and its document as JSON, straight from the arrays."""
        head, power_mw = self._head.model_copy(update={"version": version, "created_at": at}), self._outcome.power_mw
        summary = PlanSummary(
            version=version,
            created_at=at,
            reason=reason,
            solver=head.solver,
            solve_s=head.solve_s,
            sum_rate_bps=head.sum_rate_bps,
            upper_bound_bps=head.upper_bound_bps,
            cells=len(self._ids),
            cells_meeting_minimum=int(self._outcome.meets_minimum.sum()),
            macro_headroom_db=macro_headroom_db(head),
        )
        runs = (np.ascontiguousarray(to_dbm(power_mw[:, run])) for run in self._outcome.problem.chunks())
        cells = list(self._cells(pair for run in runs for pair in zip(*run, strict=True)))
        fields = head.model_dump(mode="json") | {"cells": [cells[index] for index in self._order]}
        return to_json(summary), orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)  # -inf, or off, is null

    def _cells(self, powers_dbm: Iterable[tuple[Any, Any]]) -> Iterator[dict[str, Any]]:
        """The fields of each CellPlan."""
        ids, rates, met = self._ids, self._outcome.rate_bps.tolist(), self._outcome.meets_minimum.tolist()
        causes, worst = self._diagnosis.cause.tolist(), self._diagnosis.worst_neighbor.tolist()
        for_users = {}
        if forecast := self._forecast:
            for direction, name in ((DOWN, "downlink"), (UP, "uplink")):
                for_users[f"{name}_busy_share"] = forecast.busy_share[direction].round(4).tolist()
                for_users[f"{name}_speed_bps"] = _nullable(forecast.speed_bps[direction].round())
        for index, (uplink_dbm, downlink_dbm) in enumerate(powers_dbm):
            yield {
                "id": ids[index],
                "uplink_dbm": uplink_dbm,
                "downlink_dbm": downlink_dbm,
                "uplink_bps": rates[UP][index],
                "downlink_bps": rates[DOWN][index],
                "meets_minimum": met[index],
                "limited_by": CAUSES[causes[index]],
                "worst_neighbor": ids[worst[index]] if worst[index] >= 0 else None,
                **{name: values[index] for name, values in for_users.items() if values[index] is not None},
            }


def to_dbm(power_mw: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        dbm: Floats = np.round(10 * np.log10(power_mw), _DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    return dbm


def _nullable(values: Floats) -> Any:
    """Nested lists, with None for what is not finite."""
    boxed = values.astype(object)
    boxed[~np.isfinite(values)] = None
    return boxed.tolist()


def _written(problem: Problem, power_mw: Floats) -> Iterator[tuple[Any, Any]]:
    """Each cell's uplink and downlink as lists of dBm.

    A large plan has far more powers than there are steps between its lowest and highest. Its lists then share one
    Python number for each step, which takes a quarter of the memory.
    """
    shared = None
    if power_mw.size > _MANY_POWERS and power_mw.any():
        ends_mw = np.array([power_mw.min(where=power_mw > 0, initial=np.inf), power_mw.max()])
        lowest, highest = np.rint(to_dbm(ends_mw) * _STEPS_PER_DB)
        shared = np.array([None, *(np.arange(lowest, highest + 1) / _STEPS_PER_DB + 0.0).tolist()], dtype=object)
    for cells in problem.chunks():
        power_dbm = to_dbm(power_mw[:, cells])
        if shared is None:
            yield from zip(*_nullable(power_dbm), strict=True)
        else:
            places = np.maximum(np.rint(power_dbm * _STEPS_PER_DB) - (lowest - 1), 0).astype(np.intp)
            yield from zip(*shared[places].tolist(), strict=True)


def _macro_use(network: Network, caused_mw: Floats, ids: list[str]) -> tuple[Floats, list[MacroUse]]:
    """The total on each subchannel, and its use of the operator's own limit, whatever the correction."""
    limits_dbm, total_mw = network.macro_limit_dbm, caused_mw.sum(axis=0)
    if not isinstance(limits_dbm, list):
        limits_dbm = [limits_dbm] * network.subchannels
    with np.errstate(divide="ignore", invalid="ignore"):
        headroom_db = _nullable(to_dbm(linear(limits_dbm, absent=np.inf) / total_mw))
        shares = np.ascontiguousarray((caused_mw / total_mw).T)
    top = (
        np.argpartition(-shares, range(min(TOP_CELLS, len(ids))), axis=1)[:, :TOP_CELLS] if ids else shares.astype(int)
    )
    named = zip(top.tolist(), np.take_along_axis(shares, top, axis=1).tolist(), strict=True)
    return total_mw, [
        MacroUse(
            limit_dbm=limit_dbm,
            headroom_db=headroom,
            top_cells=[MacroShare(id=ids[cell], share=share) for cell, share in zip(*cells, strict=True) if share > 0],
        )
        for limit_dbm, headroom, cells in zip(limits_dbm, headroom_db, named, strict=True)
    ]
