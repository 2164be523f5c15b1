"""Rounds of interference pricing.

A link with signal S against interference and noise J loses `weight * S / (J * (J + S))` nats for each further
milliwatt that it hears. A transmitter's price is that loss times its gain, summed over every link that it disturbs,
its own opposite direction included. Each round, every power steps towards the water-filling at its price.

A link at the highest useful SINR loses no rate to interference, only the power that makes up for it. That is as if its
weight were `its price * (power + J / gain)`, and its exposure is that over its real weight.
"""

import math

import numpy as np

from densecell.planning.joint.state import State
from densecell.planning.joint.weights import reweigh
from densecell.planning.kernels.compiled import inlined, kernel
from densecell.planning.kernels.lanes import Lanes, greater, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles, gain_in
from densecell.planning.kernels.waterfill import (
    Water,
    ceiling_mw,
    open_level_mw,
    step_budget_multipliers,
    step_macro_multipliers,
    worth,
)
from densecell.planning.problem import DOWN, UP

_NEGLIGIBLE = 1e-3  # a power is off if its SINR is under this, and so is its part of its budget and the macro target
_FADED_SINR = 0.03  # a power on its way to zero is off from here
_LOWEST_FALL = 0.4  # a step aims no lower than this part of the power, or cells that clash would all leave at once
_NO_RATE = 1e-6  # nats; keeps the logarithm of a silent cell's rate finite


@inlined
def _scale_into_limits(net: Tiles, water: Water, state: State) -> None:
    blocks, cells, _ = net.gain.shape
    for direction in range(2):
        for cell in range(cells):
            spent_mw = spread(0.0)
            for block in range(blocks):
                spent_mw += load(state.power_mw, direction, block, cell)
            spent = total(spent_mw) * water.per_budget[direction, cell]
            if spent > 1:
                for block in range(blocks):
                    store(load(state.power_mw, direction, block, cell) / spent, state.power_mw, direction, block, cell)
    for block in range(blocks):
        used = spread(0.0)
        for cell in range(cells):
            sent_mw = load(state.power_mw, 0, block, cell) + load(state.power_mw, 1, block, cell)
            used += sent_mw * load(net.macro_load, block, cell)
        scale = 1.0 / greater(used, spread(1.0))
        for cell in range(cells):
            up_mw, down_mw = load(state.power_mw, 0, block, cell) * scale, load(state.power_mw, 1, block, cell) * scale
            store(up_mw, state.power_mw, 0, block, cell)
            store(down_mw, state.power_mw, 1, block, cell)
            store(up_mw + down_mw, state.sent_mw, block, cell)
            store(spread(0.0), state.price, block, cell)


@inlined
def _reception(net: Tiles, state: State, direction: int, block: int, cell: int) -> tuple[Lanes, Lanes]:
    """A link's S and J."""
    echo_mw = load(state.power_mw, 1 - direction, block, cell) * load(net.self_gain, block, cell)
    signal_mw = load(state.power_mw, direction, block, cell) * load(net.gain, block, cell)
    return signal_mw, load(state.noise_mw, block, cell) + echo_mw


@inlined
def _measure(net: Tiles, water: Water, state: State) -> None:
    """Interference, rates and prices in one pass: a cell's gains are still in the cache when its losses are known."""
    for block in range(net.gain.shape[0]):
        for cell in range(net.gain.shape[1]):
            noise_mw = load(net.floor_mw, block, cell)
            for link in range(net.start[cell], net.start[cell + 1]):
                noise_mw += gain_in(net, block, link) * load(state.sent_mw, block, net.source[link])
            store(noise_mw, state.noise_mw, block, cell)
            loss = spread(0.0)
            for direction in range(2):
                signal_mw, against_mw = _reception(net, state, direction, block, cell)
                sinr = signal_mw / against_mw
                own_loss = sinr / (signal_mw + against_mw) * worth(water, direction, cell)
                if state.capped:
                    own_loss = own_loss * load(state.exposure, direction, block, cell)
                    sinr = lesser(sinr, spread(water.highest_sinr[direction]))
                loss += own_loss
                store(log1p(sinr) * water.efficiency[direction], state.nats, direction, block, cell)
            for link in range(net.start[cell], net.start[cell + 1]):
                other = net.source[link]
                price = load(state.price, block, other) + load(net.cross_gain, block, link) * loss
                store(price, state.price, block, other)


@inlined
def _keep_if_best(state: State) -> None:
    blocks, cells, _ = state.sent_mw.shape
    met = value = 0.0
    for cell in range(cells):
        up_nats = down_nats = spread(0.0)
        for block in range(blocks):
            up_nats += load(state.nats, 0, block, cell)
            down_nats += load(state.nats, 1, block, cell)
        up, down = total(up_nats), total(down_nats)
        state.rate[UP, cell], state.rate[DOWN, cell] = up, down
        met += (up >= state.minimum[UP, cell]) & (down >= state.minimum[DOWN, cell])
        value += state.users[cell] * math.log(up + down + _NO_RATE) if state.fair else up + down
    if met > state.best_score[0] or (met == state.best_score[0] and value > state.best_score[1]):
        state.best_score[0], state.best_score[1] = met, value
        for direction in range(2):
            for block in range(blocks):
                for cell in range(cells):
                    store(load(state.power_mw, direction, block, cell), state.best_mw, direction, block, cell)


@inlined
def _prepare_water(net: Tiles, water: Water, state: State) -> None:
    """Each link's price and depth. A half-duplex cell keeps its direction, and opens an idle subchannel one way."""
    for block in range(net.gain.shape[0]):
        for cell in range(net.gain.shape[1]):
            opens = UP if worth(water, UP, cell) > worth(water, DOWN, cell) and net.budget_mw[UP, cell] > 0 else DOWN
            for direction in range(2):
                signal_mw, against_mw = _reception(net, state, direction, block, cell)
                loss = signal_mw / against_mw / (signal_mw + against_mw) * worth(water, direction, cell)
                if state.capped:  # a direction that is off pays in full, or it would keep coming back
                    both = load(state.power_mw, 1 - direction, block, cell) > 0.0
                    loss = loss * where(both, load(state.exposure, direction, block, cell), 1.0)
                price = load(state.price, block, cell) + loss * load(net.self_gain, block, cell)
                store(price, water.price, 1 - direction, block, cell)
                allowed = load(net.usable, block, cell) * (net.budget_mw[direction, cell] > 0)
                if state.half_duplex[cell]:
                    own = where(load(state.power_mw, direction, block, cell) > 0.0, allowed, 0.0)
                    allowed = where(load(state.sent_mw, block, cell) > 0.0, own, allowed * (direction == opens))
                depth_mw = where(allowed > 0.0, against_mw / load(net.gain, block, cell), np.inf)
                store(depth_mw, water.depth_mw, direction, block, cell)


@inlined
def _move(net: Tiles, water: Water, state: State, step: float) -> None:
    for direction in range(2):
        for block in range(net.gain.shape[0]):
            for cell in range(net.gain.shape[1]):
                depth_mw = load(water.depth_mw, direction, block, cell)
                level_mw = open_level_mw(net, water, direction, block, cell)
                wanted_mw = level_mw - depth_mw
                power_mw = load(state.power_mw, direction, block, cell)
                power_mw += (greater(wanted_mw, power_mw * _LOWEST_FALL) - power_mw) * step
                if water.has_ceilings:
                    top_mw = ceiling_mw(water, direction, block, cell)
                    if state.capped:
                        exposure = lesser((top_mw + depth_mw) / level_mw, spread(1.0))
                        exposure = where(top_mw < water.most_mw[cell], exposure, 1.0)
                        store(exposure, state.exposure, direction, block, cell)
                    power_mw = lesser(power_mw, top_mw)
                per_limit = greater(load(net.macro_load, block, cell), spread(water.per_budget[direction, cell]))
                counts = (power_mw > _NEGLIGIBLE * depth_mw) | (power_mw * per_limit > _NEGLIGIBLE)
                matters = (counts & (wanted_mw > 0.0)) | (power_mw > _FADED_SINR * depth_mw)
                store(where(matters, power_mw, 0.0), state.power_mw, direction, block, cell)


@kernel
def climb(net: Tiles, water: Water, state: State, rounds: int, step: float, warm_up: int, adapt: bool) -> None:
    """Run rounds, and leave the state's rates and prices true of its powers.

    With `warm_up`, the powers are new: they are measured first, and the multipliers take that many extra steps.
    `adapt` lets the weights follow the rates.
    """
    for done in range(-1 if warm_up else 0, rounds):
        if done >= 0:
            _prepare_water(net, water, state)
            for _ in range(1 + (warm_up if done == 0 else 0)):
                step_budget_multipliers(net, water)
                step_macro_multipliers(net, water)
            _move(net, water, state, step)
            if adapt:
                reweigh(water, state)
        _scale_into_limits(net, water, state)
        _measure(net, water, state)
        _keep_if_best(state)
