"""The hard limits: the one checker, and the last step of every solver, which brings powers within them."""

import math
from typing import Literal, NamedTuple

import numpy as np

from densecell.planning.problem import DOWN, UP, Floats, Problem
from densecell.planning.rates import Outcome, evaluate, macro_interference_mw

STEPS_PER_DECADE = 10_000  # plans are written to 0.001 dB
_CLEARANCE = 2e-6  # kept under each limit, so that the same sum in another order is under it too
_LEAST_MW = 1e-30  # under this, even a gain of 0 dB leaves a signal 80 dB below the lowest noise

Rule = Literal["power", "macro_limit", "uplink_budget", "downlink_budget", "blocked", "half_duplex"]


class Violation(NamedTuple):
    rule: Rule
    place: int  # a subchannel for the macro limit, otherwise a cell
    excess: float  # used / allowed for a limit or a budget, otherwise the number of subchannels at fault


def violations(problem: Problem, power_mw: Floats) -> list[Violation]:
    """Every hard limit that `power_mw` [direction, cell, subchannel] breaks. There is no tolerance and no margin."""
    on = power_mw != 0
    with np.errstate(all="ignore"):
        macro = macro_interference_mw(problem, power_mw).sum(axis=0) / problem.macro_limit_mw
        budgets = power_mw.sum(axis=2) / problem.budget_mw
    checks: dict[Rule, tuple[Floats, int]] = {
        "power": ((~(np.isfinite(power_mw) & (power_mw >= 0))).any(axis=0).sum(axis=1), 0),
        "macro_limit": (macro, 1),
        "uplink_budget": (budgets[UP], 1),
        "downlink_budget": (budgets[DOWN], 1),
        "blocked": ((on.any(axis=0) & ~problem.usable).sum(axis=1), 0),
        "half_duplex": (on.all(axis=0).sum(axis=1) * problem.half_duplex, 0),
    }
    return [
        Violation(rule, int(place), float(excess[place]))
        for rule, (excess, allowed) in checks.items()
        for place in np.flatnonzero(excess > allowed)
    ]


def scale_into_limits(problem: Problem, power_mw: Floats) -> Floats:
    """Scale down each cell that is over a budget, then each subchannel that is over the macro target."""
    allowed_mw = problem.budget_mw * (1 - _CLEARANCE)
    scaled_mw: Floats = power_mw * (allowed_mw / np.maximum(power_mw.sum(axis=2), allowed_mw + _LEAST_MW**2))[..., None]
    load = np.einsum("dmn,mn->n", scaled_mw, problem.macro_load)
    scaled_mw /= np.maximum(load / (1 - _CLEARANCE), 1)
    return scaled_mw


def settle(problem: Problem, power_mw: Floats) -> Outcome:
    """Scale into the limits, round down to the steps that a plan is written in, and evaluate the result."""
    power_mw = scale_into_limits(problem, power_mw)
    for cells in problem.chunks():
        part_mw = power_mw[:, cells]
        steps = np.floor(np.log10(np.maximum(part_mw, _LEAST_MW)) * STEPS_PER_DECADE)
        part_mw[:] = np.exp(steps * (math.log(10) / STEPS_PER_DECADE)) * (part_mw > _LEAST_MW)
    return evaluate(problem, power_mw)
