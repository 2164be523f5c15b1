"""An upper bound on the sum rate of any plan within the limits.

It is the Lagrangian dual of problem (9) without the interference between cells and without the minimum rates. The
multipliers come from a few rounds of water-filling in float32, but the dual function is then evaluated exactly, and
by weak duality any non-negative multipliers give a bound. Half duplex and self-interference are kept.
"""

from dataclasses import dataclass

import numpy as np

from densecell.planning.compiled import kernel
from densecell.planning.problem import Floats, Problem
from densecell.planning.tiles import Tiles, tile, tiles_of
from densecell.planning.waterfill import Water, step_budget_multipliers, step_macro_multipliers, still_water

ROUNDS = 12
_ROUNDING = 1e-9  # relative; covers float64 error in the sums


@dataclass(frozen=True)
class Relaxation:
    upper_bound_bps: float
    power_mw: Floats  # [direction, cell, subchannel]: what each link would send if nothing interfered with it


@kernel
def _find_multipliers(net: Tiles, water: Water, rounds: int) -> None:
    for _ in range(rounds):
        step_budget_multipliers(net, water)
        step_macro_multipliers(net, water)


def relax(problem: Problem, rounds: int = ROUNDS) -> Relaxation:
    """The bound, against the macro limit itself rather than the target. It is valid for any number of rounds."""
    macro_load = problem.macro_gain / problem.macro_limit_mw
    allowed = problem.usable & (problem.budget_mw > 0)[..., None]
    depth_mw = np.where(allowed, problem.floor_mw / problem.gain, np.inf)
    net = tiles_of(problem)._replace(macro_load=tile(macro_load))
    water = still_water(net)._replace(depth_mw=tile(depth_mw, padding=np.inf))
    _find_multipliers(net, water, rounds)
    budget = water.budget_multiplier.astype(float)
    macro = water.macro_multiplier.reshape(-1)[: problem.subchannels] * np.isfinite(problem.macro_limit_mw).astype(
        float
    )
    price = (budget / np.where(problem.budget_mw > 0, problem.budget_mw, 1))[..., None] + macro * macro_load
    power_mw = np.maximum(1 / price - depth_mw, 0)
    alone = np.log1p(power_mw / depth_mw) - price * power_mw
    profit = np.where(problem.half_duplex[:, None], alone.max(axis=0), alone.sum(axis=0))
    nats = profit.sum() + macro.sum() + budget[problem.budget_mw > 0].sum()
    return Relaxation(float(nats * problem.bps_per_nat * (1 + _ROUNDING)), power_mw)
