"""Checked powers as a Plan: with the bound, what limits each cell, and who uses the macro limit."""

from collections.abc import Iterator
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
_STEPS_PER_DB = 10**_DECIMALS
_MANY_POWERS = 250_000


def write_plan(inputs: Inputs, problem: Problem, outcome: Outcome, solver: str, solve_s: float) -> Plan:
    ids = sorted(cell.id for cell in inputs.cells)
    upper_bound_bps, causes, worst = _explain(problem, outcome)
    total_mw, macro_use = _macro_use(inputs.network, macro_interference_mw(problem, outcome.power_mw), ids)
    cells = _cell_plans(problem, outcome, causes, worst, ids)
    return Plan(
        version=None,
        created_at=None,
        solver=solver,
        solve_s=solve_s,
        sum_rate_bps=outcome.sum_rate_bps,
        upper_bound_bps=upper_bound_bps,
        macro_interference_dbm=_nullable(to_dbm(total_mw)),
        macro_use=macro_use,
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


def _cell_plans(
    problem: Problem, outcome: Outcome, causes: list[int], worst: list[int], ids: list[str]
) -> list[CellPlan]:
    rates, met = outcome.rate_bps.tolist(), outcome.meets_minimum.tolist()
    return [
        CellPlan(
            id=ids[index],
            uplink_dbm=uplink_dbm,
            downlink_dbm=downlink_dbm,
            uplink_bps=rates[UP][index],
            downlink_bps=rates[DOWN][index],
            meets_minimum=met[index],
            limited_by=CAUSES[causes[index]],
            worst_neighbor=ids[worst[index]] if worst[index] >= 0 else None,
        )
        for index, (uplink_dbm, downlink_dbm) in enumerate(_written(problem, outcome.power_mw))
    ]


def _macro_use(network: Network, caused_mw: Floats, ids: list[str]) -> tuple[Floats, list[MacroUse]]:
    """The total on each subchannel, and its use of the operator's own limit, whatever the correction."""
    limits_dbm, total_mw = network.macro_limit_dbm, caused_mw.sum(axis=0)
    if not isinstance(limits_dbm, list):
        limits_dbm = [limits_dbm] * network.subchannels
    with np.errstate(divide="ignore", invalid="ignore"):
        headroom_db = _nullable(to_dbm(linear(limits_dbm, absent=np.inf) / total_mw))
        return total_mw, [
            MacroUse(limit_dbm=limit_dbm, headroom_db=headroom, top_cells=_top_cells(column_mw / sum_mw, ids))
            for limit_dbm, headroom, column_mw, sum_mw in zip(
                limits_dbm, headroom_db, caused_mw.T, total_mw, strict=True
            )
        ]


def _top_cells(shares: Floats, ids: list[str]) -> list[MacroShare]:
    top = np.argsort(-shares)[:TOP_CELLS]
    named = zip(top.tolist(), shares[top].tolist(), strict=True)
    return [MacroShare(id=ids[index], share=share) for index, share in named if share > 0]
