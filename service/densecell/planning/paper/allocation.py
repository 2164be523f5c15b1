"""Algorithm 1: which cells use which subchannels, problem (12).

A cell takes a subchannel where the rate that it adds, (13), exceeds the rate that it takes from the others, (14).
Unlike the printed version, step 1 spreads a budget over all subchannels and repeats sub-step c, and step 2 adds the
least harmful subchannel first and leaves a cell alone if its minimum is out of reach.

A half-duplex cell counts here as one link with both budgets and both minimums; `equal_powers` picks its directions.
"""

from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.compiled import inlined, kernel
from densecell.planning.kernels.lanes import WIDTH, Lanes, greater, lesser, load, log1p, spread, store, total, where
from densecell.planning.kernels.tiles import Tiles, gain_out, prefetch_gains_out, tile, tiles_of, untile, zeros
from densecell.planning.problem import DOWN, SHANNON, UP, Flags, Floats, Indices, Problem, Singles, as_one_link
from densecell.planning.rates import evaluate

MAX_SWEEPS = 30  # each change raises the sum rate, so sub-step c ends; a handful of sweeps is usual
_LARGEST_RATIO = 1e37  # near the top of float32


class _Air(NamedTuple):
    """What is being sent, and what each cell hears of it."""

    power_mw: Singles  # [direction] of tiles
    heard_mw: Floats  # a tile in float64, so that taking a loud neighbour out again leaves the quiet ones


def _silence(net: Tiles) -> _Air:
    return _Air(zeros((2, *net.gain.shape)), zeros(net.gain.shape, np.float64))


@inlined
def _transmit(net: Tiles, air: _Air, block: int, cell: int, up_mw: Lanes, down_mw: Lanes) -> None:
    before_mw = load(air.power_mw, 0, block, cell) + load(air.power_mw, 1, block, cell)
    after_mw = up_mw + down_mw
    store(up_mw, air.power_mw, 0, block, cell)
    store(down_mw, air.power_mw, 1, block, cell)
    for link in range(net.start[cell], net.start[cell + 1]):
        other, gain = net.source[link], gain_out(net, block, link)
        store(load(air.heard_mw, block, other) - gain * before_mw + gain * after_mw, air.heard_mw, block, other)


@inlined
def _own_nats(net: Tiles, air: _Air, block: int, cell: int, own_mw: Lanes, opposite_mw: Lanes) -> Lanes:
    """(10) or (11)."""
    noise_mw = greater(spread(load(air.heard_mw, block, cell)), spread(0.0)) + load(net.floor_mw, block, cell)
    return log1p(own_mw * load(net.gain, block, cell) / (noise_mw + opposite_mw * load(net.self_gain, block, cell)))


@inlined
def _merit(net: Tiles, air: _Air, block: int, cell: int, up_mw: Lanes, down_mw: Lanes) -> Lanes:
    """(13) less (14), in nats. (14) is gathered as a product less one, which needs just one logarithm."""
    now_mw = load(air.power_mw, 0, block, cell) + load(air.power_mw, 1, block, cell)
    harm = spread(0.0)
    for link in range(net.start[cell], net.start[cell + 1]):
        other, gain = net.source[link], gain_out(net, block, link)
        rest_mw = greater(spread(load(air.heard_mw, block, other) - gain * now_mw), spread(0.0))
        rest_mw += load(net.floor_mw, block, other)
        added_mw = gain * (up_mw + down_mw)
        for direction in range(2):
            signal_mw = load(air.power_mw, direction, block, other) * load(net.gain, block, other)
            noise_mw = rest_mw + load(air.power_mw, 1 - direction, block, other) * load(net.self_gain, block, other)
            loss = signal_mw / (signal_mw + noise_mw + added_mw) * (added_mw / noise_mw)
            harm = lesser(harm * (1.0 + loss) + loss, spread(_LARGEST_RATIO))
    added = _own_nats(net, air, block, cell, up_mw, down_mw) + _own_nats(net, air, block, cell, down_mw, up_mw)
    return added - log1p(harm)


@kernel
def _switch_on(net: Tiles, air: _Air, offer_mw: Floats, held: Singles) -> None:
    for block in range(held.shape[0]):
        for cell in range(held.shape[1]):
            prefetch_gains_out(net, block, cell + 1)
            on = load(held, block, cell)
            _transmit(net, air, block, cell, on * offer_mw[UP, cell], on * offer_mw[DOWN, cell])


@kernel
def _judge(
    net: Tiles, air: _Air, offer_mw: Floats, turns: Indices, asked: Singles, worthwhile: Singles, sweeps: int
) -> None:
    """Mark where the asked cells would raise the sum rate. With sweeps, act on each verdict until none changes."""
    for block in range(asked.shape[0]):
        for _ in range(max(sweeps, 1)):
            changed = False
            for turn in range(len(turns)):
                cell, following = turns[turn], turns[min(turn + 1, len(turns) - 1)]
                if total(load(asked, block, following)) > 0:
                    prefetch_gains_out(net, block, following)
                ask = load(asked, block, cell)
                if total(ask) == 0:
                    continue
                up_mw, down_mw = spread(offer_mw[UP, cell]), spread(offer_mw[DOWN, cell])
                before = load(worthwhile, block, cell)
                on = where(ask > 0.0, where(_merit(net, air, block, cell, up_mw, down_mw) > 0.0, 1.0, 0.0), before)
                store(on, worthwhile, block, cell)
                if sweeps and total((on - before) * (on - before)) > 0:
                    _transmit(net, air, block, cell, on * up_mw, on * down_mw)
                    changed = True
            if not changed:
                break


@inlined
def _reaches(net: Tiles, air: _Air, cell: int, held: Singles, up_mw: float, down_mw: float, goal: Floats) -> bool:
    up_nats = down_nats = spread(0.0)
    for block in range(len(held)):
        on = load(held, block, cell)
        up_nats += _own_nats(net, air, block, cell, on * up_mw, on * down_mw)
        down_nats += _own_nats(net, air, block, cell, on * down_mw, on * up_mw)
    return bool(total(up_nats) >= goal[UP, cell] and total(down_nats) >= goal[DOWN, cell])


@inlined
def _take_best(merit: Singles, held: Singles, cell: int) -> bool:
    best, best_block, best_lane = -np.inf, 0, 0
    for block in range(len(merit)):
        for lane in range(WIDTH):
            if merit[block, lane] > best and held[block, cell, lane] == 0:
                best, best_block, best_lane = merit[block, lane], block, lane
    if best > -np.inf:
        held[best_block, cell, best_lane] = 1
    return best > -np.inf


@kernel
def _top_up(net: Tiles, air: _Air, budget_mw: Floats, goal: Floats, held: Singles, merit: Singles) -> None:
    """Step 2. A cell's own choices do not change what it hears, so nothing is sent until they are known to suffice."""
    for cell in range(held.shape[1]):
        up_mw, down_mw, count = budget_mw[UP, cell], budget_mw[DOWN, cell], 0.0
        for block in range(len(held)):
            count += total(load(held, block, cell))
        if _reaches(net, air, cell, held, up_mw / max(count, 1), down_mw / max(count, 1), goal):
            continue
        if not _reaches(net, air, cell, net.usable, up_mw / (count + 1), down_mw / (count + 1), goal):
            continue  # not even with every subchannel at the highest power that any could have
        for block in range(len(held)):
            value = _merit(net, air, block, cell, spread(up_mw / (count + 1)), spread(down_mw / (count + 1)))
            store(where(load(net.usable, block, cell) > 0.0, value, -np.inf), merit, block)
        reached = False
        while not reached and _take_best(merit, held, cell):
            count += 1
            reached = _reaches(net, air, cell, held, up_mw / count, down_mw / count, goal)
        for block in range(len(held)):
            if reached:
                on = load(held, block, cell)
                _transmit(net, air, block, cell, on * (up_mw / count), on * (down_mw / count))
            else:
                store(where(load(air.power_mw, 1, block, cell) > 0.0, 1.0, 0.0), held, block, cell)


def choose_reuse(problem: Problem, sweeps: int = MAX_SWEEPS) -> Flags:
    """Step 1 alone: [cell, subchannel], true where the cell uses it. `sweeps` bounds sub-step c."""
    net = tiles_of(problem)
    offer_mw = as_one_link(problem, problem.budget_mw) / np.maximum(problem.usable.sum(axis=1), 1)
    air, held, hopeful = _silence(net), zeros(net.gain.shape), zeros(net.gain.shape)
    cells = np.arange(problem.cells)
    # The paper leaves the order of sub-step c open. Early cells tend to keep a subchannel, so strong links go first.
    turns = np.argsort(-offer_mw.sum(axis=0) * problem.gain.sum(axis=1), kind="stable")
    _switch_on(net, air, offer_mw, net.usable)
    _judge(net, air, offer_mw, cells, net.usable, held, 0)  # a: class 1 pays its way even with everyone on
    _switch_on(net, air, offer_mw, held)
    _judge(net, air, offer_mw, cells, net.usable - held, hopeful, 0)  # b: class 2 does not even beside class 1 alone
    _judge(net, air, offer_mw, turns, hopeful, held, sweeps)  # c: class 3, in turn
    return untile(held, problem.subchannels) > 0


def add_for_minimums(problem: Problem, held: Flags) -> Flags:
    """Step 2 alone: `held` with subchannels added for the cells that can reach their minimum rates that way."""
    if not problem.minimum_bps.any():
        return held
    net, tiled = tiles_of(problem), tile(held)
    air, budget_mw = _silence(net), as_one_link(problem, problem.budget_mw)
    _switch_on(net, air, budget_mw / np.maximum(held.sum(axis=1), 1), tiled)
    goal_nats = as_one_link(problem, problem.minimum_bps) / problem.bps_per_nat
    _top_up(net, air, budget_mw, goal_nats, tiled, zeros((len(tiled), WIDTH)))
    return untile(tiled, problem.subchannels) > 0


def allocate(problem: Problem) -> Flags:
    """Algorithm 1 whole: [cell, subchannel], true where the cell uses it."""
    return add_for_minimums(problem, choose_reuse(problem))


def macro_share_mw(problem: Problem, held: Flags) -> Floats:
    """[cell, subchannel]: the power at which a cell takes an equal share of the macro target. May be infinite."""
    with np.errstate(divide="ignore"):
        share_mw: Floats = problem.macro_target_mw / np.maximum(held.sum(axis=0), 1) / problem.macro_gain
    return share_mw


def _spread_budgets(budget_mw: Floats, used: Flags) -> Floats:
    power_mw: Floats = used * (budget_mw / np.maximum(used.sum(axis=-1), 1))[..., None]
    return power_mw


def equal_powers(problem: Problem, held: Flags) -> Floats:
    """[direction, cell, subchannel]: each budget spread evenly over the subchannels held, whatever the macro limit.

    A half-duplex cell gives its lower subchannels to the uplink and the rest to the downlink, so that each direction
    gets its minimum, if there is enough for both, and a part of the surplus in proportion to its budget.
    """
    power_mw = _spread_budgets(as_one_link(problem, problem.budget_mw), held)
    if not problem.half_duplex.any():
        return power_mw
    share_mw = macro_share_mw(problem, held)
    rates_bps = evaluate(problem, np.minimum(power_mw, share_mw), SHANNON).subchannel_bps[DOWN]
    whole_bps = rates_bps.sum(axis=1)
    owed_bps = problem.minimum_bps * (problem.minimum_bps.sum(axis=0) <= whole_bps) * (problem.budget_mw > 0)
    surplus_bps = whole_bps - owed_bps.sum(axis=0)
    uplink_bps = owed_bps[UP] + surplus_bps * problem.budget_mw[UP] / problem.budget_mw.sum(axis=0)
    before_bps = rates_bps.cumsum(axis=1) - rates_bps
    uplink = (before_bps + rates_bps / 2 < uplink_bps[:, None]) | (before_bps < owed_bps[UP, :, None])
    split_mw = _spread_budgets(problem.budget_mw, held & np.stack((uplink, ~uplink)))
    return np.where(problem.half_duplex[:, None], split_mw, power_mw)
