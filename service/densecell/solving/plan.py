"""Inputs to a checked Plan, and an earlier Plan held against new inputs."""

import functools
import math
import time
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from densecell.documents.packed import CellInput, Inputs, pack_report
from densecell.planning.bound import relax
from densecell.planning.diagnosis import CAUSES, diagnose
from densecell.planning.limits import Violation, violations
from densecell.planning.problem import DOWN, UP, Floats, Problem
from densecell.planning.rates import Outcome, evaluate, macro_interference_mw
from densecell.planning.solve import solve
from densecell.solving.problem import build_problem, cells_by_id, linear, problem_indices
from densecell_client.errors import DensecellError
from densecell_client.messages import CellConfig, CellPlan, Network, Plan, Report
from densecell_client.messages.replies import MacroShare, MacroUse
from densecell_client.messages.requests import SolverName

TOP_CELLS = 5  # named in each subchannel's macro_use
_DECIMALS = 3  # of every figure in dB; the solvers' powers are on this grid already
_VIOLATIONS_IN_ERROR = 3


class IllegalPlanError(DensecellError):
    """A solver's result broke a hard limit or was not finite, so there is no plan."""


@dataclass(frozen=True)
class Assessment:
    """How a plan fares under some inputs. Cells are in the order of `inputs.cells`, and the uplink is direction 0."""

    violations: list[str]
    rate_bps: Floats  # [direction, cell]
    minimum_bps: Floats  # [direction, cell]
    interference_mw: Floats  # [cell, subchannel]: from other cells only


def make_plan(inputs: Inputs, problem: Problem | None = None) -> Plan:
    """Solve, check and write an unpublished plan. `problem` saves building it again from the same inputs."""
    network, ids = inputs.network, [cell.id for cell in cells_by_id(inputs)]
    problem = problem or build_problem(inputs)
    _load(network.solver)
    started = time.perf_counter()
    outcome = solve(problem, network.solver, network.objective)
    solve_s = time.perf_counter() - started

    power_dbm = _dbm(outcome.power_mw)
    faults = _sentences(violations(problem, linear(power_dbm, absent=np.nan)), ids)
    if faults or not np.isfinite(outcome.rate_bps).all():
        reason = "; ".join(faults[:_VIOLATIONS_IN_ERROR]) or "its rates are not finite"
        raise IllegalPlanError(f"the {network.solver} solver's plan was refused: {reason}")
    relaxation = relax(problem)
    cells = _cell_plans(problem, outcome, power_dbm, relaxation.power_mw, ids)
    caused_mw = macro_interference_mw(problem, outcome.power_mw)
    return Plan(
        version=None,
        created_at=None,
        solver=network.solver,
        solve_s=solve_s,
        sum_rate_bps=outcome.sum_rate_bps,
        upper_bound_bps=relaxation.upper_bound_bps,
        macro_interference_dbm=_nullable(_dbm(caused_mw.sum(axis=0))),
        macro_use=_macro_use(network, problem, caused_mw, ids),
        cells=[cells[index] for index in problem_indices(inputs).tolist()],
    )


def assess(inputs: Inputs, plan: Plan, problem: Problem | None = None) -> Assessment:
    """Hold a plan for the same cells and subchannels against these inputs: the macro limit itself, with no margin."""
    problem = problem or build_problem(inputs)
    cells, order = sorted(plan.cells, key=lambda cell: cell.id), problem_indices(inputs)
    power_mw = linear([[cell.uplink_dbm for cell in cells], [cell.downlink_dbm for cell in cells]])
    outcome = evaluate(problem, power_mw.reshape(2, problem.cells, problem.subchannels))
    return Assessment(
        _sentences(violations(problem, outcome.power_mw), [cell.id for cell in cells]),
        outcome.rate_bps[:, order],
        problem.minimum_bps[:, order],
        outcome.interference_mw[order],
    )


def warm_up() -> None:
    """Compile or load every kernel of every solver."""
    for solver in get_args(SolverName):
        make_plan(_rehearsal(solver))


def _rehearsal(solver: SolverName) -> Inputs:
    """A small network that takes a solver through all its kernels."""
    config = CellConfig(max_downlink_dbm=20, max_uplink_dbm=20, min_downlink_bps=1e3)
    cells = []
    for cell_id, other in (("a", "b"), ("b", "a")):
        report = Report(gain_db=-60, self_interference_db=-90, macro_gain_db=-100, neighbor_gain_db={other: -80})
        cells.append(CellInput(cell_id, config, pack_report(report)))
    return Inputs(Network(subchannels=2, bandwidth_hz=2e6, macro_limit_dbm=-90, solver=solver), cells)


@functools.cache
def _load(solver: SolverName) -> None:
    """Keeps the loading of kernels out of the first plan's `solve_s`."""
    solve(build_problem(_rehearsal(solver)), solver)


def _dbm(power_mw: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        dbm: Floats = np.round(10 * np.log10(power_mw), _DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    return dbm


def _nullable(values: Floats) -> Any:
    """Nested lists, with None for what is not finite."""
    boxed = values.astype(object)
    boxed[~np.isfinite(values)] = None
    return boxed.tolist()


def _cell_plans(
    problem: Problem, outcome: Outcome, power_dbm: Floats, undisturbed_mw: Floats, ids: list[str]
) -> list[CellPlan]:
    causes, worst = (values.tolist() for values in diagnose(problem, outcome, undisturbed_mw))
    powers, rates, met = _nullable(power_dbm), outcome.rate_bps.tolist(), outcome.meets_minimum.tolist()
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


def _macro_use(network: Network, problem: Problem, caused_mw: Floats, ids: list[str]) -> list[MacroUse]:
    limits_dbm = network.macro_limit_dbm
    if not isinstance(limits_dbm, list):
        limits_dbm = [limits_dbm] * network.subchannels
    with np.errstate(divide="ignore", invalid="ignore"):
        headroom_db = _nullable(_dbm(problem.macro_limit_mw / caused_mw.sum(axis=0)))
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


def _sentences(found: list[Violation], ids: list[str]) -> list[str]:
    return [_sentence(violation, ids) for violation in found]


def _sentence(violation: Violation, ids: list[str]) -> str:
    rule, place, excess = violation
    over = f"{10 * math.log10(excess):.3g} dB over"
    match rule:
        case "macro_limit":
            return f"subchannel {place} is {over} the macro limit"
        case "uplink_budget" if math.isinf(excess):
            return f"cell '{ids[place]}' has uplink power but no uplink budget"
        case "uplink_budget" | "downlink_budget":
            return f"cell '{ids[place]}' is {over} its {rule.replace('_', ' ')}"
        case "blocked":
            return f"cell '{ids[place]}' sends on {excess:.0f} of its blocked subchannels"
        case "half_duplex":
            return f"cell '{ids[place]}' is half duplex but sends both ways on {excess:.0f} of its subchannels"
        case "power":
            return f"cell '{ids[place]}' has a power that is negative or not finite"
