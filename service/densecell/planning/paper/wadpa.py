"""Algorithm 2, water-filling and direct power adjustment: (29) to (34), after Algorithm 1.

Unlike the printed version, the ς in the ceiling (32) is the sum of the clipped x rather than nearly 1, the ceiling
wins over the floor (33), and a cell that disturbs nobody (k = 0) gets its ceiling.
"""

from collections.abc import Iterator

import numpy as np

from densecell.planning.bands import bands
from densecell.planning.limits import settle
from densecell.planning.paper.substitution import Subproblem, control_power
from densecell.planning.problem import DOWN, Floats, Problem
from densecell.planning.rates import Outcome

_MAX_ITERATIONS = 64  # the search for ς ends exactly, once the set of clipped cells stops changing; ten is plenty
_LARGEST_EXPONENT = 200.0  # of a floor's SINR; more than any link has


def solve(problem: Problem) -> Outcome:
    return settle(problem, control_power(problem, adjust_power))


def adjust_power(sub: Subproblem) -> Floats:
    """Algorithm 2 for one direction: powers [cell, subchannel]."""
    power_mw, goal_nats = np.empty(sub.ceiling_mw.shape), _goal_per_subchannel(sub)
    for band in bands(sub.problem):
        noise_mw, coupling, ceiling_mw = sub.noise_mw[:, band], sub.coupling[:, band], sub.ceiling_mw[:, band]
        wanted = next(_water_fillings(sub, goal_nats, band))
        slack = _slack(wanted, _ceiling_per_slack(sub, band))
        with np.errstate(divide="ignore", invalid="ignore"):
            # (23). It is NaN where k is zero, and fmin then takes the ceiling.
            np.fmin(noise_mw * wanted / (slack * coupling), ceiling_mw, out=power_mw[:, band])
    return power_mw


def trace(problem: Problem, direction: int = DOWN) -> Floats:
    """The paper's Fig. 11: x [iteration, cell, subchannel] after each pass of Algorithm 2's loop, clipped by (34)."""
    steps: list[Floats] = []

    def record(sub: Subproblem) -> Floats:
        if sub.direction == direction:
            ceiling = _ceiling_per_slack(sub, slice(None))
            passes = _water_fillings(sub, _goal_per_subchannel(sub), slice(None), every_pass=True)
            steps.extend(np.minimum(x, ceiling * _slack(x, ceiling)) for x in passes)
        return adjust_power(sub)

    control_power(problem, record)
    return np.array(steps)


def _goal_per_subchannel(sub: Subproblem) -> Floats:
    goal_nats: Floats = sub.goal_nats / np.maximum(np.count_nonzero(sub.equal_mw, axis=1), 1)
    return goal_nats


def _ceiling_per_slack(sub: Subproblem, band: slice) -> Floats:
    """(32) without its factor 1 - ς."""
    return sub.ceiling_mw[:, band] * sub.coupling[:, band] / sub.noise_mw[:, band]


def _water_fillings(sub: Subproblem, goal_nats: Floats, band: slice, every_pass: bool = False) -> Iterator[Floats]:
    """(29) and (30) with a total of 1. Cells that fall to their floor (33) stay there, and the rest fill again."""
    free = (sub.ceiling_mw[:, band] > 0) & (sub.coupling[:, band] > 0)
    depth = sub.coupling[:, band] / sub.problem.gain[:, band]
    floor = depth * free * np.expm1(np.minimum(goal_nats, _LARGEST_EXPONENT))[:, None]
    bottom, room = depth + floor, 1 - floor.sum(axis=0)
    while True:  # each pass but the last takes cells out
        filling = free.astype(float)
        level = (room + np.einsum("mn,mn->n", bottom, filling)) / np.maximum(filling.sum(axis=0), 1)
        before, free = free, free & (bottom < level)
        done = np.array_equal(before, free)
        if done or every_pass:
            yield floor + (level - bottom) * free
        if done:
            return


def _slack(wanted: Floats, ceiling: Floats) -> Floats:
    """1 - ς for each subchannel, the root of `Σ min(wanted, ceiling * slack) = 1 - slack`.

    The left side is concave and piecewise linear, so Newton's method from zero rises to the root and stops there.
    """
    slack = 1 / (1 + np.einsum("mn,mn->n", ceiling, wanted > 0))
    for _ in range(_MAX_ITERATIONS):
        clipped = ceiling * slack < wanted
        root = (1 - np.einsum("mn,mn->n", wanted, ~clipped)) / (1 + np.einsum("mn,mn->n", ceiling, clipped))
        if (root <= slack * (1 + 1e-9)).all():
            break
        slack = np.maximum(root, slack)
    return np.asarray(slack)
