"""What a user could compute without densecell: full reuse at equal power, and WMMSE.

Both keep the budgets and the macro limit. They take every cell to be full duplex with no blocked subchannel, and
ignore minimum rates. Powers are [direction, cell, subchannel] in milliwatts.
"""

import numpy as np

from densecell.planning.limits import scale_into_limits
from densecell.planning.problem import Floats, Problem

WMMSE_ROUNDS = 100
_NEWTON_STEPS = 2  # per round, from the last round's multipliers; far cheaper than the usual bisection


def equal_power(problem: Problem) -> Floats:
    """Every budget spread over every subchannel, then each subchannel cut to the macro limit."""
    even_mw = np.repeat(problem.budget_mw[..., None] / problem.subchannels, problem.subchannels, axis=2)
    return scale_into_limits(problem, even_mw)


def dense_gains(problem: Problem) -> Floats:
    """[subchannel, receiver, transmitter]"""
    gains = np.zeros((problem.subchannels, problem.cells, problem.cells))
    receiver = np.repeat(np.arange(problem.cells), np.diff(problem.links.start))
    gains[:, receiver, problem.links.source] = problem.cross_gain.T
    return gains


def wmmse(problem: Problem, cross_gain: Floats, rounds: int = WMMSE_ROUNDS) -> Floats:
    """Weighted minimum mean-square error iteration for scalar channels.

    It starts from equal shares of the macro limit, which ends higher than a start from `equal_power`.
    `cross_gain` is from `dense_gains`. Inside, the cell is the last axis, which is what BLAS wants.
    """
    gain, self_gain, floor_mw, macro_load = (
        np.ascontiguousarray(values.T)
        for values in (problem.gain, problem.self_gain, problem.floor_mw, problem.macro_load)
    )
    per_budget = 1 / problem.budget_mw[:, None, :]
    even_mw = problem.budget_mw[:, None, :] / problem.subchannels
    power_mw = even_mw / np.maximum(even_mw.sum(axis=0) * macro_load * problem.cells, 1)
    budget_multiplier, macro_multiplier = np.zeros_like(per_budget), np.zeros((1, problem.subchannels, 1))
    for _ in range(rounds):
        heard_mw = np.matmul(cross_gain, power_mw.sum(axis=0)[:, :, None])[:, :, 0]
        signal_mw, noise_mw = power_mw * gain, heard_mw + floor_mw + power_mw[::-1] * self_gain
        # With receiver u = sqrt(S) / (S + J) and weight w = 1 + S / J, the new amplitude is w u sqrt(h) / cost.
        weighted = signal_mw / (noise_mw * (signal_mw + noise_mw))  # w u^2
        cost = np.matmul(weighted.sum(axis=0)[:, None, :], cross_gain)[:, 0] + weighted * gain
        cost += weighted[::-1] * self_gain
        numerator = signal_mw * gain / noise_mw**2
        for _ in range(_NEWTON_STEPS):
            for multiplier, unit, axes in ((macro_multiplier, macro_load, (0, 2)), (budget_multiplier, per_budget, 1)):
                price = cost + budget_multiplier * per_budget + macro_multiplier * macro_load
                _step(multiplier, numerator / price**2 * unit, unit / price, axes)
        power_mw = numerator / (cost + budget_multiplier * per_budget + macro_multiplier * macro_load) ** 2
    return scale_into_limits(problem, np.ascontiguousarray(power_mw.swapaxes(1, 2)))


def _step(multiplier: Floats, use: Floats, elasticity: Floats, axes: int | tuple[int, ...]) -> None:
    """Newton's method on 1 / sqrt(total use), which is nearly linear in the multiplier."""
    used, slope = use.sum(axis=axes, keepdims=True), (use * elasticity).sum(axis=axes, keepdims=True)
    np.maximum(multiplier + used * (np.sqrt(used) - 1) / (slope + 1e-300), 0, out=multiplier)
