"""The solvers by name."""

from typing import Literal

import numpy as np

from densecell.planning.joint import search
from densecell.planning.kernels.memory import reuse_freed_memory
from densecell.planning.paper import dual, wadpa
from densecell.planning.problem import Problem
from densecell.planning.rates import Outcome, evaluate

Solver = Literal["wadpa", "dual", "joint"]
Objective = Literal["sum_rate", "proportional_fair"]


def solve(problem: Problem, solver: Solver = "wadpa", objective: Objective = "sum_rate") -> Outcome:
    """Powers within the limits, rounded as a plan is written, with their rates. Only `joint` reads `objective`.

    A solver's kernels are compiled, or loaded from the cache, when it first runs.
    """
    reuse_freed_memory()
    if problem.cells == 0:
        return evaluate(problem, np.zeros((2, 0, problem.subchannels)))
    match solver:
        case "wadpa":
            return wadpa.solve(problem)
        case "dual":
            return dual.solve(problem)
        case "joint":
            return search.solve(problem, fair=objective == "proportional_fair")
