"""The last step of every solver, which brings its powers within the hard limits and onto the grid of a plan."""

import numpy as np

from densecell.planning.checker import BUDGET_ROUNDING
from densecell.planning.checker import violations as violations
from densecell.planning.cutting import cut_to_fit
from densecell.planning.grid import STEP, round_down, steps_within
from densecell.planning.problem import DOWN, FREE, SHANNON, Flags, Floats, Problem, by_direction
from densecell.planning.rates import Outcome, evaluate, macro_interference_mw, sinr

_CLEARANCE = 2e-6  # kept under each limit, so that the same sum in another order is under it too
_FORGIVEN = 1e-5  # relative: the excess that a sum in float32 can have through rounding alone
_EDGE = 1e-9  # relative: this near the least SINR, other arithmetic could put a link on the other side of it


def scale_into_limits(problem: Problem, power_mw: Floats) -> Floats:
    """Scale down each cell that is over a budget, then each subchannel that is over the macro target."""
    allowed_mw = problem.budget_mw * (1 - _CLEARANCE)
    scaled_mw: Floats = power_mw * (allowed_mw / np.maximum(power_mw.sum(axis=2), allowed_mw + 1e-60))[..., None]
    load = np.einsum("dmn,mn->n", scaled_mw, problem.macro_load)
    scaled_mw /= np.maximum(load / (1 - _CLEARANCE), 1)
    return scaled_mw


def settle(problem: Problem, power_mw: Floats, kept_mw: Floats | None = None) -> Outcome:
    """Cut any powers down into the limits, round them down as a plan is written, and evaluate the result.

    `kept_mw` is a part of them that is on the grid and within the limits. Only the rest is cut.
    """
    if problem.shapes or kept_mw is not None:
        outcome = evaluate(problem, cut_to_fit(problem, problem.radio_shapes, power_mw, _CLEARANCE, kept_mw))
    else:
        outcome = evaluate(problem, round_down(scale_into_limits(problem, power_mw)))
    return outcome if problem.link == SHANNON else _off_the_edge(problem, outcome)


def _off_the_edge(problem: Problem, outcome: Outcome) -> Outcome:
    """Lower by one step any link that is right at the least SINR, so that its rate is the same whoever computes it."""
    edgy, least_sinr = np.zeros(outcome.power_mw.shape, bool), by_direction(problem.link.least_sinr)
    for cells in problem.chunks():
        ratio = sinr(problem, outcome.power_mw, outcome.interference_mw, cells)
        edgy[:, cells] = np.abs(ratio - least_sinr) < _EDGE * least_sinr
    if not edgy.any():
        return outcome
    if problem.shapes:  # one level falls as one
        edgy[DOWN] |= (edgy[DOWN].any(axis=1) & (problem.shapes.downlink != FREE))[:, None]
    return evaluate(problem, _step_down(problem, outcome.power_mw, edgy, to_zero=True))


def _step_down(problem: Problem, power_mw: Floats, where: Flags | bool, to_zero: bool) -> Floats:
    """One step lower. A power that is at its cell's least stays there, or with `to_zero` is switched off."""
    lower_mw = round_down(power_mw / STEP, snap=True)
    if problem.shapes:
        lower_mw = np.where(
            lower_mw * (1 + _EDGE) < problem.shapes.least_mw[:, None], power_mw * (not to_zero), lower_mw
        )
    return np.where(where, lower_mw, power_mw)


def round_as_given(problem: Problem, power_mw: Floats) -> Floats:
    """Finite, non-negative powers from elsewhere on the grid. Only an excess that is mere rounding is taken off."""
    given_mw, power_mw = power_mw, round_down(np.array(power_mw, float, order="C"), snap=True)
    if shapes := problem.shapes:  # a least power that lies between two steps can only be written as the upper one
        lowest_mw = steps_within(shapes.least_mw, shapes.most_mw)[0][:, None]
        np.maximum(power_mw, lowest_mw, out=power_mw, where=given_mw >= shapes.least_mw[:, None] * (1 - _EDGE))
    with np.errstate(all="ignore"):
        macro = macro_interference_mw(problem, power_mw).sum(axis=0) / problem.macro_limit_mw
        budgets = power_mw.sum(axis=2) / problem.budget_mw
    if (np.abs(macro - 1) < _FORGIVEN).any():  # every subchannel, since a level spans them
        return _step_down(problem, power_mw, True, to_zero=False)
    barely = (budgets > 1 + BUDGET_ROUNDING) & (budgets < 1 + _FORGIVEN)
    return _step_down(problem, power_mw, barely[..., None], to_zero=False) if barely.any() else power_mw
