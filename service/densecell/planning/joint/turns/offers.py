"""What an offer of powers is worth to the cell, and on which subchannels to take it."""

import math

import numpy as np

from densecell.planning.joint.turns import board as row
from densecell.planning.joint.turns.board import Choice, Desk
from densecell.planning.joint.turns.neighbors import harm_of, useful
from densecell.planning.kernels.compiled import called, inlined
from densecell.planning.kernels.lanes import Lanes, greater, load, log1p, spread, store, total, where
from densecell.planning.problem import BLOCK, CARRIER, DOWN

_SUM_ROUNDING = 1 + 2e-6  # of a budget
_NO_RATE = 1e-9  # of a fair rate; keeps the logarithm of a silent cell's finite
_NEAR = 0.15  # a fair weight is good for rates within this part of the one that it was set for


@called
def _utility(choice: Choice, nats: float, other_nats: float) -> float:
    value = nats + other_nats
    if choice.fair_scale > 0:
        value = choice.fair_scale * math.log(max(value, 0.0) / choice.fair_scale + _NO_RATE)
    return (
        value + choice.own.bonus * min(nats, choice.own.goal) + choice.other.bonus * min(other_nats, choice.other.goal)
    )


@inlined
def _other_nats(desk: Desk, choice: Choice, block: int, own_mw: Lanes) -> Lanes:
    """The other direction's rate beside this power, less OTHER_BASE. It counts by its exposure, as neighbours do."""
    rows, side = desk.rows, choice.other
    noise_mw = load(rows, row.NOISE, block) + own_mw * load(rows, row.SELF_GAIN, block)
    sinr = load(rows, 1 - choice.direction, block) * load(rows, row.GAIN, block) / noise_mw
    exposure = load(rows, row.EXPOSURE + 1 - choice.direction, block)
    cap = where(exposure < 1.0, np.inf, side.highest_sinr)
    return log1p(useful(sinr, side.least_sinr, cap)) * exposure * side.efficiency


@called
def prepare(desk: Desk, choice: Choice) -> float:
    """Fill the rows that all offers share. Returns the other direction's rate with this one off."""
    rows, side, other_nats = desk.rows, choice.other, spread(0.0)
    for block in range(rows.shape[1]):
        own_mw, other_mw = load(rows, choice.direction, block), load(rows, 1 - choice.direction, block)
        noise_mw = load(rows, row.NOISE, block) + own_mw * load(rows, row.SELF_GAIN, block)
        sinr = other_mw * load(rows, row.GAIN, block) / noise_mw
        base = log1p(useful(sinr, side.least_sinr, spread(side.highest_sinr))) * side.efficiency
        base -= _other_nats(desk, choice, block, own_mw)
        alone = base + _other_nats(desk, choice, block, spread(0.0))
        store(base, rows, row.OTHER_BASE, block)
        store(alone, rows, row.OTHER_ALONE, block)
        store(harm_of(desk, block, other_mw), rows, row.OTHER_HARM, block)
        other_nats += alone
    return float(total(other_nats))


@inlined
def _weigh(desk: Desk, choice: Choice) -> None:
    """On each subchannel, the better of sending the OFFER beside the other direction, and in its place."""
    rows, own, is_down = desk.rows, choice.own, choice.direction == DOWN
    own_pays, other_pays = not (choice.wideband and is_down), not (choice.wideband and not is_down)
    for block in range(rows.shape[1]):
        offer_mw, other_mw = load(rows, row.OFFER, block), load(rows, 1 - choice.direction, block)
        signal_mw, noise_mw = offer_mw * load(rows, row.GAIN, block), load(rows, row.NOISE, block)
        price, cap = load(rows, row.MACRO_PRICE, block), spread(own.highest_sinr)
        paid = price * offer_mw * own_pays - load(rows, row.OTHER_HARM, block)
        nats = log1p(useful(signal_mw / noise_mw, own.least_sinr, cap)) * own.efficiency
        change = 0.0 - load(rows, row.OTHER_ALONE, block)
        cost = paid + harm_of(desk, block, offer_mw) - price * other_mw * other_pays
        merit, kept_mw = nats * own.weight + change * choice.other.weight - cost, spread(0.0)
        if not choice.half_duplex and total(other_mw) > 0:
            sinr = signal_mw / (noise_mw + other_mw * load(rows, row.SELF_GAIN, block))
            both_nats = log1p(useful(sinr, own.least_sinr, cap)) * own.efficiency
            other_nats = load(rows, row.OTHER_BASE, block) + _other_nats(desk, choice, block, offer_mw)
            both_change = change + greater(other_nats, spread(0.0))
            both_cost = paid + harm_of(desk, block, offer_mw + other_mw)
            both_merit = both_nats * own.weight + both_change * choice.other.weight - both_cost
            both = both_merit >= merit
            nats, change = where(both, both_nats, nats), where(both, both_change, change)
            cost, merit, kept_mw = where(both, both_cost, cost), greater(both_merit, merit), where(both, other_mw, 0.0)
        store(nats, rows, row.NATS, block)
        store(change, rows, row.OTHER_CHANGE, block)
        store(cost, rows, row.COST, block)
        store(merit, rows, row.MERIT, block)
        store(kept_mw, rows, row.KEPT, block)
        store(where((offer_mw > 0.0) & ((merit > 0.0) | (choice.shape == CARRIER)), 1.0, 0.0), rows, row.TAKEN, block)


@called
def _taken(desk: Desk, which: int) -> float:
    """The sum of a row over the subchannels that are taken."""
    summed = spread(0.0)
    for block in range(desk.rows.shape[1]):
        summed += where(load(desk.rows, row.TAKEN, block) > 0.0, load(desk.rows, which, block), 0.0)
    return float(total(summed))


@called
def _take_best_first(desk: Desk, choice: Choice, other_nats: float) -> None:
    """Any subchannels, in order of merit per milliwatt, while the budget lasts and each still adds to the utility."""
    flat, order = desk.flat, desk.order
    key = flat[row.MERIT]
    for n in range(len(order)):
        key[n] = key[n] / flat[row.OFFER, n] if flat[row.OFFER, n] > 0 else -np.inf
        if choice.from_one_end and flat[DOWN, n] > flat[row.KEPT, n]:
            key[n] = -1e30 * (n + 1)
    gap = len(order)
    while gap > 1:  # Shell's sort, which needs no memory and is quick on the last offer's order
        gap = gap // 3 + 1
        for place in range(gap, len(order)):
            n = order[place]
            while place >= gap and key[order[place - gap]] < key[n]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = n
    nats, left_mw, utility = 0.0, choice.budget_mw * _SUM_ROUNDING, _utility(choice, 0.0, other_nats)
    for place in range(len(order)):
        n = order[place]
        flat[row.TAKEN, n] = 0
        if 0 < flat[row.OFFER, n] <= left_mw:
            more = _utility(choice, nats + flat[row.NATS, n], other_nats + flat[row.OTHER_CHANGE, n])
            if more - utility > flat[row.COST, n]:
                nats, other_nats = nats + flat[row.NATS, n], other_nats + flat[row.OTHER_CHANGE, n]
                flat[row.TAKEN, n], utility, left_mw = 1, more, left_mw - flat[row.OFFER, n]


@called
def _best_end(desk: Desk, choice: Choice, other_nats: float, first: int, step: int, longest: int) -> tuple[int, float]:
    """Where best to end a run that goes from `first` in the direction of `step`, and its value."""
    flat, nats, cost, best, last = desk.flat, 0.0, 0.0, -np.inf, first
    for length in range(longest):
        n = first + step * length
        if not 0 <= n < len(desk.order) or flat[row.OFFER, n] == 0:
            break
        nats, other_nats, cost = (
            nats + flat[row.NATS, n],
            other_nats + flat[row.OTHER_CHANGE, n],
            cost + flat[row.COST, n],
        )
        value = _utility(choice, nats, other_nats) - cost
        if value > best:
            best, last = value, n
    return last, best


@called
def _take_one_run(desk: Desk, choice: Choice, other_nats: float, level_mw: float) -> None:
    """Find the run with the most merit, as Kadane does; then move each end of it, or of the present run, by utility."""
    flat, width = desk.flat, len(desk.order)
    longest = int(min(choice.budget_mw * _SUM_ROUNDING / level_mw, width))
    start, found, present, running, most = 0, 0, -1, 0.0, -np.inf
    for n in range(width):
        flat[row.TAKEN, n] = 0
        if flat[row.OFFER, n] == 0:
            start, running = n + 1, 0.0
            continue
        if present < 0 and flat[DOWN, n] > 0:
            present = n
        if n - start >= longest:
            start, running = start + 1, running - flat[row.MERIT, start]
        if running <= 0:
            start, running = n, 0.0
        running += flat[row.MERIT, n]
        if running > most:
            found, most = start, running
    best, best_first, best_last = -np.inf, 0, -1
    for seed in (found, present if present != found else -1):
        if seed >= 0:
            last, _ = _best_end(desk, choice, other_nats, seed, 1, longest)
            first, value = _best_end(desk, choice, other_nats, last, -1, longest)
            if value > best:
                best, best_first, best_last = value, first, last
    for n in range(best_first, best_last + 1):
        flat[row.TAKEN, n] = 1


@inlined
def _weights_hold(choice: Choice, nats: float, other_nats: float) -> bool:
    """Whether the utility is as good as linear from the present rates to these, so that merit alone can decide."""
    weight = 1.0
    if choice.fair_scale > 0:
        weight = choice.fair_scale / (nats + other_nats + 1e-30)
    steady = abs(choice.own.weight - weight) < _NEAR * weight and abs(choice.other.weight - weight) < _NEAR * weight
    return steady and nats >= choice.own.goal and other_nats >= choice.other.goal


@called
def consider(desk: Desk, choice: Choice, other_nats: float, control_price: float, best: float) -> tuple[float, float]:
    """Weigh the OFFER, and keep it as BEST if its value is over `best`. Returns that value, and its own rate.

    Sending nothing has the value 0. `control_price` is paid for each milliwatt of the highest power.
    """
    rows = desk.rows
    _weigh(desk, choice)
    if choice.shape == BLOCK:
        _take_one_run(desk, choice, other_nats, highest(desk, row.OFFER))
    elif choice.shape != CARRIER:
        fits = _taken(desk, row.OFFER) <= choice.budget_mw * _SUM_ROUNDING and not choice.from_one_end
        if not (fits and _weights_hold(choice, _taken(desk, row.NATS), other_nats + _taken(desk, row.OTHER_CHANGE))):
            _take_best_first(desk, choice, other_nats)
    nats = _taken(desk, row.NATS)
    value = _utility(choice, nats, other_nats + _taken(desk, row.OTHER_CHANGE)) - _utility(choice, 0.0, other_nats)
    value -= _taken(desk, row.COST) + (control_price * highest(desk, row.OFFER) if control_price > 0 else 0.0)
    if value > best:
        for block in range(rows.shape[1]):
            taken, other_mw = load(rows, row.TAKEN, block) > 0.0, load(rows, 1 - choice.direction, block)
            store(where(taken, load(rows, row.OFFER, block), 0.0), rows, row.BEST, block)
            store(where(taken, load(rows, row.KEPT, block), other_mw), rows, row.BEST_KEPT, block)
    return value, nats


@called
def highest(desk: Desk, which: int) -> float:
    most = 0.0
    for n in range(len(desk.order)):
        most = max(most, desk.flat[which, n])
    return most
