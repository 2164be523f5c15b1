"""Which way a cell uses a subchannel.

Other cells and the macro hear only the sum of a cell's two powers, and both directions share one gain. So turning a
one-way subchannel round changes nobody else's rate. Pricing cannot find such jumps, since it moves powers gradually.
Under a link model the two directions carry different rates at the same SINR, so a turn changes the cell's own.
"""

import math

from densecell.planning.joint.state import State
from densecell.planning.kernels.compiled import inlined, kernel
from densecell.planning.kernels.lanes import WIDTH, greater, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles
from densecell.planning.kernels.waterfill import Water, limit_price
from densecell.planning.problem import DOWN, UP

_NEEDIER = 1.2  # a boost this many times the other direction's asks for more subchannels
_NEXT = 0.37  # at high SINR, the next subchannel is worth most to the direction with the most budget / (held + this)
_MUCH_LARGER = 10.0  # an uplink budget this many times the downlink's makes up for its lower efficiency
_SPENT = 0.9  # of a budget


@inlined
def _drop_to_one_way(net: Tiles, water: Water, state: State, cell: int) -> tuple[float, float]:
    """Send one way where that is worth more at the present prices. Counts those, and all one-way subchannels."""
    kept = UP if net.budget_mw[UP, cell] > net.budget_mw[DOWN, cell] else DOWN
    if state.capped:
        kept = DOWN if net.budget_mw[UP, cell] < _MUCH_LARGER * net.budget_mw[DOWN, cell] else UP
    efficiency, highest_sinr = water.efficiency[kept], water.highest_sinr[kept]
    even_mw = spread(net.budget_mw[kept, cell] / (len(net.gain) * WIDTH))
    weight = min(water.weight[UP, cell], water.weight[DOWN, cell]) * efficiency
    dropped = one_way = spread(0.0)
    for block in range(len(net.gain)):
        kept_mw, other_mw = load(state.power_mw, kept, block, cell), load(state.power_mw, 1 - kept, block, cell)
        kept_nats, other_nats = load(state.nats, kept, block, cell), load(state.nats, 1 - kept, block, cell)
        # Without its own echo a link can use more power than both did together.
        sent_mw, depth_mw = kept_mw + other_mw, load(state.noise_mw, block, cell) / load(net.gain, block, cell)
        level_mw = weight / (load(state.price, block, cell) + limit_price(net, water, kept, block, cell))
        alone_mw = greater(sent_mw, lesser(level_mw - depth_mw, even_mw))
        alone_mw = lesser(alone_mw, lesser(depth_mw * highest_sinr, spread(water.most_mw[cell])))
        alone = log1p(alone_mw / depth_mw) * efficiency
        profit = alone - (alone_mw - sent_mw) / level_mw * efficiency
        drop = (kept_mw > 0.0) & (other_mw > 0.0) & (profit > kept_nats + other_nats)
        store(where(drop, alone_mw, sent_mw), state.sent_mw, block, cell)
        store(where(drop, alone_mw, kept_mw), state.power_mw, kept, block, cell)
        store(where(drop, 0.0, other_mw), state.power_mw, 1 - kept, block, cell)
        store(where(drop, alone, kept_nats), state.nats, kept, block, cell)
        store(where(drop, 0.0, other_nats), state.nats, 1 - kept, block, cell)
        dropped += where(drop, 1.0, 0.0)
        one_way += where(drop | ((sent_mw > 0.0) & ((kept_mw <= 0.0) | (other_mw <= 0.0))), 1.0, 0.0)
    return total(dropped), total(one_way)


@inlined
def _tally(state: State, direction: int, cell: int) -> tuple[float, float]:
    """A link's rate, and the number of subchannels that it sends on."""
    nats = count = spread(0.0)
    for block in range(len(state.sent_mw)):
        nats += load(state.nats, direction, block, cell)
        count += where(load(state.power_mw, direction, block, cell) > 0.0, 1.0, 0.0)
    return total(nats), total(count)


@inlined
def _spread_nats(
    net: Tiles, water: Water, direction: int, cell: int, count: float, top_mw: float, depth_mw: float
) -> float:
    """A link's rate on so many equal subchannels, each with its part of the budget but no more than `top_mw`."""
    sinr = min(net.budget_mw[direction, cell] / max(count, 1.0), top_mw) / depth_mw
    return float(count * water.efficiency[direction] * math.log1p(min(sinr, water.highest_sinr[direction])))


@inlined
def _hand_over(net: Tiles, water: Water, state: State, cell: int, giver: int) -> None:
    """Turn one-way subchannels round: for the other direction's minimum first, then in proportion to the budgets."""
    taker = 1 - giver
    (giver_nats, giver_count), (taker_nats, taker_count) = _tally(state, giver, cell), _tally(state, taker, cell)
    giver_goal, taker_goal = state.goal[giver, cell], state.goal[taker, cell]
    giver_mw, taker_mw = net.budget_mw[giver, cell], net.budget_mw[taker, cell]
    pressed = state.boost[taker, cell] > _NEEDIER * state.boost[giver, cell]
    free = state.boost[giver, cell] <= state.boost[taker, cell]
    for block in range(len(net.gain)):
        for lane in range(WIDTH):
            short = taker_nats < taker_goal
            nats, sent_mw = state.nats[giver, block, cell, lane], state.sent_mw[block, cell, lane]
            if nats == 0 or state.power_mw[taker, block, cell, lane] > 0:
                continue
            turned, thin = nats, (taker_count + _NEXT) * giver_mw < (giver_count - 1 + _NEXT) * taker_mw
            if state.capped:
                depth_mw = state.noise_mw[block, cell, lane] / net.gain[block, cell, lane]
                turned = water.efficiency[taker] * math.log1p(min(sent_mw / depth_mw, water.highest_sinr[taker]))
                top_mw = sent_mw * (4.0 if sent_mw * giver_count > _SPENT * giver_mw else 1.0)
                more = 0.0
                for side, count in ((taker, taker_count + 1), (giver, giver_count)):
                    last = _spread_nats(net, water, side, cell, count, top_mw, depth_mw)
                    last -= _spread_nats(net, water, side, cell, count - 1, top_mw, depth_mw)
                    more += last if side == taker else -last
                thin = more > 0
            if not (short or pressed or (thin and free)):
                return
            left = giver_nats - nats
            if left >= giver_goal or (short and left * taker_goal > taker_nats * giver_goal):
                state.power_mw[taker, block, cell, lane], state.power_mw[giver, block, cell, lane] = sent_mw, 0
                state.nats[taker, block, cell, lane], state.nats[giver, block, cell, lane] = turned, 0
                giver_nats, giver_count = left, giver_count - 1
                taker_nats, taker_count = taker_nats + turned, taker_count + 1
                pressed = False


@kernel
def choose_directions(net: Tiles, water: Water, state: State) -> float:
    """Returns how often it dropped a direction. Needs the present rates, and may leave a link over its budget."""
    drops = 0.0
    for cell in range(net.gain.shape[1]):
        if net.budget_mw[UP, cell] > 0:
            dropped, one_way = _drop_to_one_way(net, water, state, cell)
            drops += dropped
            for giver in range(2 if one_way else 0):
                _hand_over(net, water, state, cell, giver)
    return drops
