"""An upper bound on the sum rate of any plan within the limits. docs/algorithms.md has the proof.

It is a Lagrangian dual of problem (9) without the minimum rates. The multipliers come from a few rounds of
water-filling, but by weak duality any non-negative ones give a bound, so nothing has to converge. Given them, each
subchannel is bounded twice, and the lower figure counts: once with no interference at all, and once with each link
paying for the interference that it causes. A half-duplex cell is relaxed to one downlink with both budgets.
"""

from dataclasses import dataclass

import numpy as np

from densecell.planning.bands import bands, within
from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.tiles import Tiles, sum_over_links, tile, tiles_of
from densecell.planning.kernels.waterfill import Water, step_budget_multipliers, step_macro_multipliers, still_water
from densecell.planning.problem import DOWN, SHANNON, UP, Flags, Floats, Problem, Singles, as_one_link, by_direction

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
    power_mw: Singles  # [direction, cell, subchannel]: what each link would send if nothing interfered with it


@kernel
def _find_multipliers(net: Tiles, water: Water, rounds: int) -> None:
    for _ in range(rounds):
        step_budget_multipliers(net, water)
        step_macro_multipliers(net, water)


def _multipliers(problem: Problem, budget_mw: Floats, allowed: Flags, rounds: int) -> tuple[Floats, Floats]:
    """λ [direction, cell] and μ [subchannel]."""
    net = tiles_of(problem)._replace(budget_mw=budget_mw)
    if not np.array_equal(problem.macro_limit_mw, problem.macro_target_mw):
        net = net._replace(macro_load=tile(problem.macro_gain / problem.macro_limit_mw))
    water = still_water(problem)
    water.per_budget[:] = 1 / np.where(budget_mw > 0, budget_mw, 1)
    depth_mw = problem.floor_mw / problem.gain
    for direction in (UP, DOWN):
        water.depth_mw[direction] = tile(np.where(allowed[direction], depth_mw, np.inf), padding=np.inf)
    _find_multipliers(net, water, rounds)
    macro_multiplier = water.macro_multiplier.reshape(-1)[: problem.subchannels]
    return water.budget_multiplier.astype(float), macro_multiplier.astype(float)


def relax(problem: Problem, rounds: int = ROUNDS, counted: Flags | bool = True) -> Relaxation:
    """The bound, against the macro limit itself rather than the target. It is valid for any number of rounds.

    Only the `counted` cells may send.
    """
    budget_mw = as_one_link(problem, problem.budget_mw) * counted
    allowed = problem.usable & (budget_mw > 0)[..., None]
    if problem.link != SHANNON:
        rounds *= _MORE_ROUNDS_IF_CAPPED
        for direction, least_sinr in enumerate(problem.link.least_sinr):
            allowed[direction] &= budget_mw[direction, :, None] * problem.gain >= problem.floor_mw * (least_sinr / 2)
    budget_multiplier, macro_multiplier = _multipliers(problem, budget_mw, allowed, rounds)
    budget_price = (budget_multiplier / np.where(budget_mw > 0, budget_mw, 1))[..., None]
    profit, power_mw = np.empty(problem.subchannels), np.empty(allowed.shape, np.float32)
    for band in bands(problem):
        part = within(problem, band)
        price = budget_price + macro_multiplier[band] * (part.macro_gain / part.macro_limit_mw)
        depth_mw = np.where(allowed[..., band], part.floor_mw / part.gain, np.inf)
        profit[band], power_mw[..., band] = _most_profit(part, price, depth_mw)
    limited = np.isfinite(problem.macro_limit_mw) & budget_mw.any()
    nats = profit.sum() + (macro_multiplier[limited].sum() + budget_multiplier[budget_mw > 0].sum())
    return Relaxation(float(nats * problem.bps_per_nat * (1 + _ROUNDING)), power_mw)


def _most_profit(problem: Problem, price: Floats, depth_mw: Floats) -> tuple[Floats, Floats]:
    """[subchannel]: at least the sum of rate - price * power, for any powers; and those that are best undisturbed."""
    link, most_mw = problem.link, problem.shapes.most_mw[:, None] if problem.shapes else np.inf
    weight, at_cap = np.broadcast_to(by_direction(link.efficiency), price.shape), 0.0
    if link != SHANNON:
        # min(rate, cap) is at most any weighted mean of the two. With this weight, power stops at the cap by itself.
        efficiency, highest_sinr = weight, by_direction(link.highest_sinr)
        stopping = np.minimum(efficiency, price * depth_mw * (1 + highest_sinr))
        weight = np.where(depth_mw * highest_sinr < most_mw, stopping, efficiency)
        at_cap = ((efficiency - weight) * np.log1p(highest_sinr)).sum(axis=(0, 1))
    power_mw, undisturbed = np.empty((2, *price.shape))
    for cells in problem.chunks(_VALUES_AT_ONCE):
        filled_mw = np.maximum(weight[:, cells] / price[:, cells] - depth_mw[:, cells], 0)
        if problem.shapes:
            filled_mw = np.minimum(filled_mw, problem.shapes.most_mw[cells, None])
        power_mw[:, cells] = filled_mw
        undisturbed[:, cells] = (
            weight[:, cells] * np.log1p(filled_mw / depth_mw[:, cells]) - price[:, cells] * filled_mw
        )
    most = undisturbed.sum(axis=(0, 1))
    most = np.minimum(
        most, _profit_after_payments(problem, price, depth_mw, _REFERENCE * power_mw, weight).sum(axis=(0, 1))
    )
    return most + at_cap, power_mw


def _profit_after_payments(
    problem: Problem, price: Floats, depth_mw: Floats, reference_mw: Floats, weight: Floats
) -> Floats:
    """[direction, cell, subchannel]: terms whose sum is at least that of weight * ln(1 + SINR) - price * power.

    Each receiver is taken to hear `inr` times its floor, and is refunded ln(1 + inr). Its interferers pay the refund
    in proportion to their parts: in full from their reference power up, and less and less below it.
    """
    # The sums over links are in float32; this is more than they can be too high by.
    discount = 1 - 4 * float(np.finfo(np.float32).eps) * (np.diff(problem.links.start).max(initial=0) + 4)
    others_mw, chunks = sum_over_links(problem, reference_mw[UP] + reference_mw[DOWN]), problem.chunks(_VALUES_AT_ONCE)
    refund, sinr, refund_per_mw, slope_per_mw = (np.empty(reference_mw.shape) for _ in range(4))
    for cells in chunks:
        own_mw, floor_mw = reference_mw[:, cells], problem.floor_mw[cells]
        heard_mw = others_mw[cells] + own_mw[::-1] * problem.self_gain[cells]
        heard_mw *= heard_mw > _LEAST_INTERFERENCE * floor_mw
        # A refund of more than half a link's own rate would make silence pay.
        inr = np.minimum(discount * heard_mw / floor_mw, np.sqrt(1 + own_mw / depth_mw[:, cells]) - 1)
        heard_mw += _TINY
        refund[:, cells], sinr[:, cells] = weight[:, cells] * np.log1p(inr), own_mw / (depth_mw[:, cells] * (1 + inr))
        refund_per_mw[:, cells] = refund[:, cells] / heard_mw
        slope_per_mw[:, cells] = weight[:, cells] * inr / (1 + inr) / heard_mw
    owed = [(own, sum_over_links(problem, own[UP] + own[DOWN], outgoing=True)) for own in (refund_per_mw, slope_per_mw)]
    for cells in chunks:
        scale = reference_mw[:, cells] / weight[:, cells]
        payment, slope = (scale * (others[cells] + own[::-1, cells] * problem.self_gain[cells]) for own, others in owed)
        profit = _best_profit(sinr[:, cells], price[:, cells] * scale, discount * payment, slope / discount + _TINY)
        refund[:, cells] += weight[:, cells] * profit
    return refund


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
