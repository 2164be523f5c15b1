"""Table I and Fig. 4: Algorithm 1 on networks of a few subchannels."""

import itertools
import math
from dataclasses import replace

import numpy as np

from densecell.planning.paper.allocation import allocate, choose_reuse
from densecell.planning.problem import Flags, Floats, Problem
from densecell.planning.rates import Outcome, evaluate
from densecell.studies.design import Design, Options, Trial
from densecell.studies.network import DrawnNetwork
from densecell.studies.samples import Axes, Samples
from densecell_emulator.parameters import Parameters

_SIZES = ((4, 3), (4, 4), (4, 5), (5, 3), (5, 4))  # cells and subchannels
MACRO_RADIUS_M = 500
_RADII_M = (MACRO_RADIUS_M, 60)  # so few cells seldom meet in the macro cell, so also a crowded one
_METHODS = ("step 1", "exhaustive", "greedy")
_TABLE_DRAWS, _MAP_DRAWS = 300, 200
_TIE = 1e-6  # step 1 compares rates in float32

_MAP_CELLS, _MAP_SUBCHANNELS = 45, 4
_DISTANCES_M = (0, 10, 20, 40, 80, 160, 320)  # where each band starts
_NEAREST = 3  # as many as the paper looks at


def _narrow_draws(options: Options, count: int, cells: int, subchannels: int, radius_m: int) -> list[Parameters]:
    """A few of the preset's subchannels, each as wide as before and with as much of the macro's power."""
    draws = options.draws(count, cells=cells, macro_radius_m=radius_m, max_downlink_dbm=25, max_uplink_dbm=20)
    return [
        replace(
            draw,
            subchannels=subchannels,
            bandwidth_hz=draw.subchannel_hz * subchannels,
            macro_power_dbm=draw.macro_power_dbm + 10 * math.log10(subchannels / draw.subchannels),
        )
        for draw in draws
    ]


def _step_1_outcome(problem: Problem, held: Flags) -> Outcome:
    """At step 1's powers, each budget over all subchannels, which make the subchannels independent of each other."""
    return evaluate(problem, problem.budget_mw[..., None] / problem.subchannels * (held & problem.usable))


def _subchannel_bps(problem: Problem, held: Flags) -> Floats:
    rates_bps: Floats = _step_1_outcome(problem, held).subchannel_bps.sum(axis=(0, 1))
    return rates_bps


def exhaustive(problem: Problem) -> Flags:
    """[cell, subchannel]: the best of all sets of cells, for each subchannel."""
    sets = np.array(list(itertools.product((False, True), repeat=problem.cells)))
    best: Flags = sets[np.argmax([_subchannel_bps(problem, cells[:, None]) for cells in sets], axis=0)].T
    return best


def greedy(problem: Problem) -> Flags:
    """[cell, subchannel]: from silence, add the cell with the highest (13) less (14) while that is above zero."""
    held, each = np.zeros(problem.gain.shape, np.bool_), np.eye(problem.cells, dtype=np.bool_)
    for _ in range(problem.cells):
        rates_bps = np.array([_subchannel_bps(problem, held | cell[:, None]) for cell in each])
        held |= each[:, rates_bps.argmax(axis=0)] & (rates_bps.max(axis=0) > _subchannel_bps(problem, held))
    return held


def _measure_methods(parameters: Parameters) -> Floats:
    """[method, 2]: the objective of (12), and what is delivered, in Mbit/s."""
    network = DrawnNetwork(parameters)
    chosen = [method(network.problem) for method in (choose_reuse, exhaustive, greedy)]
    plans = {held.tobytes(): _step_1_outcome(network.problem, held) for held in chosen}  # they often agree
    rates_bps = {key: (plan.sum_rate_bps, network.deliver(plan).sum_rate_bps) for key, plan in plans.items()}
    rates_mbps: Floats = np.array([rates_bps[held.tobytes()] for held in chosen]) / 1e6
    return rates_mbps


def table_1(options: Options) -> Design:
    def analyse(values: Floats) -> list[Samples]:
        results = []
        for (radius_m, (cells, subchannels)), drawn in zip(cases, np.split(values, len(cases)), strict=True):
            axes: Axes = {"method": _METHODS, "radius_m": [radius_m], "cells": [cells], "subchannels": [subchannels]}
            planned, delivered = drawn.T[:, :, None, None, None]
            optimal = planned >= planned[_METHODS.index("exhaustive")] * (1 - _TIE)
            rates = [Samples("planned_mbps", axes, planned), Samples("delivered_mbps", axes, delivered)]
            results += [*rates, Samples("optimal_percent", axes, 100.0 * optimal)]
            results += [rate.percent_over("method", "exhaustive") for rate in rates]
        return results

    cases = list(itertools.product(_RADII_M, _SIZES))
    draws = [draw for radius_m, size in cases for draw in _narrow_draws(options, _TABLE_DRAWS, *size, radius_m)]
    return Design([Trial(_measure_methods, draw) for draw in draws], analyse)


def _measure_map(parameters: Parameters) -> Floats:
    """[cell, 2 + subchannel]: its position, and 1 for each subchannel that it uses."""
    network = DrawnNetwork(parameters)
    return np.column_stack((network.world.positions_m, allocate(network.problem)))


def reuse_percent(held: Floats, pairs: Flags) -> Floats:
    """[draw]: of the subchannels that the first cell of a pair uses, how many the second uses too.

    `held` is [draw, cell, subchannel], and `pairs` [draw, cell, cell]. NaN for a draw with no such pair.
    """
    shared, used = np.einsum("dan,dbn,dab->d", held, held, pairs), np.einsum("dan,dab->d", held, pairs)
    percent: Floats = 100 * shared / np.where(used > 0, used, np.nan)
    return percent


def _analyse_map(values: Floats) -> list[Samples]:
    positions_m, held = values[..., :2], values[..., 2:]
    distance_m = np.linalg.norm(positions_m[:, :, None] - positions_m[:, None], axis=-1)
    rank = distance_m.argsort(kind="stable").argsort()  # a cell is its own nearest
    band = np.digitize(distance_m, _DISTANCES_M) - 1
    by_band = [reuse_percent(held, (band == index) & (rank > 0)) for index in range(len(_DISTANCES_M))]
    by_rank = [reuse_percent(held, pairs) for pairs in ((rank > 0) & (rank <= _NEAREST), rank > _NEAREST)]
    neighbors = Samples("reuse_percent", {"neighbors": ("nearest", "others")}, np.array(by_rank))
    cells = {"cell": range(1, _MAP_CELLS + 1)}
    return [
        Samples("reuse_by_distance_percent", {"from_distance_m": _DISTANCES_M}, np.array(by_band)),
        neighbors,
        neighbors.less("neighbors", "others"),
        # The map is of the first draw.
        Samples("x_m", cells, positions_m[0, :, 0, None]),
        Samples("y_m", cells, positions_m[0, :, 1, None]),
        Samples("uses", {**cells, "subchannel": range(_MAP_SUBCHANNELS)}, held[0, ..., None]),
    ]


def fig_4(options: Options) -> Design:
    draws = _narrow_draws(options, _MAP_DRAWS, _MAP_CELLS, _MAP_SUBCHANNELS, MACRO_RADIUS_M)
    return Design([Trial(_measure_map, draw) for draw in draws], _analyse_map)
