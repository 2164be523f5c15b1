"""The one checker of the hard limits. It knows only a problem and powers, and nothing of how they were found."""

from typing import Literal, NamedTuple

import numpy as np

from densecell.planning.problem import BLOCK, CARRIER, DOWN, FREE, UP, Flags, Floats, Indices, Problem, Shapes
from densecell.planning.rates import macro_interference_mw

# Relative. Ten subchannels at 20 dBm are within 30 dBm, whichever way their sum is rounded. The macro gets none.
BUDGET_ROUNDING = 1e-12

Rule = Literal[
    "power",
    "macro_limit",
    "disabled",
    "uplink_budget",
    "downlink_budget",
    "blocked",
    "half_duplex",
    "too_low",
    "too_high",
    "levels",
    "runs",
    "gaps",
]


class Violation(NamedTuple):
    rule: Rule
    place: int  # a subchannel for the macro limit, otherwise a cell
    excess: float  # used / allowed for a limit or a budget, otherwise how many powers, subchannels or runs are at fault


def violations(problem: Problem, power_mw: Floats) -> list[Violation]:
    """Every hard limit that `power_mw` [direction, cell, subchannel] breaks. There is no margin."""
    on = power_mw != 0
    with np.errstate(all="ignore"):
        macro = macro_interference_mw(problem, power_mw).sum(axis=0) / problem.macro_limit_mw
        budgets = power_mw.sum(axis=2) / problem.budget_mw
    blocked, disabled = ((on[UP] | on[DOWN]) & ~problem.usable).sum(axis=1), np.zeros(problem.cells, np.int64)
    if problem.disabled is not None:  # one fault, and not three
        disabled, blocked = blocked * problem.disabled, blocked * ~problem.disabled
        budgets[:, problem.disabled] = 0
    checks: dict[Rule, tuple[Floats | Indices, float]] = {
        "power": ((~(np.isfinite(power_mw) & (power_mw >= 0))).any(axis=0).sum(axis=1), 0),
        "macro_limit": (macro, 1),
        "disabled": (disabled, 0),
        "uplink_budget": (budgets[UP], 1 + BUDGET_ROUNDING),
        "downlink_budget": (budgets[DOWN], 1 + BUDGET_ROUNDING),
        "blocked": (blocked, 0),
        "half_duplex": ((on[UP] & on[DOWN]).sum(axis=1) * problem.half_duplex, 0),
    }
    if problem.shapes:
        checks |= _shape_checks(problem.shapes, problem.usable, power_mw)
    return [
        Violation(rule, int(place), float(excess[place]))
        for rule, (excess, allowed) in checks.items()
        for place in np.flatnonzero(excess > allowed)
    ]


def _shape_checks(shapes: Shapes, usable: Flags, power_mw: Floats) -> dict[Rule, tuple[Floats | Indices, float]]:
    on, down_mw, slack = power_mw > 0, power_mw[DOWN], 1 + BUDGET_ROUNDING
    under_level = on[DOWN] & (down_mw < down_mw.max(axis=1, keepdims=True) / slack)
    runs = on[DOWN, :, 0] + (on[DOWN, :, 1:] & ~on[DOWN, :, :-1]).sum(axis=1)
    return {
        "too_low": ((on & (power_mw < shapes.least_mw[:, None] / slack)).sum(axis=(0, 2)), 0),
        "too_high": ((power_mw > shapes.most_mw[:, None] * slack).sum(axis=(0, 2)), 0),
        "levels": (under_level.sum(axis=1) * (shapes.downlink != FREE), 0),
        "runs": (runs * (shapes.downlink == BLOCK), 1),
        "gaps": ((usable & ~on[DOWN]).sum(axis=1) * ((shapes.downlink == CARRIER) & (runs > 0)), 0),
    }
