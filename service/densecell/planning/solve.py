"""The solvers by name."""

from typing import Literal

from densecell.planning.problem import Problem
from densecell.planning.rates import Outcome

Solver = Literal["wadpa", "dual", "joint"]
Objective = Literal["sum_rate", "proportional_fair"]


def solve(problem: Problem, solver: Solver = "wadpa", objective: Objective = "sum_rate") -> Outcome:
    """Powers within the limits, rounded as a plan is written, with their rates. Only `joint` reads `objective`."""
    from densecell.planning import wadpa

    if solver != "wadpa":
        raise NotImplementedError(solver)
    return wadpa.solve(problem)
