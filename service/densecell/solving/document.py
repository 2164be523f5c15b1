"""Checked powers as a Plan: with the bound, what limits each cell, and who uses the macro limit."""

from typing import Any

import numpy as np

from densecell.documents.packed import Inputs
from densecell.planning.bound import relax
from densecell.planning.diagnosis import CAUSES, diagnose
from densecell.planning.problem import DOWN, UP, Floats, Problem
from densecell.planning.rates import Outcome, macro_interference_mw
from densecell.solving.problem import linear, problem_indices
from densecell_client.messages import CellPlan, Network, Plan
from densecell_client.messages.replies import MacroShare, MacroUse

TOP_CELLS = 5  # named in each subchannel's macro_use
_DECIMALS = 3  # of every figure in dB; the solvers' powers are on this grid already


def write_plan(inputs: Inputs, problem: Problem, outcome: Outcome, solver: str, solve_s: float) -> Plan:
    ids = sorted(cell.id for cell in inputs.cells)
    upper_bound_bps, causes, worst = _explain(problem, outcome)
    caused_mw = macro_interference_mw(problem, outcome.power_mw)
    cells = _cell_plans(problem, outcome, causes, worst, ids)
    return Plan(
        version=None,
        created_at=None,
        solver=solver,
        solve_s=solve_s,
        sum_rate_bps=outcome.sum_rate_bps,
        upper_bound_bps=upper_bound_bps,
        macro_interference_dbm=_nullable(to_dbm(caused_mw.sum(axis=0))),
        macro_use=_macro_use(inputs.network, caused_mw, ids),
        cells=[cells[index] for index in problem_indices(inputs).tolist()],
    )


def to_dbm(power_mw: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        dbm: Floats = np.round(10 * np.log10(power_mw), _DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    return dbm


def _nullable(values: Floats) -> Any:
    """Nested lists, with None for what is not finite."""
    boxed = values.astype(object)
    boxed[~np.isfinite(values)] = None
    return boxed.tolist()


def _explain(problem: Problem, outcome: Outcome) -> tuple[float, list[int], list[int]]:
    # An idle cell takes no share, so it is no part of the bound, unless a user's own solver has given it one.
    counted = (problem.weight > 0) | (outcome.rate_bps > 0).any(axis=0)
    relaxation = relax(problem, counted=counted)
    cause, worst = diagnose(problem, outcome, relaxation.power_mw)
    return relaxation.upper_bound_bps, cause.tolist(), worst.tolist()


def _cell_plans(
    problem: Problem, outcome: Outcome, causes: list[int], worst: list[int], ids: list[str]
) -> list[CellPlan]:
    powers, rates, met = _nullable(to_dbm(outcome.power_mw)), outcome.rate_bps.tolist(), outcome.meets_minimum.tolist()
    return [
        CellPlan(
            id=cell_id,
            uplink_dbm=powers[UP][index],
            downlink_dbm=powers[DOWN][index],
            uplink_bps=rates[UP][index],
            downlink_bps=rates[DOWN][index],
            meets_minimum=met[index],
            limited_by=CAUSES[causes[index]],
            worst_neighbor=ids[worst[index]] if worst[index] >= 0 else None,
        )
        for index, cell_id in enumerate(ids)
    ]


def _macro_use(network: Network, caused_mw: Floats, ids: list[str]) -> list[MacroUse]:
    """Against the operator's own limit, whatever the correction."""
    limits_dbm = network.macro_limit_dbm
    if not isinstance(limits_dbm, list):
        limits_dbm = [limits_dbm] * network.subchannels
    with np.errstate(divide="ignore", invalid="ignore"):
        headroom_db = _nullable(to_dbm(linear(limits_dbm, absent=np.inf) / caused_mw.sum(axis=0)))
        shares = np.ascontiguousarray((caused_mw / caused_mw.sum(axis=0)).T)
    top = np.argsort(-shares, axis=1)[:, :TOP_CELLS]
    return [
        MacroUse(
            limit_dbm=limit_dbm,
            headroom_db=headroom,
            top_cells=[MacroShare(id=ids[i], share=share) for i, share in zip(cells, parts, strict=True) if share > 0],
        )
        for limit_dbm, headroom, cells, parts in zip(
            limits_dbm, headroom_db, top.tolist(), np.take_along_axis(shares, top, axis=1).tolist(), strict=True
        )
    ]
