"""Keeping `always_on` cells on the air, whichever solver made the plan."""

from dataclasses import replace

import numpy as np

from densecell.planning.grid import round_down, steps_within
from densecell.planning.limits import settle
from densecell.planning.problem import CARRIER, DOWN, FREE, UP, Flags, Floats, Problem
from densecell.planning.rates import Outcome, evaluate, felt_mw

_LOWEST = 0.1  # of an equal share: much lower, and phones would not find the cell
_IDLE_SHARE = 0.25  # of the macro limit: the most that idle cells take from those with users
_ROOM = 1 - 1e-5


def even_level_mw(problem: Problem) -> Floats:
    """[cell]: one level on all its subchannels that takes an equal share of the macro limit, within its budget."""
    shapes, cells = problem.radio_shapes, max(np.count_nonzero(problem.usable.any(axis=1)), 1)
    load = (problem.macro_load * (problem.usable | shapes.wideband[:, None])).max(axis=1)
    level_mw = np.minimum(problem.budget_mw[DOWN] / np.maximum(problem.usable.sum(axis=1), 1), shapes.most_mw)
    even_mw: Floats = level_mw / np.maximum(level_mw * load * cells, 1)
    return even_mw


def lowest_level_mw(problem: Problem) -> Floats:
    """[cell]: the least at which a cell counts as on the air."""
    shapes = problem.radio_shapes
    return np.maximum(round_down(even_level_mw(problem) * _LOWEST), steps_within(shapes.least_mw, shapes.most_mw)[0])


def _loads(problem: Problem, down_mw: Floats) -> Floats:
    return felt_mw(problem, np.array([np.zeros_like(down_mw), down_mw])) * problem.macro_load


def smallest_presence(problem: Problem, cells: Flags) -> Floats:
    """[cell, subchannel]: the least downlink that has these cells on the air, or as many as the macro limit holds.

    `always_on` cells come first, and then the cheapest. One that need not fill a carrier takes a single subchannel.
    """
    shapes, down_mw, used = problem.radio_shapes, np.zeros(problem.gain.shape), np.zeros(problem.subchannels)
    level_mw = lowest_level_mw(problem) * np.where(shapes.least_mw > 0, 1, 0.01)
    level_mw = np.maximum(
        round_down(level_mw), steps_within(shapes.least_mw, shapes.most_mw)[0] * (shapes.least_mw > 0)
    )
    loads = _loads(problem, level_mw[:, None] * problem.usable)
    whole = (shapes.downlink == CARRIER) | shapes.wideband
    cost = np.where(whole, loads.sum(axis=1), loads.min(axis=1, where=problem.usable, initial=np.inf))
    order = np.lexsort((cost, ~problem.stays_on))
    for cell in order[(cells & problem.usable.any(axis=1))[order]].tolist():
        on = problem.usable[cell]
        if shapes.downlink[cell] != CARRIER:
            on = np.arange(len(on)) == np.where(on, used + loads[cell], np.inf).argmin()
        if (after := used + loads[cell] * (on | whole[cell])).max() <= _ROOM:
            down_mw[cell], used = level_mw[cell] * on, after
    return down_mw


def _floors_mw(problem: Problem, down_mw: Floats, cells: Flags) -> Floats:
    """[cell, subchannel]: what each of these cells must keep. One level spans its subchannels; else one will do."""
    shape, on = problem.radio_shapes.downlink[:, None], down_mw > 0
    cheapest = np.where(problem.usable, problem.macro_load, np.inf).argmin(axis=1)
    best = np.arange(problem.subchannels) == np.where(on.any(axis=1), down_mw.argmax(axis=1), cheapest)[:, None]
    floor_mw: Floats = (best | (on & (shape != FREE)) | (shape == CARRIER)) * problem.usable * cells[:, None]
    floor_mw = floor_mw * lowest_level_mw(problem)[:, None]
    if (loads := _loads(problem, floor_mw)).sum(axis=0).max() <= _ROOM:
        return floor_mw
    least_mw = smallest_presence(problem, cells)
    least_loads = _loads(problem, least_mw)
    used = least_loads.sum(axis=0)
    for cell in np.argsort(loads.sum(axis=1), kind="stable").tolist():
        if least_mw[cell].any() and (after := used - least_loads[cell] + loads[cell]).max() <= _ROOM:
            least_mw[cell], used = floor_mw[cell], after
    return least_mw


def keep_on(outcome: Outcome, cells: Flags | None = None) -> Outcome:
    """Lifts each `always_on` cell, or each of `cells`, that is off or all but off. The others make room."""
    problem, power_mw = outcome.problem, outcome.power_mw.copy()
    cells = (problem.stays_on if cells is None else cells) & problem.usable.any(axis=1)
    if not (cells & (power_mw[DOWN].max(axis=1) < lowest_level_mw(problem) * _ROOM)).any():
        return outcome
    kept_mw = np.zeros_like(power_mw)
    kept_mw[DOWN] = _floors_mw(problem, power_mw[DOWN], cells)
    tied = cells & (problem.radio_shapes.downlink != FREE)
    power_mw[DOWN, tied] = (kept_mw[DOWN, tied] > 0) * power_mw[DOWN, tied].max(axis=1, keepdims=True)
    power_mw[UP] *= ~((kept_mw[DOWN] > 0) & problem.half_duplex[:, None])
    return settle(problem, np.maximum(power_mw, kept_mw), kept_mw)


def comes_back(problem: Problem, old_mw: Floats, new_mw: Floats) -> Flags:
    """[cell]: `always_on`, and hard to find under the old powers only. If it is idle, no rate shows that."""
    was_mw, now_mw = old_mw[DOWN].max(axis=1), new_mw[DOWN].max(axis=1)
    back: Flags = problem.stays_on & (was_mw < lowest_level_mw(problem) / 4) & (now_mw > 4 * was_mw)
    return back


def idle_powers(problem: Problem) -> Outcome:
    """`always_on` cells with no users, alone. They take equal shares of the limit, so that phones can find them."""
    idle, level_mw = problem.stays_on & (problem.weight == 0), even_level_mw(problem)
    load = _loads(problem, (level_mw * idle)[:, None] * problem.usable).sum(axis=0).max()
    if problem.weight.any():
        level_mw /= max(load / _IDLE_SHARE, 1)
    power_mw = np.zeros((2, *problem.gain.shape))
    power_mw[DOWN] = (level_mw * idle)[:, None] * problem.usable
    return keep_on(settle(problem, power_mw), idle)


def beside(problem: Problem, fixed_mw: Floats) -> Problem:
    """What is left for the other cells, once some send these powers."""
    left = np.maximum(1 - (felt_mw(problem, fixed_mw) * problem.macro_load).sum(axis=0), 1 - _ROOM)
    floor_mw = problem.floor_mw + evaluate(problem, fixed_mw).interference_mw
    return replace(problem, macro_target_mw=problem.macro_target_mw * left, floor_mw=floor_mw)
