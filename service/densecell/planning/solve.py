"""The solvers by name."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from densecell.planning.always_on import beside, idle_powers, keep_on
from densecell.planning.joint import search
from densecell.planning.joint.far_users import within_reach
from densecell.planning.kernels.memory import reuse_freed_memory
from densecell.planning.limits import settle
from densecell.planning.paper import dual, wadpa
from densecell.planning.problem import Problem
from densecell.planning.rates import Outcome, evaluate
from densecell.planning.traffic import search as traffic

Solver = Literal["wadpa", "dual", "joint"]
Objective = Literal["sum_rate", "proportional_fair"]


def solve(
    problem: Problem,
    solver: Solver = "wadpa",
    objective: Objective = "sum_rate",
    meanwhile: Callable[[], None] | None = None,
) -> Outcome:
    """Powers within the limits, rounded as a plan is written, with their rates. Only `joint` reads `objective`.

    A solver's kernels are compiled, or loaded from the cache, when it first runs. `joint` calls `meanwhile` as it
    starts its search, in which it mostly leaves the GIL to other threads.
    """
    reuse_freed_memory()
    if solver == "joint" and problem.demand:
        fair = objective == "proportional_fair"
        return traffic.solve(problem, problem.demand, fair, lambda: _for_full_queues(problem, solver, objective, None))
    return _for_full_queues(problem, solver, objective, meanwhile)


def _for_full_queues(
    problem: Problem, solver: Solver, objective: Objective, meanwhile: Callable[[], None] | None
) -> Outcome:
    active, posed = problem.weight > 0, within_reach(problem) if solver == "joint" else problem
    if problem.cells and active.all() and posed is problem:
        return keep_on(_run(problem, solver, objective, meanwhile))
    power_mw = np.zeros((2, problem.cells, problem.subchannels))
    if problem.stays_on[~active].any():
        power_mw = idle_powers(problem).power_mw
        posed = beside(posed, power_mw)
    if active.any():  # idle and disabled cells take no other part
        power_mw[:, active] = _run(posed.only(active), solver, objective, meanwhile).power_mw
    is_changed = posed is not problem
    return keep_on(settle(problem, power_mw, np.zeros_like(power_mw)) if is_changed else evaluate(problem, power_mw))


def _run(problem: Problem, solver: Solver, objective: Objective, meanwhile: Callable[[], None] | None) -> Outcome:
    match solver:
        case "wadpa":
            return wadpa.solve(problem)
        case "dual":
            return dual.solve(problem)
        case "joint":
            return search.solve(problem, objective == "proportional_fair", meanwhile)
