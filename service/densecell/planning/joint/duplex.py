"""Which way a cell uses a subchannel.

Other cells and the macro hear only the sum of a cell's two powers, and both directions share one gain. So a cell can
move power between its directions, as is done here, without touching anyone else's rate.
"""

from densecell.planning.compiled import inlined, kernel
from densecell.planning.joint.state import State
from densecell.planning.lanes import WIDTH, load, log1p, spread, store, total, where
from densecell.planning.problem import DOWN, UP
from densecell.planning.tiles import Tiles

_NEEDIER = 1.2  # a boost this many times the other direction's asks for more subchannels


@inlined
def _drop_to_one_way(net: Tiles, state: State, cell: int) -> float:
    """Put both powers into one direction where that carries more. Returns how many subchannels are now one-way."""
    kept = UP if net.budget_mw[UP, cell] > net.budget_mw[DOWN, cell] else DOWN
    one_way = spread(0.0)
    for block in range(len(net.gain)):
        sent_mw = load(state.sent_mw, block, cell)
        alone = log1p(sent_mw * load(net.gain, block, cell) / load(state.noise_mw, block, cell))
        kept_mw, other_mw = load(state.power_mw, kept, block, cell), load(state.power_mw, 1 - kept, block, cell)
        kept_nats, other_nats = load(state.nats, kept, block, cell), load(state.nats, 1 - kept, block, cell)
        both = kept_nats + other_nats
        drop = (kept_mw > 0.0) & (other_mw > 0.0) & (alone > (both * 0.0 - 1.0 if state.half_duplex[cell] else both))
        store(where(drop, sent_mw, kept_mw), state.power_mw, kept, block, cell)
        store(where(drop, 0.0, other_mw), state.power_mw, 1 - kept, block, cell)
        store(where(drop, alone, kept_nats), state.nats, kept, block, cell)
        store(where(drop, 0.0, other_nats), state.nats, 1 - kept, block, cell)
        one_way += where(drop | ((sent_mw > 0.0) & ((kept_mw <= 0.0) | (other_mw <= 0.0))), 1.0, 0.0)
    return total(one_way)


@inlined
def _tally(state: State, direction: int, cell: int) -> tuple[float, float]:
    """A link's rate, and the number of subchannels that it sends on."""
    nats = count = spread(0.0)
    for block in range(len(state.sent_mw)):
        nats += load(state.nats, direction, block, cell)
        count += where(load(state.power_mw, direction, block, cell) > 0.0, 1.0, 0.0)
    return total(nats), total(count)


@inlined
def _hand_over(net: Tiles, state: State, cell: int, giver: int) -> None:
    """Turn one-way subchannels round: for the other direction's minimum first, then in proportion to the budgets."""
    taker = 1 - giver
    (giver_nats, giver_count), (taker_nats, taker_count) = _tally(state, giver, cell), _tally(state, taker, cell)
    giver_goal, taker_goal = state.goal[giver, cell], state.goal[taker, cell]
    pressed = state.boost[taker, cell] > _NEEDIER * state.boost[giver, cell]
    free = state.boost[giver, cell] <= state.boost[taker, cell]
    for block in range(len(net.gain)):
        for lane in range(WIDTH):
            short = taker_nats < taker_goal
            thin = (taker_count + 0.5) * net.budget_mw[giver, cell] < (giver_count - 0.5) * net.budget_mw[taker, cell]
            if not (short or pressed or (thin and free)):
                return
            nats = state.nats[giver, block, cell, lane]
            if nats == 0 or state.power_mw[taker, block, cell, lane] > 0:
                continue
            left = giver_nats - nats
            if left >= giver_goal or (short and left * taker_goal > taker_nats * giver_goal):
                state.power_mw[taker, block, cell, lane] = state.sent_mw[block, cell, lane]
                state.power_mw[giver, block, cell, lane] = 0
                state.nats[taker, block, cell, lane], state.nats[giver, block, cell, lane] = nats, 0
                giver_nats, giver_count, taker_nats, taker_count = (
                    left,
                    giver_count - 1,
                    taker_nats + nats,
                    taker_count + 1,
                )
                pressed = False


@kernel
def choose_directions(net: Tiles, state: State) -> None:
    """Needs the rates of the present powers, and may leave a direction over its budget."""
    for cell in range(net.gain.shape[1]):
        if net.budget_mw[UP, cell] > 0 and _drop_to_one_way(net, state, cell) > 0:
            for giver in range(2):
                _hand_over(net, state, cell, giver)
