"""What a cell's power costs its neighbours, and telling them when it changes."""

import numpy as np

from densecell.planning.joint.turns.board import BEND, HARM, SURVEYED, Board, Desk
from densecell.planning.kernels.compiled import inlined
from densecell.planning.kernels.lanes import Lanes, greater, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles, gain_out, prefetch_gains_out
from densecell.planning.problem import DOWN, UP

_LEAST_BEND, _MOST_BEND = 0.05, 20.0


@inlined
def useful(sinr: Lanes, least_sinr: float, highest_sinr: Lanes) -> Lanes:
    return where(sinr >= least_sinr, lesser(sinr, highest_sinr), 0.0)


@inlined
def survey(net: Tiles, board: Board, desk: Desk, block: int, cell: int) -> None:
    """The exact harm of the SURVEYED power, and its slope. One pass over the links then serves every offer."""
    sent_mw = load(board.power_mw, UP, block, cell) + load(board.power_mw, DOWN, block, cell)
    surveyed_mw = load(desk.rows, SURVEYED, block)
    harm = slope = spread(0.0)
    for link in range(net.start[cell], net.start[cell + 1]):
        other, gain = net.source[link], gain_out(net, block, link)
        rest_mw = greater(spread(load(board.heard_mw, block, other) - gain * sent_mw), spread(0.0))
        rest_mw += load(net.floor_mw, block, other)
        added_mw = gain * surveyed_mw
        for direction in range(0 if board.budget_mw[UP, other] > 0 else 1, 2):
            signal_mw = load(board.power_mw, direction, block, other) * load(net.gain, block, other)
            noise_mw = rest_mw + load(board.power_mw, 1 - direction, block, other) * load(net.self_gain, block, other)
            # A link with less than full exposure will make up for interference with power, so it has no cap here.
            exposure = load(board.exposure, direction, block, other)
            least, highest = board.curve[1, direction], where(exposure < 1.0, np.inf, board.curve[2, direction])
            per_mw = 1.0 / (noise_mw + added_mw)
            before, after = useful(signal_mw / noise_mw, least, highest), useful(signal_mw * per_mw, least, highest)
            stake = exposure * (board.weight[direction, other] * board.curve[0, direction])
            per_rate = 1.0 / (1.0 + after)
            harm += stake * log1p(greater(before - after, spread(0.0)) * per_rate)
            slope += where(after < highest, stake * (after * per_rate) * (added_mw * per_mw), 0.0)
    harm = greater(harm, slope * (1 / _MOST_BEND))
    store(harm, desk.rows, HARM, block)
    store(greater(slope / (harm + 1e-30), spread(_LEAST_BEND)), desk.rows, BEND, block)
    prefetch_gains_out(net, (block + 1) % len(net.gain), cell + (block + 1) // len(net.gain))


@inlined
def harm_of(desk: Desk, block: int, sent_mw: Lanes) -> Lanes:
    """A curve through zero and the surveyed point, with the slope there; from there on, its tangent."""
    part, bend = sent_mw / load(desk.rows, SURVEYED, block), load(desk.rows, BEND, block)
    curve = where(part < 1.0, part / (bend + (1.0 - bend) * part), 1.0 + bend * (part - 1.0))
    return load(desk.rows, HARM, block) * curve


@inlined
def harm_per_mw(desk: Desk, block: int, sent_mw: Lanes) -> Lanes:
    surveyed_mw, bend = load(desk.rows, SURVEYED, block), load(desk.rows, BEND, block)
    below = bend + (1.0 - bend) * lesser(sent_mw / surveyed_mw, spread(1.0))
    return load(desk.rows, HARM, block) * bend / (below * below * surveyed_mw)


@inlined
def transmit(net: Tiles, board: Board, block: int, cell: int, before_mw: Lanes, after_mw: Lanes) -> None:
    """The cell's power, both ways together, has changed."""
    if total(where((before_mw < after_mw) | (before_mw > after_mw), 1.0, 0.0)) > 0:
        for link in range(net.start[cell], net.start[cell + 1]):
            other, gain = net.source[link], gain_out(net, block, link)
            store(load(board.heard_mw, block, other) - gain * before_mw + gain * after_mw, board.heard_mw, block, other)
