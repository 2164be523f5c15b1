"""Weighted water-filling under both budgets and the macro target, for `joint` and for the upper bound.

A link's power is `max(0, level - depth)`, with `level = weight / (price + λ / budget + μ * macro_load)`. λ (per cell
and direction) and μ (per subchannel) are in nats for the whole of their limit, so they stay in range in any network.
The level stops where the link reaches the highest useful SINR, or the most power that its radio has for a subchannel.
"""

from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.compiled import inlined
from densecell.planning.kernels.lanes import WIDTH, Lanes, greater, lesser, load, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles, tiles_of, zeros
from densecell.planning.problem import SHANNON, Problem, Singles

LEAST_MULTIPLIER = 1e-7  # stands for zero, and keeps every level finite
_FASTEST_FALL = 0.125  # from above, Newton's method can overshoot far


class Water(NamedTuple):
    weight: Singles  # [direction, cell]
    price: Singles  # [direction] of tiles: weighted nats that other links lose per milliwatt
    depth_mw: Singles  # [direction] of tiles: interference and noise over gain; infinite where the link is closed
    budget_multiplier: Singles  # [direction, cell]: λ
    macro_multiplier: Singles  # [block, lane]: μ
    per_budget: Singles  # [direction, cell]: 1 / budget
    efficiency: Singles  # [direction]
    highest_sinr: Singles  # [direction]
    most_mw: Singles  # [cell]
    has_ceilings: bool  # whether either of those two is ever finite


def still_water(problem: Problem) -> Water:
    """Equal weights and no prices. μ starts at its highest possible value: one nat for each link."""
    net, link = tiles_of(problem), problem.link
    blocks, cells, _ = net.gain.shape
    most_mw = problem.shapes.most_mw if problem.shapes else np.full(cells, np.inf)
    return Water(
        np.ones((2, cells), np.float32),
        zeros((2, *net.gain.shape)),
        zeros((2, *net.gain.shape)),
        np.full((2, cells), LEAST_MULTIPLIER, np.float32),
        np.full((blocks, WIDTH), 2 * cells, np.float32),
        (1 / np.where(net.budget_mw > 0, net.budget_mw, 1)).astype(np.float32),
        np.array(link.efficiency, np.float32),
        np.array(link.highest_sinr, np.float32),
        most_mw.astype(np.float32),
        link != SHANNON or bool(np.isfinite(most_mw).any()),
    )


@inlined
def worth(water: Water, direction: int, cell: int) -> float:
    """What a unit of ln(1 + SINR) on this link adds to the objective."""
    return water.weight[direction, cell] * water.efficiency[direction]  # type: ignore[no-any-return]


@inlined
def limit_price(net: Tiles, water: Water, direction: int, block: int, cell: int) -> Lanes:
    """What a milliwatt costs in budget and at the macro."""
    budget_price = water.budget_multiplier[direction, cell] * water.per_budget[direction, cell]
    return budget_price + load(water.macro_multiplier, block) * load(net.macro_load, block, cell)


@inlined
def open_level_mw(net: Tiles, water: Water, direction: int, block: int, cell: int) -> Lanes:
    """The level if nothing stopped it."""
    price = load(water.price, direction, block, cell) + limit_price(net, water, direction, block, cell)
    return worth(water, direction, cell) / price


@inlined
def ceiling_mw(water: Water, direction: int, block: int, cell: int) -> Lanes:
    """The most power that is both of use and possible."""
    useful_mw = load(water.depth_mw, direction, block, cell) * water.highest_sinr[direction]
    return lesser(useful_mw, spread(water.most_mw[cell]))


@inlined
def _fill(net: Tiles, water: Water, direction: int, block: int, cell: int) -> tuple[Lanes, Lanes]:
    """The power and the level. Newton's method takes a stopped level to be about to move, which damps its steps."""
    level, depth_mw = open_level_mw(net, water, direction, block, cell), load(water.depth_mw, direction, block, cell)
    power_mw = greater(level - depth_mw, spread(0.0))
    if water.has_ceilings:
        power_mw = lesser(power_mw, ceiling_mw(water, direction, block, cell))
        level = lesser(level, power_mw + depth_mw)
    return power_mw, level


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
                power_mw, level = _fill(net, water, direction, block, cell)
                part = where(power_mw > 0.0, level * unit, 0.0)
                used += power_mw * unit
                levels += part
                slope += part * part * (1 / worth(water, direction, cell))
        store(_newton(load(water.macro_multiplier, block), used, levels, slope), water.macro_multiplier, block)


@inlined
def step_budget_multipliers(net: Tiles, water: Water) -> None:
    for direction in range(2):
        for cell in range(net.gain.shape[1]):
            used = levels = slope = spread(0.0)
            unit = water.per_budget[direction, cell]
            for block in range(net.gain.shape[0]):
                power_mw, level = _fill(net, water, direction, block, cell)
                part = where(power_mw > 0.0, level * unit, 0.0)
                used += power_mw * unit
                levels += part
                slope += part * part
            spent, multiplier = total(used), water.budget_multiplier[direction, cell]
            if spent > 1 or multiplier > 2 * LEAST_MULTIPLIER:
                curve = total(slope) / worth(water, direction, cell)
                moved = _newton(spread(multiplier), spread(spent), spread(total(levels)), spread(curve))
                water.budget_multiplier[direction, cell] = total(moved) / WIDTH
