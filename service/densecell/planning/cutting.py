"""Cutting any powers down to what each cell's radio can send. Powers that fit already stay as they are."""

import numpy as np

from densecell.planning.checker import BUDGET_ROUNDING
from densecell.planning.grid import round_down, steps_within
from densecell.planning.problem import BLOCK, CARRIER, DOWN, FREE, UP, Flags, Floats, Indices, Problem, Shapes
from densecell.planning.rates import evaluate, felt_mw

_LEVELS = 8  # how many of a cell's own powers are tried as its level


def cut_to_fit(
    problem: Problem, shapes: Shapes, power_mw: Floats, clearance: float, kept_mw: Floats | None = None
) -> Floats:
    """Powers on the grid, in their shapes and ranges, within the budgets, and `clearance` under the macro target."""
    least_mw, most_mw = (values[:, None] for values in steps_within(shapes.least_mw, shapes.most_mw))

    def on_grid(power_mw: Floats, snap: bool) -> Floats:
        power_mw = round_down(power_mw, snap)
        power_mw[power_mw < least_mw * (1 - 1e-9)] = 0
        return power_mw

    power_mw = on_grid(np.minimum(power_mw, most_mw) * problem.usable, snap=True)
    if (cells := np.flatnonzero(_out_of_shape(problem, shapes, power_mw[DOWN]))).size:
        _reshape(problem, shapes, power_mw, cells)
        power_mw = on_grid(power_mw, snap=True)
    spent_mw = power_mw.sum(axis=2)
    over = spent_mw > problem.budget_mw * (1 + BUDGET_ROUNDING / 2)
    scale = np.ones(power_mw.shape[:2])[..., None]
    kept_mw = np.zeros_like(power_mw) if kept_mw is None else np.minimum(kept_mw, power_mw)
    spare_mw = power_mw - kept_mw
    room_mw = np.maximum(problem.budget_mw - kept_mw.sum(axis=2), 0)
    scale[over, 0] = room_mw[over] / np.maximum(spare_mw[over].sum(axis=1), 1e-60) * (1 - clearance)
    load, kept_load = (
        np.einsum("mn,mn->n", felt_mw(problem, part_mw), problem.macro_load)
        for part_mw in (kept_mw + spare_mw * scale, kept_mw)
    )
    if not over.any() and load.max() <= 1 - clearance:
        return power_mw
    scale = scale / np.maximum((load - kept_load) / (1 - clearance - kept_load), 1)
    # One level falls by what its fullest subchannel needs. With wideband control, that is the fullest of its carrier.
    tied = (shapes.downlink != FREE) | shapes.wideband
    felt = (power_mw[DOWN, tied] > 0) | (shapes.wideband[tied, None] & (problem.macro_gain[tied] > 0))
    scale[DOWN, tied] = np.where(felt, scale[DOWN, tied], 1).min(axis=1, keepdims=True)
    return np.where(scale < 1, np.maximum(on_grid(kept_mw + spare_mw * scale, snap=False), kept_mw), power_mw)


def _out_of_shape(problem: Problem, shapes: Shapes, down_mw: Floats) -> Flags:
    on = down_mw > 0
    runs = on[:, 0] + (on[:, 1:] & ~on[:, :-1]).sum(axis=1)
    wrong: Flags = (shapes.downlink != FREE) & (on & (down_mw < down_mw.max(axis=1, keepdims=True))).any(axis=1)
    wrong |= (shapes.downlink == BLOCK) & (runs > 1)
    wrong |= (shapes.downlink == CARRIER) & (runs > 0) & (problem.usable & ~on).any(axis=1)
    return wrong


def _reshape(problem: Problem, shapes: Shapes, power_mw: Floats, cells: Indices) -> None:
    """Give these cells the level, and the subchannels that had at least that, which keep most of their rate.

    A carrier cannot leave a subchannel out, so it spreads its power evenly instead.
    """
    noise_mw = evaluate(problem, power_mw).interference_mw[cells] + problem.floor_mw[cells]
    sinr_per_mw = problem.gain[cells] / (noise_mw + power_mw[UP, cells] * problem.self_gain[cells])
    down_mw, usable, shape = power_mw[DOWN, cells], problem.usable[cells], shapes.downlink[cells]
    _, least_sinr, highest_sinr = (values[DOWN] for values in problem.link)
    ranked_mw, count = -np.sort(-down_mw, axis=1), np.count_nonzero(down_mw, axis=1)
    best_mw, best_nats, blocks = np.zeros_like(down_mw), np.full(len(cells), -1.0), shape == BLOCK
    for rank in np.linspace(0, 1, _LEVELS):
        level_mw = np.take_along_axis(ranked_mw, np.rint(rank * (count - 1)).astype(int)[:, None], axis=1)
        on, sinr = down_mw >= level_mw, level_mw * sinr_per_mw
        nats = np.log1p(np.minimum(sinr, highest_sinr)) * (sinr >= least_sinr)
        if blocks.any():
            on[blocks] = _best_run(on[blocks], nats[blocks] + 1e-9)
        better = (kept_nats := (nats * on).sum(axis=1)) > best_nats
        best_mw[better], best_nats[better] = (level_mw * on)[better], kept_nats[better]
    carriers = shape == CARRIER
    best_mw[carriers] = (usable * (down_mw.sum(axis=1) / usable.sum(axis=1))[:, None])[carriers]
    power_mw[DOWN, cells] = best_mw
    power_mw[UP, cells[carriers & problem.half_duplex[cells]]] = 0


def _best_run(on: Flags, nats: Floats) -> Flags:
    """[cell, subchannel]: of each cell's unbroken runs, the one with the most rate."""
    cells, width = on.shape
    run = (~on).cumsum(axis=1)
    run_nats = np.bincount(
        (run + (width + 1) * np.arange(cells)[:, None]).ravel(), (nats * on).ravel(), cells * (width + 1)
    )
    best: Flags = on & (run == run_nats.reshape(cells, -1).argmax(axis=1)[:, None])
    return best
