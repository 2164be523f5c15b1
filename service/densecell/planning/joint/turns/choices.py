"""The offers that a link tries: a few levels if it has one, and otherwise a few water-fillings."""

import math

import numpy as np

from densecell.planning.joint.turns import board as row
from densecell.planning.joint.turns.board import Choice, Desk
from densecell.planning.joint.turns.neighbors import harm_per_mw
from densecell.planning.joint.turns.offers import consider, highest, prepare
from densecell.planning.kernels.compiled import called, inlined
from densecell.planning.kernels.lanes import Lanes, greater, lesser, load, spread, store, total, where
from densecell.planning.problem import CARRIER, DOWN, FREE, UP

_ABOVE_LEAST, _ABOVE_HIGHEST = 1.05, 1.02  # times those SINRs, since later turns change what the link hears
_LARGEST_RISE = 4.0  # times the surveyed power; the harm is not known further out
_SILENT_STEP = 3.0  # between the levels that a silent cell tries
_BISECTIONS, _OCTAVES = 15, 24
_NEEDY = 3.0  # times its weight: what a link that is short tries too


@inlined
def _share_room(desk: Desk, choice: Choice) -> float:
    """Fill ROOM. The uplink goes first, and leaves the downlink its part. Returns the price of wideband control."""
    rows, is_up = desk.rows, choice.direction == UP
    level_mw, control_price = highest(desk, DOWN) if choice.wideband else 0.0, spread(0.0)
    for block in range(rows.shape[1]):
        room_mw, up_mw = load(rows, row.ALLOWED, block), load(rows, UP, block)
        down_mw = greater(load(rows, DOWN, block), spread(level_mw))
        if choice.wideband or not choice.half_duplex:
            room_mw = (
                greater(room_mw - down_mw, room_mw * (up_mw / (up_mw + down_mw + 1e-37))) if is_up else room_mw - up_mw
            )
        store(room_mw, rows, row.ROOM, block)
        store(spread(0.0), rows, row.BEST, block)
        store(load(rows, 1 - choice.direction, block), rows, row.BEST_KEPT, block)
        control_price += load(rows, row.MACRO_PRICE, block)
    return float(total(control_price)) if choice.wideband and not is_up else 0.0


@inlined
def _top_mw(desk: Desk, choice: Choice) -> float:
    """The most that the link can send on any subchannel."""
    flat, top_mw, width = desk.flat, min(choice.most_mw, choice.budget_mw), 0
    everywhere = choice.wideband and choice.direction == DOWN
    if everywhere or choice.shape == CARRIER:
        for n in range(len(desk.order)):
            width += flat[row.USABLE, n] > 0
            if everywhere or flat[row.USABLE, n] > 0:
                top_mw = min(top_mw, flat[row.ROOM, n])
    return min(top_mw, choice.budget_mw / max(width, 1)) if choice.shape == CARRIER else top_mw


@called
def _try_levels(
    desk: Desk, choice: Choice, other_nats: float, control_price: float, top_mw: float, level_mw: float, step: float
) -> float:
    rows, flat, budget_mw = desk.rows, desk.flat, choice.budget_mw
    count, tightest_mw, widest_mw = 0, np.inf, 0.0
    for n in range(len(desk.order)):
        widest_mw = max(widest_mw, flat[row.ROOM, n] * flat[row.USABLE, n])
        if flat[DOWN, n] > 0:
            count, tightest_mw = count + 1, min(tightest_mw, flat[row.ROOM, n])
    step, top_mw = step if count else _SILENT_STEP, min(top_mw, widest_mw)
    spent = (count + 1) * level_mw > budget_mw
    best = best_nats = tried_mw = 0.0
    for attempt in range(8 if spent else 6):
        if attempt < 5:
            offer_mw = level_mw * (1.0, step, step * step * step, 1 / step, 1 / (step * step * step))[attempt]
            if attempt > 0 and spent and offer_mw * count > budget_mw:  # fewer subchannels, and all of the budget
                offer_mw = budget_mw / max(math.floor(budget_mw / offer_mw + 0.5), 1)
        elif attempt == 5:  # as high as the present subchannels allow
            offer_mw = min(tightest_mw, budget_mw / max(count, 1), level_mw * _LARGEST_RISE)
        else:
            offer_mw = budget_mw / (count + 1 if attempt == 6 else max(count - 1, 1))
        offer_mw = max(min(offer_mw, top_mw), choice.least_mw)
        if offer_mw == tried_mw or offer_mw > top_mw * (1 + 1e-6):
            continue
        tried_mw = offer_mw
        for block in range(rows.shape[1]):
            fits = load(rows, row.ROOM, block) >= offer_mw * (1 - 2e-6)
            store(where(fits, load(rows, row.USABLE, block) * offer_mw, 0.0), rows, row.OFFER, block)
        value, nats = consider(desk, choice, other_nats, control_price, best)
        if value > best:
            best, best_nats = value, nats
    return best_nats


@inlined
def _set_terms(desk: Desk, choice: Choice, top_mw: float, alone: bool) -> None:
    """Fill the rows for water-filling. With `alone`, it is as if the other direction were off."""
    rows, own, other = desk.rows, choice.own, choice.other
    for block in range(rows.shape[1]):
        own_mw, other_mw = load(rows, choice.direction, block), load(rows, 1 - choice.direction, block)
        gain, self_gain, noise_mw = (
            load(rows, row.GAIN, block),
            load(rows, row.SELF_GAIN, block),
            load(rows, row.NOISE, block),
        )
        price = harm_per_mw(desk, block, own_mw + other_mw)
        if not (choice.wideband and choice.direction == DOWN):
            price += load(rows, row.MACRO_PRICE, block)
        if not alone:
            signal_mw, against_mw = other_mw * gain, noise_mw + own_mw * self_gain
            exposure, sinr = load(rows, row.EXPOSURE + 1 - choice.direction, block), signal_mw / against_mw
            loss = sinr / (signal_mw + against_mw) * self_gain * exposure * (other.weight * other.efficiency)
            price += where((exposure < 1.0) | (sinr < other.highest_sinr), loss, 0.0)
            noise_mw += other_mw * self_gain
        depth_mw = noise_mw / gain
        lowest_mw = greater(depth_mw * (own.least_sinr * _ABOVE_LEAST), spread(choice.least_mw))
        highest_mw = lesser(
            depth_mw * (own.highest_sinr * _ABOVE_HIGHEST), load(rows, row.SURVEYED, block) * _LARGEST_RISE
        )
        limit_mw = lesser(load(rows, row.ROOM, block), spread(top_mw)) * load(rows, row.USABLE, block)
        lowest_mw = greater(lesser(lowest_mw, limit_mw), spread(choice.least_mw))
        is_open = lowest_mw <= limit_mw * (1 + 1e-6)
        store(price + 1e-30, rows, row.PRICE, block)
        store(depth_mw, rows, row.DEPTH, block)
        store(where(is_open, lowest_mw, 0.0), rows, row.LOWEST, block)
        store(where(is_open, greater(lesser(highest_mw, limit_mw), lowest_mw), 0.0), rows, row.HIGHEST, block)


@inlined
def _poured(desk: Desk, block: int, worth: float, budget_price: float, held: bool) -> Lanes:
    rows = desk.rows
    power_mw = worth / (load(rows, row.PRICE, block) + budget_price) - load(rows, row.DEPTH, block)
    power_mw = lesser(greater(power_mw, load(rows, row.LOWEST, block) * held), load(rows, row.HIGHEST, block))
    return where(load(rows, row.BEST, block) > 0.0, power_mw, 0.0) if held else power_mw


@inlined
def _pour(desk: Desk, choice: Choice, worth: float, held: bool) -> float:
    """Offer the water-filling, on the subchannels of BEST if `held`. Returns the budget's price per milliwatt."""
    rows, budget_price = desk.rows, 0.0
    enough, factor = 4 * worth * len(desk.order) / choice.budget_mw, 2.0**-_OCTAVES
    for _ in range(_BISECTIONS):  # first for free; then between `enough * factor`, which is too little, and `enough`
        spent_mw = spread(0.0)
        for block in range(rows.shape[1]):
            spent_mw += _poured(desk, block, worth, budget_price, held)
        if total(spent_mw) <= choice.budget_mw:
            enough = budget_price
            if enough == 0:
                break
        factor = math.sqrt(factor)
        budget_price = enough * factor
    for block in range(rows.shape[1]):
        power_mw = _poured(desk, block, worth, enough, held)
        store(power_mw if held else greater(power_mw, load(rows, row.LOWEST, block)), rows, row.OFFER, block)
    return enough


@inlined
def _expose(desk: Desk, choice: Choice, worth: float, budget_price: float) -> None:
    rows = desk.rows
    for block in range(rows.shape[1]):
        depth_mw = load(rows, row.DEPTH, block)
        useful_mw = depth_mw * choice.own.highest_sinr
        exposure = lesser((load(rows, row.PRICE, block) + budget_price) * (useful_mw + depth_mw) / worth, spread(1.0))
        store(
            where(useful_mw <= load(rows, row.HIGHEST, block), exposure, 1.0),
            rows,
            row.EXPOSURE + choice.direction,
            block,
        )


@called
def _try_fillings(
    desk: Desk, choice: Choice, other_nats: float, control_price: float, top_mw: float, step: float
) -> float:
    """In turn: the present powers; water-filling; for wideband control, that with a higher and a lower top; the same
    on the subchannels taken, if the budget binds; bolder, if the link is short; and part of the way, if that failed."""
    rows, wide = desk.rows, choice.wideband and choice.direction == DOWN
    present_mw = (
        highest(desk, choice.direction if wide and highest(desk, DOWN) > 0 else row.SURVEYED) if wide else np.inf
    )
    best = best_nats = budget_price = 0.0
    failed, best_top_mw = False, present_mw
    for attempt in range(7):
        short = best_nats < choice.own.goal
        if not (True, True, wide, wide, budget_price > 0, short, failed)[attempt]:
            continue
        tried_top_mw = (
            present_mw * step if attempt == 2 or attempt == 5 else present_mw / step if attempt == 3 else best_top_mw
        )
        worth = choice.own.weight * choice.own.efficiency * (_NEEDY if attempt == 5 else 1.0)
        if attempt != 6 and (attempt != 1 or wide):
            _set_terms(
                desk, choice, min(top_mw, max(tried_top_mw, choice.least_mw)), choice.half_duplex or attempt == 5
            )
        if 0 < attempt < 6:
            price = _pour(desk, choice, worth, attempt == 4)
            if attempt == 1:
                budget_price = price
                _expose(desk, choice, worth, price)
        else:
            for block in range(rows.shape[1]):
                offer_mw = load(rows, choice.direction, block)
                if attempt == 6:
                    offer_mw = 0.7 * load(rows, row.BEST, block) + 0.3 * load(rows, row.OFFER, block)
                offer_mw = where(offer_mw > 0.0, greater(offer_mw, load(rows, row.LOWEST, block)), 0.0)
                store(lesser(offer_mw, load(rows, row.HIGHEST, block)), rows, row.OFFER, block)
        value, nats = consider(desk, choice, other_nats, control_price, best)
        failed = value < 0.999 * best
        if value > best:
            best, best_nats, best_top_mw = value, nats, tried_top_mw
    return best_nats


@called
def choose(desk: Desk, choice: Choice, level_mw: float, step: float) -> float:
    """Put the link's best offer in place of its powers, and return its rate. `step` is the ratio between levels."""
    rows, other_nats, control_price = desk.rows, prepare(desk, choice), _share_room(desk, choice)
    top_mw = _top_mw(desk, choice)
    if choice.shape == FREE:
        nats = _try_fillings(desk, choice, other_nats, control_price, top_mw, step)
    else:
        nats = _try_levels(desk, choice, other_nats, control_price, top_mw, level_mw, step)
    for block in range(rows.shape[1]):
        store(load(rows, row.BEST, block), rows, choice.direction, block)
        store(load(rows, row.BEST_KEPT, block), rows, 1 - choice.direction, block)
        if choice.shape != FREE:
            store(spread(1.0), rows, row.EXPOSURE + DOWN, block)
    return nats
