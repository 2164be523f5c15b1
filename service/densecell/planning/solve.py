"""The solvers by name."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from densecell.planning.joint import search
from densecell.planning.kernels.memory import reuse_freed_memory
from densecell.planning.paper import dual, wadpa
from densecell.planning.problem import Problem
from densecell.planning.rates import Outcome, evaluate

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
    active = problem.weight > 0
    if problem.cells and active.all():
        return _run(problem, solver, objective, meanwhile)
    power_mw = np.zeros((2, problem.cells, problem.subchannels))
    if active.any():  # the others get what they would if idle and disabled cells did not exist
        power_mw[:, active] = _run(problem.only(active), solver, objective, meanwhile).power_mw
    return evaluate(problem, power_mw)


def _run(problem: Problem, solver: Solver, objective: Objective, meanwhile: Callable[[], None] | None) -> Outcome:
    match solver:
        case "wadpa":
            return wadpa.solve(problem)
        case "dual":
            return dual.solve(problem)
        case "joint":
            return search.solve(problem, objective == "proportional_fair", meanwhile)
