"""Inputs to checked powers, and from those a Plan."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeAlias, get_args

import numpy as np

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import pack_report
from densecell.planning.always_on import keep_on
from densecell.planning.bound import Relaxation, relax
from densecell.planning.limits import round_as_given, violations
from densecell.planning.problem import Floats, Problem
from densecell.planning.rates import Outcome, evaluate
from densecell.planning.solve import solve
from densecell.planning.traffic.forecast import forecast
from densecell.solving import plugins
from densecell.solving.assessment import Assessment, assess, assess_powers, assessment_of, faults, reordered
from densecell.solving.document import Draft, to_dbm
from densecell.solving.problem import build_problem, linear, problem_indices
from densecell_client.errors import DensecellError
from densecell_client.messages import CellConfig, Network, Plan, Report
from densecell_client.messages.requests import DownlinkShape, SolverName

__all__ = ["Assessment", "IllegalPlanError", "Solved", "assess", "assess_powers", "make_plan", "solved", "warm_up"]

# A name for Plan.solver, and a function that gives milliwatts [direction, cell, subchannel] in the Problem's order.
Own: TypeAlias = tuple[str, Callable[[Problem], Floats]]

_VIOLATIONS_IN_ERROR = 3
_MOST_VALUES_SIDE_BY_SIDE = 1_000_000  # cells x subchannels; past that, the memory matters more
_aside = ThreadPoolExecutor(1, "densecell-bound")


class IllegalPlanError(DensecellError):
    """A solver's result broke a hard limit or was not finite, so there is no plan."""


class Solved:
    """Powers that have passed the checker. Cells are in the order of `inputs.cells`, and the uplink is direction 0."""

    def __init__(
        self, inputs: Inputs, outcome: Outcome, solver: str, solve_s: float, bound: Future[Relaxation] | None = None
    ) -> None:
        self._inputs, self._outcome, self._bound = inputs, outcome, bound
        order = problem_indices(inputs)
        self.solver, self.solve_s = solver, solve_s
        self.power_mw = reordered(outcome.power_mw, order)  # [direction, cell, subchannel], as the plan writes them
        self.assessment = assessment_of(inputs, outcome, [], order)

    def draft(self) -> Draft:
        """Each call works out the explanations anew."""
        relaxation = self._bound.result() if self._bound else None
        return Draft(self._inputs, self._outcome, self.assessment.forecast, self.solver, self.solve_s, relaxation)

    def plan(self) -> Plan:
        """The unpublished document."""
        return self.draft().plan()


def solved(
    inputs: Inputs, problem: Problem | None = None, *, own: Own | None = None, for_a_plan: bool = False
) -> Solved:
    """Solve and check. `problem` saves building it again from the same inputs, and `own` replaces the solver.

    With `for_a_plan`, another thread may find the plan's upper bound meanwhile.
    """
    network, problem, bound = inputs.network, problem or build_problem(inputs), None

    def start_on_the_bound() -> None:
        nonlocal bound
        if for_a_plan and problem.gain.size <= _MOST_VALUES_SIDE_BY_SIDE:
            bound = _aside.submit(relax, problem, counted=(problem.weight > 0) | problem.stays_on)

    if own is None and network.solver_plugin is not None:
        own = plugins.load(network.solver_plugin, inputs)
    if own is None:
        _load(network.solver, problem.shapes is not None)
        if problem.demand:
            _load_traffic()
        started = time.perf_counter()
        name, outcome = str(network.solver), solve(problem, network.solver, network.objective, start_on_the_bound)
        solve_s = time.perf_counter() - started
    else:
        name, (outcome, solve_s) = own[0], _run_own(inputs, problem, own)
    written_mw = np.empty(outcome.power_mw.shape)
    for cells in problem.chunks():
        written_mw[:, cells] = linear(to_dbm(outcome.power_mw[:, cells]), absent=np.nan)
    _refuse_if(faults(inputs, problem, written_mw), name)
    if not np.isfinite(outcome.rate_bps).all():
        _refuse_if(["its rates are not finite"], name)
    return Solved(inputs, outcome, name, solve_s, bound)


def make_plan(inputs: Inputs, problem: Problem | None = None, *, own: Own | None = None) -> Plan:
    """Solve, check and write an unpublished plan. See `solved`."""
    return solved(inputs, problem, own=own).plan()


def _refuse_if(reasons: list[str], solver: str) -> None:
    if reasons:
        raise IllegalPlanError(f"the {solver} solver's plan was refused: {'; '.join(reasons[:_VIOLATIONS_IN_ERROR])}")


def _run_own(inputs: Inputs, problem: Problem, own: Own) -> tuple[Outcome, float]:
    (name, function), active, offered = own, problem.weight > 0, problem
    if not active.all():  # so that a solver that knows nothing of idle cells leaves them out
        offered = replace(problem, budget_mw=problem.budget_mw * active, usable=problem.usable & active[:, None])
    started = time.perf_counter()
    power_mw = np.asarray(function(offered), float)
    solve_s = time.perf_counter() - started
    if power_mw.shape != (shape := (2, *problem.gain.shape)):
        _refuse_if([f"its powers have shape {power_mw.shape}, but [direction, cell, subchannel] is {shape}"], name)
    if not (np.isfinite(power_mw) & (power_mw >= 0)).all():
        _refuse_if(faults(inputs, problem, power_mw), name)
    with np.errstate(all="ignore"):
        outcome = evaluate(problem, round_as_given(problem, power_mw))
    # A fault is for its author to hear of, and must not be cut away.
    return keep_on(outcome) if problem.stays_on.any() and not violations(
        problem, outcome.power_mw
    ) else outcome, solve_s


def warm_up() -> None:
    """Compile or load every kernel of every solver."""
    for solver in get_args(SolverName):
        make_plan(_rehearsal(solver, "masked"))
    _load_traffic()


def _rehearsal(solver: SolverName, shape: DownlinkShape, demand_bps: float | None = None) -> Inputs:
    """A small network that takes a solver through all its kernels."""
    config = CellConfig(max_downlink_dbm=20, max_uplink_dbm=20, min_downlink_bps=1e3, downlink_shape=shape)
    cells = []
    for cell_id, other in (("a", "b"), ("b", "a")):
        report = Report(
            gain_db=-60,
            self_interference_db=-90,
            macro_gain_db=-100,
            neighbor_gain_db={other: -80},
            downlink_demand_bps=demand_bps,
        )
        cells.append(CellInput(cell_id, config, pack_report(report)))
    return Inputs(Network(subchannels=2, bandwidth_hz=2e6, macro_limit_dbm=-90, solver=solver), cells)


@functools.cache
def _load(solver: SolverName, shaped: bool) -> None:
    """Keeps the loading of kernels out of the first plan's `solve_s`."""
    solve(build_problem(_rehearsal(solver, "masked" if shaped else "free")), solver)


@functools.cache
def _load_traffic() -> None:
    """A forecast runs the same kernels as the search for traffic, in far less time."""
    forecast(build_problem(_rehearsal("joint", "free", demand_bps=1e3)), np.ones((2, 2, 2)), fair=True)
