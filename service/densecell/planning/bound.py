"""An upper bound on the sum rate of any plan within the limits. docs/algorithms.md has the proof.

It is a Lagrangian dual of problem (9) without the minimum rates. The multipliers come from a few rounds of
water-filling, but by weak duality any non-negative ones give a bound, so nothing has to converge. Given them, each
subchannel is bounded twice, and the lower figure counts: once with no interference at all, and once with each link
paying for the interference that it causes. A half-duplex cell is relaxed to one downlink with both budgets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.tiles import Tiles, sum_over_links, tile, tiles_of
from densecell.planning.kernels.waterfill import Water, step_budget_multipliers, step_macro_multipliers, still_water
from densecell.planning.problem import DOWN, SHANNON, UP, Flags, Floats, Problem, as_one_link, by_direction

ROUNDS = 12
_MORE_ROUNDS_IF_CAPPED = 2  # the steps are damped then
_REFERENCE = 0.5  # times the undisturbed powers: where the payments are exact. Any value is valid; this one is tight.
_LEAST_INTERFERENCE = 1e-6  # of the floor; less is not worth paying for, and float32 may have lost it
_ROUNDING = 1e-9  # relative; covers float64 error
_TINY = 1e-150
_VALUES_AT_ONCE = 4096  # per direction; keeps the many temporaries of _best_profit in the cache


@dataclass(frozen=True)
class Relaxation:
    upper_bound_bps: float
    power_mw: Floats  # [direction, cell, subchannel]: what each link would send if nothing interfered with it


class _Terms(NamedTuple):
    """Of `weight * ln(1 + power / depth) - price * power`, for a run of cells: [direction, cell, subchannel]."""

    price: Floats
    depth_mw: Floats
    weight: Floats


@kernel
def _find_multipliers(net: Tiles, water: Water, rounds: int) -> None:
    for _ in range(rounds):
        step_budget_multipliers(net, water)
        step_macro_multipliers(net, water)


def _multipliers(problem: Problem, budget_mw: Floats, allowed: Flags, rounds: int) -> tuple[Floats, Floats]:
    """λ [direction, cell] and μ [subchannel]."""
    net = tiles_of(problem)
    limited = np.isfinite(problem.macro_limit_mw)
    to_limit = np.divide(problem.macro_target_mw, problem.macro_limit_mw, where=limited, out=np.ones(len(limited)))
    net = net._replace(macro_load=net.macro_load * tile(to_limit[None]), budget_mw=budget_mw)
    water = still_water(problem)
    water.per_budget[:] = 1 / np.where(budget_mw > 0, budget_mw, 1)
    water.depth_mw[:] = np.where(tile(allowed) > 0, net.floor_mw / net.gain, np.inf)
    _find_multipliers(net, water, rounds)
    return water.budget_multiplier.astype(float), water.macro_multiplier.reshape(-1)[: problem.subchannels].astype(
        float
    )


def relax(problem: Problem, rounds: int = ROUNDS, counted: Flags | bool = True) -> Relaxation:
    """The bound, against the macro limit itself rather than the target. It is valid for any number of rounds.

    Only the `counted` cells may send.
    """
    link, budget_mw = problem.link, as_one_link(problem, problem.budget_mw) * counted
    allowed = problem.usable & (budget_mw > 0)[..., None]
    if link != SHANNON:
        allowed &= budget_mw[..., None] * (problem.gain / problem.floor_mw) >= by_direction(link.least_sinr) / 2
        rounds *= _MORE_ROUNDS_IF_CAPPED
    budget_multiplier, macro_multiplier = _multipliers(problem, budget_mw, allowed, rounds)
    budget_price = (budget_multiplier / np.where(budget_mw > 0, budget_mw, 1))[..., None]
    macro_price = macro_multiplier / problem.macro_limit_mw
    efficiency, highest_sinr = by_direction(link.efficiency), by_direction(link.highest_sinr)
    most_mw = (problem.shapes.most_mw if problem.shapes else np.full(problem.cells, np.inf))[:, None]

    def terms(cells: slice) -> _Terms:
        price = budget_price[:, cells] + macro_price * problem.macro_gain[cells]
        depth_mw = np.where(allowed[:, cells], problem.floor_mw[cells] / problem.gain[cells], np.inf)
        # min(rate, cap) is at most any weighted mean of the two. With this weight, power stops at the cap by itself.
        weight = efficiency
        if link != SHANNON:
            within_reach = depth_mw * highest_sinr < most_mw[cells]
            weight = np.where(within_reach, np.minimum(weight, price * depth_mw * (1 + highest_sinr)), weight)
        return _Terms(price, depth_mw, weight)

    power_mw, undisturbed, at_cap = (
        np.empty(allowed.shape),
        np.zeros(problem.subchannels),
        np.zeros(problem.subchannels),
    )
    for cells in problem.chunks(_VALUES_AT_ONCE):
        price, depth_mw, weight = terms(cells)
        power_mw[:, cells] = filled_mw = np.clip(weight / price - depth_mw, 0, most_mw[cells])
        undisturbed += (weight * np.log1p(filled_mw / depth_mw) - price * filled_mw).sum(axis=(0, 1))
        if link != SHANNON:
            at_cap += ((efficiency - weight) * np.log1p(highest_sinr)).sum(axis=(0, 1))
    paying = _profit_after_payments(problem, terms, _REFERENCE * power_mw)
    nats = (np.minimum(undisturbed, paying) + at_cap).sum()
    nats += macro_multiplier[np.isfinite(problem.macro_limit_mw)].sum() * budget_mw.any()
    nats += budget_multiplier[budget_mw > 0].sum()
    return Relaxation(float(nats * problem.bps_per_nat * (1 + _ROUNDING)), power_mw)


def _profit_after_payments(problem: Problem, terms: Callable[[slice], _Terms], reference_mw: Floats) -> Floats:
    """[subchannel]: at least the sum of `weight * ln(1 + SINR) - price * power`, for any powers.

    Each receiver is taken to hear `inr` times its floor, and is refunded ln(1 + inr). Its interferers pay the refund
    in proportion to their parts: in full from their reference power up, and less and less below it.
    """
    # The sums over links are in float32; this is more than they can be too high by.
    discount = 1 - 4 * float(np.finfo(np.float32).eps) * (np.diff(problem.links.start).max(initial=0) + 4)
    others_mw = sum_over_links(problem, reference_mw[UP] + reference_mw[DOWN])
    profit, chunks = np.zeros(problem.subchannels), problem.chunks(_VALUES_AT_ONCE)
    inr, (refund_per_mw, slope_per_mw) = np.empty(reference_mw.shape), np.empty((2, *reference_mw.shape))
    for cells in chunks:
        (_, depth_mw, weight), own_mw, floor_mw = terms(cells), reference_mw[:, cells], problem.floor_mw[cells]
        heard_mw = others_mw[cells] + own_mw[::-1] * problem.self_gain[cells]
        heard_mw *= heard_mw > _LEAST_INTERFERENCE * floor_mw
        # A refund of more than half a link's own rate would make silence pay.
        inr[:, cells] = ratio = np.minimum(discount * heard_mw / floor_mw, np.sqrt(1 + own_mw / depth_mw) - 1)
        refund = weight * np.log1p(ratio)
        profit += refund.sum(axis=(0, 1))
        heard_mw += _TINY
        refund_per_mw[:, cells], slope_per_mw[:, cells] = refund / heard_mw, weight * ratio / (1 + ratio) / heard_mw
    owed = [
        (each, sum_over_links(problem, each[UP] + each[DOWN], outgoing=True)) for each in (refund_per_mw, slope_per_mw)
    ]
    for cells in chunks:
        (price, depth_mw, weight), own_mw = terms(cells), reference_mw[:, cells]
        scale = own_mw / weight
        payment, slope = (scale * (out[cells] + own[::-1, cells] * problem.self_gain[cells]) for own, out in owed)
        sinr = own_mw / (depth_mw * (1 + inr[:, cells]))
        profit += (weight * _best_profit(sinr, price * scale, discount * payment, slope / discount + _TINY)).sum(
            axis=(0, 1)
        )
    return profit


def _best_profit(sinr: Floats, cost: Floats, payment: Floats, slope: Floats) -> Floats:
    """The maximum over x >= 0 of `ln(1 + sinr x) - cost x - max(0, payment + slope ln min(x, 1))`.

    x is the power over the reference power. There are three pieces: nothing to pay, part, and all.
    """
    sinr, cost = sinr + _TINY, cost + 2 * _TINY
    filled = np.maximum(1 / cost - 1 / sinr, 0)
    free_until = np.exp(-np.minimum(payment / slope, 300))
    # On the middle piece the derivative has the sign of a quadratic, whose larger root is the only local maximum.
    half_sum = ((1 - slope) / cost - 1 / sinr) / 2
    root = half_sum + np.sqrt(np.maximum(half_sum**2 - slope / cost / sinr, 0))
    low, middle, high = (
        np.minimum(filled, free_until),
        np.minimum(np.maximum(root, free_until), 1),
        np.maximum(filled, 1),
    )
    best = np.maximum(np.log1p(sinr * low) - cost * low, np.log1p(sinr * high) - cost * high - payment)
    return np.maximum(best, np.log1p(sinr * middle) - cost * middle - np.maximum(payment + slope * np.log(middle), 0))
