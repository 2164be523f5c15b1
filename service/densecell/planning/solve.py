"""The solvers by name."""

from typing import Literal

from densecell.planning import dual, wadpa
from densecell.planning.joint import search
from densecell.planning.problem import Problem
from densecell.planning.rates import Outcome

Solver = Literal["wadpa", "dual", "joint"]
Objective = Literal["sum_rate", "proportional_fair"]


def solve(problem: Problem, solver: Solver = "wadpa", objective: Objective = "sum_rate") -> Outcome:
    """Powers within the limits, rounded as a plan is written, with their rates. Only `joint` reads `objective`."""
    match solver:
        case "wadpa":
            return wadpa.solve(problem)
        case "dual":
            return dual.solve(problem)
        case "joint":
            return search.solve(problem, fair=objective == "proportional_fair")
