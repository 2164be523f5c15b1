"""One turn for each of some cells."""

import numpy as np

from densecell.planning.joint.turns import board as row
from densecell.planning.joint.turns.board import CLEARANCE, Board, Choice, Desk, Side
from densecell.planning.joint.turns.choices import choose
from densecell.planning.joint.turns.neighbors import survey, transmit, useful
from densecell.planning.joint.turns.offers import highest
from densecell.planning.kernels.compiled import called, inlined, kernel
from densecell.planning.kernels.lanes import Lanes, greater, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles
from densecell.planning.problem import BLOCK, DOWN, FREE, UP, Indices, Singles

# How a sweep treats the macro target.
PRICED = 0  # it may be exceeded a little, at a rising price
LENIENT = 1  # cells give up any excess, but for those that would then be short or, under fairness, silent
STRICT = 2  # every cell gives up its part, so that a sweep of all cells ends within it
_OVERDRAWN = 3  # for a silent cell's second try: it may need a whole share at once

MAX_BOOST = 200.0
_BOOST_RISE, _BOOST_FALL = 1.25, 0.95
_BONUS = 2.0  # times its boosted weight: what a link's own nats are worth to it while it is under its goal
_POOREST = 1e-3  # of a fair rate; bounds the weight of a silent cell
_FIRST_SINR = 3.0  # where a silent link starts to look
_TARGET = 1 - CLEARANCE
_OVERDRAFT = 1.1  # of the macro target; with more, cells crowd from one subchannel to the next


@called
def _measure(net: Tiles, board: Board, cell: int) -> None:
    """The cell's rates, and its weights from them."""
    for direction in range(2):
        nats = spread(0.0)
        for block in range(len(net.gain)):
            noise_mw = greater(spread(load(board.heard_mw, block, cell)), spread(0.0)) + load(net.floor_mw, block, cell)
            noise_mw += load(board.power_mw, 1 - direction, block, cell) * load(net.self_gain, block, cell)
            sinr = load(board.power_mw, direction, block, cell) * load(net.gain, block, cell) / noise_mw
            nats += log1p(useful(sinr, board.curve[1, direction], spread(board.curve[2, direction])))
        board.rate[direction, cell] = total(nats) * board.curve[0, direction]
    scale = board.fair_scale[cell]
    weight = scale / (board.rate[UP, cell] + board.rate[DOWN, cell] + _POOREST * scale) if scale > 0 else 1.0
    for direction in range(2):
        board.weight[direction, cell] = weight + board.boost[direction, cell] - 1


@inlined
def _felt_mw(desk: Desk, block: int, control_mw: float) -> Lanes:
    return load(desk.rows, UP, block) + greater(load(desk.rows, DOWN, block), spread(control_mw))


@called
def _fetch(net: Tiles, board: Board, desk: Desk, cell: int, mode: int) -> float:
    """Lay out the cell's powers, gains, prices and room. Returns its power for wideband control, if it has that."""
    rows = desk.rows
    for block in range(len(net.gain)):
        for direction in range(2):
            store(load(board.power_mw, direction, block, cell), rows, direction, block)
            store(load(board.exposure, direction, block, cell), rows, row.EXPOSURE + direction, block)
    control_mw = highest(desk, DOWN) if board.wideband[cell] else 0.0
    for block in range(len(net.gain)):
        heard_mw = greater(spread(load(board.heard_mw, block, cell)), spread(0.0))
        store(heard_mw + load(net.floor_mw, block, cell), rows, row.NOISE, block)
        store(load(net.gain, block, cell), rows, row.GAIN, block)
        store(load(net.self_gain, block, cell), rows, row.SELF_GAIN, block)
        store(load(net.usable, block, cell), rows, row.USABLE, block)
        unit, now, first = load(net.macro_load, block, cell), load(board.load, 0, block), load(board.load, 1, block)
        # The price follows the load within a sweep too, or all cells would move to the same cheap subchannels.
        price = load(board.macro_multiplier, block) * greater(spread(1.0 + (now - first)), spread(0.25))
        price += greater(spread(now - 1.0), spread(0.0)) * board.least_price
        store(price * unit, rows, row.MACRO_PRICE, block)
        allowed_mw, felt_mw = _TARGET / (unit + 1e-37), _felt_mw(desk, block, control_mw)
        if mode == PRICED:
            allowed_mw = lesser(allowed_mw, felt_mw + greater(spread(_OVERDRAFT - now), spread(0.0)) / (unit + 1e-37))
        elif mode != _OVERDRAWN:
            cut = _TARGET / greater(spread(first), spread(_TARGET))
            allowed_mw = greater(
                felt_mw + spread(_TARGET - now) / (unit + 1e-37), felt_mw * (cut if mode == STRICT else cut * cut)
            )
        store(allowed_mw, rows, row.ALLOWED, block)
    return control_mw


@inlined
def _choose_surveyed(board: Board, desk: Desk, cell: int) -> float:
    """Fill SURVEYED with the power that the cell is likeliest to send. Returns the downlink's level, or a first one."""
    flat, least_mw = desk.flat, board.range_mw[0, cell]
    top_mw = min(board.range_mw[1, cell], max(board.budget_mw[UP, cell], board.budget_mw[DOWN, cell]))
    count, sent_mw, first_level_mw = 0, 0.0, top_mw
    for n in range(len(desk.order)):
        first_mw = min(_FIRST_SINR * flat[row.NOISE, n] / flat[row.GAIN, n], flat[row.ALLOWED, n], top_mw)
        flat[row.SURVEYED, n] = first_mw = max(first_mw, least_mw, 1e-30)
        if flat[row.USABLE, n] > 0:
            first_level_mw = min(first_level_mw, _FIRST_SINR * flat[row.NOISE, n] / flat[row.GAIN, n])
        count, sent_mw = count + (flat[DOWN, n] > 0), sent_mw + flat[DOWN, n]
    level_mw = max(sent_mw / count if count else min(first_level_mw, highest(desk, row.ALLOWED)), least_mw, 1e-30)
    for n in range(len(desk.order)):
        both_mw = flat[UP, n] + (flat[DOWN, n] if board.shape[cell] == FREE else level_mw)
        if board.half_duplex[cell]:
            both_mw = max(flat[UP, n], both_mw - flat[UP, n])
        if both_mw > 0:
            flat[row.SURVEYED, n] = both_mw
    return level_mw


@inlined
def _side(board: Board, direction: int, cell: int) -> Side:
    curve, weight = board.curve, np.float64(board.weight[direction, cell])
    efficiency, least, most = (
        np.float64(curve[0, direction]),
        np.float64(curve[1, direction]),
        np.float64(curve[2, direction]),
    )
    return Side(efficiency, least, most, weight, board.goal[direction, cell], _BONUS * board.boost[direction, cell])


@inlined
def _decide(board: Board, desk: Desk, cell: int, level_mw: float, step: float) -> tuple[bool, bool]:
    """Choose the uplink, then the downlink, which so ends in shape. Is the cell left short, or unfairly silent?"""
    served, short = False, False
    for direction in range(0 if board.budget_mw[UP, cell] > 0 else 1, 2):
        choice = Choice(
            direction,
            board.shape[cell] if direction == DOWN else FREE,
            _side(board, direction, cell),
            _side(board, 1 - direction, cell),
            board.budget_mw[direction, cell],
            board.range_mw[0, cell],
            board.range_mw[1, cell],
            board.half_duplex[cell],
            board.wideband[cell],
            direction == UP and board.shape[cell] == BLOCK and board.half_duplex[cell],
            board.fair_scale[cell],
        )
        nats = choose(desk, choice, level_mw, step)
        served |= nats > 0
        short |= nats < min(board.goal[direction, cell], board.minimum[direction, cell])
    return short, board.fair_scale[cell] > 0 and not served


@called
def _send(net: Tiles, board: Board, desk: Desk, cell: int, control_before_mw: float) -> None:
    rows, control_mw = desk.rows, highest(desk, DOWN) if board.wideband[cell] else 0.0
    for block in range(len(net.gain)):
        up_mw, down_mw = load(board.power_mw, UP, block, cell), load(board.power_mw, DOWN, block, cell)
        transmit(net, board, block, cell, up_mw + down_mw, load(rows, UP, block) + load(rows, DOWN, block))
        unit, felt_mw = load(net.macro_load, block, cell), up_mw + greater(down_mw, spread(control_before_mw))
        store(
            load(board.load, 0, block) - unit * felt_mw + unit * _felt_mw(desk, block, control_mw), board.load, 0, block
        )
        for direction in range(2):
            store(load(rows, direction, block), board.power_mw, direction, block, cell)
            store(load(rows, row.EXPOSURE + direction, block), board.exposure, direction, block, cell)


@inlined
def _turn(net: Tiles, board: Board, desk: Desk, cell: int, mode: int, step: float) -> None:
    _measure(net, board, cell)
    for direction in range(2):
        rate, goal, boost = board.rate[direction, cell], board.goal[direction, cell], board.boost[direction, cell]
        change = (
            _BOOST_RISE if rate < min(goal, board.minimum[direction, cell]) else _BOOST_FALL if rate > goal else 1.0
        )
        board.boost[direction, cell] = min(max(boost * change, 1.0), MAX_BOOST)
        board.weight[direction, cell] += board.boost[direction, cell] - boost
    control_mw = 0.0
    for _ in range(2 if mode == LENIENT else 1):
        control_mw = _fetch(net, board, desk, cell, mode)
        level_mw = _choose_surveyed(board, desk, cell)
        for block in range(len(net.gain)):
            survey(net, board, desk, block, cell)
        short, silent = _decide(board, desk, cell, level_mw, step)
        if not (short or silent):
            break
        mode = _OVERDRAWN if silent else PRICED
    _send(net, board, desk, cell, control_mw)
    _measure(net, board, cell)


@kernel
def sweep(net: Tiles, board: Board, desk: Desk, cells: Indices, mode: int, step: float, wanted_mw: Singles) -> None:
    """Give these cells a turn each, and leave all rates true. `step` is the ratio between the levels that they try.

    If `wanted_mw` is not empty, all cells first change to those powers, whatever their shapes.
    """
    blocks, count, _ = net.gain.shape
    if len(wanted_mw):
        for cell in range(count):
            control_mw = _fetch(net, board, desk, cell, mode)
            for block in range(blocks):
                for direction in range(2):
                    store(load(wanted_mw, direction, block, cell), desk.rows, direction, block)
            _send(net, board, desk, cell, control_mw)
        for cell in range(count):
            _measure(net, board, cell)
    for block in range(blocks):
        store(load(board.load, 0, block), board.load, 1, block)
    for turn in range(len(cells)):
        _turn(net, board, desk, cells[turn], mode, step)
    for block in range(blocks):
        now = spread(load(board.load, 0, block))
        multiplier = load(board.macro_multiplier, block) * lesser(greater(now, spread(0.5)), spread(2.0))
        store(
            greater(multiplier + where(now > 1.0, (now - 1.0) * board.least_price, 0.0), spread(1e-12)),
            board.macro_multiplier,
            block,
        )
    for cell in range(count):
        _measure(net, board, cell)
