"""What a user could compute without densecell: equal shares of the limit, full reuse at equal power, and WMMSE.

All ignore minimum rates, fairness and the link model, and are then cut down into the hard limits. Powers are
[direction, cell, subchannel] in milliwatts.
"""

from collections.abc import Callable

import numpy as np

from densecell.planning.limits import settle
from densecell.planning.problem import CARRIER, DOWN, UP, Floats, Problem

WMMSE_ROUNDS = 100
_NEWTON_STEPS = 2  # per round, from the last round's multipliers; far cheaper than the usual bisection
_MOST_DENSE_VALUES = 25_000_000
_LEAST_PRICE = 1e-100  # for a link that is off and costs nobody anything

_Product = Callable[[Floats], Floats]


def _even_mw(problem: Problem) -> Floats:
    """Each budget over its cell's subchannels. A half-duplex cell sends down on their first half and up on the rest."""
    on = np.array([problem.usable, problem.usable]) & (problem.budget_mw > 0)[..., None]
    first_half = 2 * problem.usable.cumsum(axis=1) <= problem.usable.sum(axis=1, keepdims=True) + 1
    if problem.shapes:
        first_half |= (problem.shapes.downlink == CARRIER)[:, None]
    split = (problem.half_duplex & on[UP].any(axis=1))[:, None]
    on[DOWN] &= ~split | first_half
    on[UP] &= ~split | ~first_half
    even_mw: Floats = on * (problem.budget_mw / np.maximum(on.sum(axis=2), 1))[..., None]
    return even_mw


def equal_power(problem: Problem) -> Floats:
    """Every budget spread over every subchannel, then each subchannel cut to the macro limit."""
    return settle(problem, _even_mw(problem)).power_mw


def equal_shares(problem: Problem) -> Floats:
    """No controller: each cell sets one level from its own macro gain and the number of cells, within its budgets."""
    even_mw = _even_mw(problem)
    cells = problem.cells - (0 if problem.disabled is None else int(problem.disabled.sum()))
    load = ((even_mw > 0).sum(axis=0) * problem.macro_load).max(axis=1, keepdims=True) * cells
    return settle(problem, even_mw / np.maximum(even_mw * load, 1)).power_mw


def dense_gains(problem: Problem) -> Floats:
    """[subchannel, receiver, transmitter]"""
    gains = np.zeros((problem.subchannels, problem.cells, problem.cells))
    receiver = np.repeat(np.arange(problem.cells), np.diff(problem.links.start))
    gains[:, receiver, problem.links.source] = problem.cross_gain.T
    return gains


def _products(problem: Problem, dense: Floats | None) -> tuple[_Product, _Product]:
    """The cross gains, and their transpose, times [subchannel, cell]."""
    if dense is not None or problem.subchannels * problem.cells**2 <= _MOST_DENSE_VALUES:
        gains = dense_gains(problem) if dense is None else dense
        return lambda x: np.matmul(gains, x[:, :, None])[:, :, 0], lambda x: np.matmul(x[:, None, :], gains)[:, 0]
    from scipy import sparse

    links, shape = problem.links, (problem.cells, problem.cells)
    blocks = [sparse.csr_array((column, links.source, links.start), shape) for column in problem.cross_gain.T.copy()]
    return (
        lambda x: np.array([block @ row for block, row in zip(blocks, x, strict=True)]),
        lambda x: np.array([block.T @ row for block, row in zip(blocks, x, strict=True)]),
    )


def wmmse(problem: Problem, cross_gain: Floats | None = None, rounds: int = WMMSE_ROUNDS) -> Floats:
    """Weighted minimum mean-square error iteration for scalar channels, under the budgets and the macro limit.

    It starts from equal shares of the macro limit, which ends higher than a start from `equal_power`.
    `cross_gain` saves calling `dense_gains`. Inside, the cell is the last axis, which is what BLAS wants.
    """
    gain, self_gain, floor_mw, macro_load = (
        np.ascontiguousarray(values.T)
        for values in (problem.gain, problem.self_gain, problem.floor_mw, problem.macro_load)
    )
    heard, harmed = _products(problem, cross_gain)
    per_budget = 1 / np.where(problem.budget_mw > 0, problem.budget_mw, 1)[:, None, :]
    even_mw = np.ascontiguousarray(_even_mw(problem).swapaxes(1, 2))  # a link that starts off stays off
    power_mw = even_mw / np.maximum(even_mw.sum(axis=0) * macro_load * problem.cells, 1)
    budget_multiplier, macro_multiplier = np.zeros_like(per_budget), np.zeros((1, problem.subchannels, 1))
    for _ in range(rounds):
        signal_mw, noise_mw = power_mw * gain, heard(power_mw.sum(axis=0)) + floor_mw + power_mw[::-1] * self_gain
        # With receiver u = sqrt(S) / (S + J) and weight w = 1 + S / J, the new amplitude is w u sqrt(h) / cost.
        weighted = signal_mw / (noise_mw * (signal_mw + noise_mw))  # w u^2
        cost = harmed(weighted.sum(axis=0)) + _LEAST_PRICE + weighted * gain
        cost += weighted[::-1] * self_gain
        numerator = signal_mw * gain / noise_mw**2
        for _ in range(_NEWTON_STEPS):
            for multiplier, unit, axes in ((macro_multiplier, macro_load, (0, 2)), (budget_multiplier, per_budget, 1)):
                price = cost + budget_multiplier * per_budget + macro_multiplier * macro_load
                _step(multiplier, numerator / price**2 * unit, unit / price, axes)
        power_mw = numerator / (cost + budget_multiplier * per_budget + macro_multiplier * macro_load) ** 2
    return settle(problem, np.ascontiguousarray(power_mw.swapaxes(1, 2))).power_mw


def _step(multiplier: Floats, use: Floats, elasticity: Floats, axes: int | tuple[int, ...]) -> None:
    """Newton's method on 1 / sqrt(total use), which is nearly linear in the multiplier."""
    used, slope = use.sum(axis=axes, keepdims=True), (use * elasticity).sum(axis=axes, keepdims=True)
    np.maximum(multiplier + used * (np.sqrt(used) - 1) / (slope + 1e-300), 0, out=multiplier)
