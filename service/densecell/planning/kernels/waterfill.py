"""Weighted water-filling under both budgets and the macro target, for `joint` and for the upper bound.

A link's power is `max(0, level - depth)`, with `level = weight / (price + λ / budget + μ * macro_load)`. λ (per cell
and direction) and μ (per subchannel) are in nats for the whole of their limit, so they stay in range in any network.
"""

from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.compiled import inlined
from densecell.planning.kernels.lanes import WIDTH, Lanes, greater, load, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles, zeros
from densecell.planning.problem import Singles

LEAST_MULTIPLIER = 1e-7  # stands for zero, and keeps every level finite
_FASTEST_FALL = 0.125  # from above, Newton's method can overshoot far


class Water(NamedTuple):
    weight: Singles  # [direction, cell]
    price: Singles  # [direction] of tiles: weighted nats that other links lose per milliwatt
    depth_mw: Singles  # [direction] of tiles: interference and noise over gain; infinite where the link is closed
    budget_multiplier: Singles  # [direction, cell]: λ
    macro_multiplier: Singles  # [block, lane]: μ
    per_budget: Singles  # [direction, cell]: 1 / budget


def still_water(net: Tiles) -> Water:
    """Equal weights and no prices. μ starts at its highest possible value: one nat for each link."""
    blocks, cells, _ = net.gain.shape
    return Water(
        np.ones((2, cells), np.float32),
        zeros((2, *net.gain.shape)),
        zeros((2, *net.gain.shape)),
        np.full((2, cells), LEAST_MULTIPLIER, np.float32),
        np.full((blocks, WIDTH), 2 * cells, np.float32),
        (1 / np.where(net.budget_mw > 0, net.budget_mw, 1)).astype(np.float32),
    )


@inlined
def limit_price(net: Tiles, water: Water, direction: int, block: int, cell: int) -> Lanes:
    """What a milliwatt costs in budget and at the macro."""
    budget_price = water.budget_multiplier[direction, cell] * water.per_budget[direction, cell]
    return budget_price + load(water.macro_multiplier, block) * load(net.macro_load, block, cell)


@inlined
def level_mw(net: Tiles, water: Water, direction: int, block: int, cell: int) -> Lanes:
    price = load(water.price, direction, block, cell) + limit_price(net, water, direction, block, cell)
    return water.weight[direction, cell] / price


@inlined
def _newton(multiplier: Lanes, used: Lanes, levels: Lanes, slope: Lanes) -> Lanes:
    """One step towards `used = 1`. It is taken on 1 / levels, which is nearly linear in the multiplier."""
    step = (used - 1.0) * (levels / (greater(levels - used, spread(0.0)) + 1.0)) / (slope + 1e-30)
    moved = where(levels > 0.0, multiplier + step, multiplier * 0.5)
    return greater(greater(moved, multiplier * _FASTEST_FALL), spread(LEAST_MULTIPLIER))


@inlined
def step_macro_multipliers(net: Tiles, water: Water) -> None:
    for block in range(net.gain.shape[0]):
        used = levels = slope = spread(0.0)
        for cell in range(net.gain.shape[1]):
            unit = load(net.macro_load, block, cell)
            for direction in range(2):
                level = level_mw(net, water, direction, block, cell)
                power_mw = greater(level - load(water.depth_mw, direction, block, cell), spread(0.0))
                part = where(power_mw > 0.0, level * unit, 0.0)
                used += power_mw * unit
                levels += part
                slope += part * part * (1 / water.weight[direction, cell])
        store(_newton(load(water.macro_multiplier, block), used, levels, slope), water.macro_multiplier, block)


@inlined
def step_budget_multipliers(net: Tiles, water: Water) -> None:
    for direction in range(2):
        for cell in range(net.gain.shape[1]):
            used = levels = slope = spread(0.0)
            unit = water.per_budget[direction, cell]
            for block in range(net.gain.shape[0]):
                level = level_mw(net, water, direction, block, cell)
                power_mw = greater(level - load(water.depth_mw, direction, block, cell), spread(0.0))
                part = where(power_mw > 0.0, level * unit, 0.0)
                used += power_mw * unit
                levels += part
                slope += part * part
            spent, multiplier = total(used), water.budget_multiplier[direction, cell]
            if spent > 1 or multiplier > 2 * LEAST_MULTIPLIER:
                curve = total(slope) / water.weight[direction, cell]
                moved = _newton(spread(multiplier), spread(spent), spread(total(levels)), spread(curve))
                water.budget_multiplier[direction, cell] = total(moved) / WIDTH
