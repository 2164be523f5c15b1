"""Lemmas 1 and 2: the approximate model in which `wadpa` and `dual` set one direction's powers.

Each cell's gains to the others are replaced by their mean k, (47). With the opposite direction fixed, and everything
else that a cell hears gathered in δ, (20) and (21), its SINR is `h x / k`, where `x = p k (1 - Σx) / δ`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from densecell.planning.kernels.tiles import sum_over_links
from densecell.planning.paper.allocation import allocate, equal_powers, macro_share_mw
from densecell.planning.problem import DOWN, SHANNON, UP, Flags, Floats, Problem
from densecell.planning.rates import evaluate


@dataclass(frozen=True)
class Subproblem:
    """Problem (25) for one direction. Arrays are [cell, subchannel] unless stated."""

    problem: Problem
    direction: int
    coupling: Floats  # k
    noise_mw: Floats  # δ
    opposite_mw: Floats  # the other direction's powers, which stay as they are
    equal_mw: Floats  # the budget spread evenly; zero where this direction may not send
    ceiling_mw: Floats  # (32) as a power: `equal_mw`, or what the other direction leaves of the cell's macro share
    goal_nats: Floats  # [cell]: the minimum rate, or zero if it is out of reach


def control_power(problem: Problem, method: Callable[[Subproblem], Floats], held: Flags | None = None) -> Floats:
    """Algorithm 1 (unless `held` is given), then `method` for the downlink and for the uplink.

    Returns [direction, cell, subchannel].
    """
    held = allocate(problem) if held is None else held
    coupling = sum_over_links(problem, held, outgoing=True) / problem.cells  # (47)
    equal_mw, share_mw = equal_powers(problem, held), macro_share_mw(problem, held)
    # Equal uplink power alone can exceed the share, which would leave the downlink a negative ceiling.
    power_mw: Floats = equal_mw / np.maximum(equal_mw.sum(axis=0) / share_mw, 1)
    goal_nats = problem.minimum_bps / problem.bps_per_nat
    if goal_nats.any():  # in reach: met, by (7) and (8), with every cell at its ceiling
        goal_nats = goal_nats * evaluate(problem, power_mw, SHANNON).meets_minimum
    for direction in (DOWN, UP):
        opposite_mw = power_mw[1 - direction]
        noise_mw = opposite_mw * coupling  # what each cell causes; in place from here on, for very large networks
        np.subtract(noise_mw.sum(axis=0), noise_mw, out=noise_mw)
        noise_mw += opposite_mw * problem.self_gain
        noise_mw += problem.floor_mw
        ceiling_mw = share_mw - opposite_mw
        np.clip(ceiling_mw, 0, equal_mw[direction], out=ceiling_mw)
        terms = coupling, noise_mw, opposite_mw, equal_mw[direction], ceiling_mw, goal_nats[direction]
        power_mw[direction] = method(Subproblem(problem, direction, *terms))
        del terms, noise_mw, ceiling_mw
    return power_mw
