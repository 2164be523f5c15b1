"""An upper bound on the sum rate of any plan within the limits. docs/algorithms.md has the proof.

It is a Lagrangian dual of problem (9) without the minimum rates. The multipliers come from a few rounds of
water-filling, but by weak duality any non-negative ones give a bound, so nothing has to converge. Given them, each
subchannel is bounded twice, and the lower figure counts: once with no interference at all, and once with each link
paying for the interference that it causes. A half-duplex cell is relaxed to one link with both budgets.
"""

from dataclasses import dataclass

import numpy as np

from densecell.planning.kernels.compiled import kernel
from densecell.planning.kernels.tiles import Tiles, sum_over_links, tile, tiles_of
from densecell.planning.kernels.waterfill import Water, step_budget_multipliers, step_macro_multipliers, still_water
from densecell.planning.problem import Floats, Problem, as_one_link

ROUNDS = 12
_REFERENCE = 0.5  # times the undisturbed powers: where the payments are exact. Any value is valid; this one is tight.
_LEAST_INTERFERENCE = 1e-6  # of the floor; less is not worth paying for, and float32 may have lost it
_ROUNDING = 1e-9  # relative; covers float64 error
_TINY = 1e-150
_VALUES_AT_ONCE = 4096  # per direction; keeps the many temporaries of _best_profit in the cache


@dataclass(frozen=True)
class Relaxation:
    upper_bound_bps: float
    power_mw: Floats  # [direction, cell, subchannel]: what each link would send if nothing interfered with it


@kernel
def _find_multipliers(net: Tiles, water: Water, rounds: int) -> None:
    for _ in range(rounds):
        step_budget_multipliers(net, water)
        step_macro_multipliers(net, water)


def relax(problem: Problem, rounds: int = ROUNDS) -> Relaxation:
    """The bound, against the macro limit itself rather than the target. It is valid for any number of rounds."""
    budget_mw, macro_load = as_one_link(problem, problem.budget_mw), problem.macro_gain / problem.macro_limit_mw
    allowed = problem.usable & (budget_mw > 0)[..., None]
    depth_mw = np.where(allowed, problem.floor_mw / problem.gain, np.inf)
    net = tiles_of(problem)._replace(macro_load=tile(macro_load), budget_mw=budget_mw)
    water = still_water(net)._replace(depth_mw=tile(depth_mw, padding=np.inf))
    _find_multipliers(net, water, rounds)

    budget_multiplier = water.budget_multiplier.astype(float)
    macro_multiplier = water.macro_multiplier.reshape(-1)[: problem.subchannels].astype(float)
    price = (budget_multiplier / np.where(budget_mw > 0, budget_mw, 1))[..., None] + macro_multiplier * macro_load
    power_mw = np.maximum(1 / price - depth_mw, 0)
    undisturbed = np.log1p(power_mw / depth_mw) - price * power_mw
    paying = _profit_after_payments(problem, price, depth_mw, _REFERENCE * power_mw)
    nats = np.minimum(undisturbed.sum(axis=(0, 1)), paying.sum(axis=(0, 1))).sum()
    nats += macro_multiplier[macro_load.any(axis=0)].sum() + budget_multiplier[budget_mw > 0].sum()
    return Relaxation(float(nats * problem.bps_per_nat * (1 + _ROUNDING)), power_mw)


def _profit_after_payments(problem: Problem, price: Floats, depth_mw: Floats, reference_mw: Floats) -> Floats:
    """[direction, cell, subchannel]: terms whose sum is at least that of rate - price * power, for any powers.

    Each receiver is taken to hear `inr` times its floor, and is refunded ln(1 + inr). Its interferers pay the refund
    in proportion to their parts: in full from their reference power up, and less and less below it.
    """
    # The sums over links are in float32; this is more than they can be too high by.
    discount = 1 - 4 * float(np.finfo(np.float32).eps) * (np.diff(problem.links.start).max(initial=0) + 4)
    heard_mw = sum_over_links(problem, reference_mw.sum(axis=0)) + reference_mw[::-1] * problem.self_gain
    heard_mw *= heard_mw > _LEAST_INTERFERENCE * problem.floor_mw
    # A refund of more than half a link's own rate would make silence pay.
    inr = np.minimum(discount * heard_mw / problem.floor_mw, np.sqrt(1 + reference_mw / depth_mw) - 1)
    refund: Floats = np.log1p(inr)

    def charged(per_receiver: Floats) -> Floats:
        per_mw = per_receiver / (heard_mw + _TINY)
        return reference_mw * (
            sum_over_links(problem, per_mw.sum(axis=0), outgoing=True) + per_mw[::-1] * problem.self_gain
        )

    payment, slope = discount * charged(refund), charged(inr / (1 + inr)) / discount + _TINY
    terms = reference_mw / (depth_mw * (1 + inr)), price * reference_mw, payment, slope
    for cells in problem.chunks(_VALUES_AT_ONCE):
        refund[:, cells] += _best_profit(*(term[:, cells] for term in terms))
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
