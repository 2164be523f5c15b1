"""Numbering cells so that neighbours are near each other in memory.

A turn reads nine values of each neighbour. In a large network whose ids say nothing of place, each is a cache miss.
"""

from dataclasses import replace

import numpy as np

from densecell.planning.problem import Indices, Links, Problem, Shapes


def neighbors_together(problem: Problem) -> Indices:
    """The cells in a new order."""
    # SciPy takes longer to import than a small network takes to solve.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    start, source, _ = problem.links
    graph = csr_array((np.ones(len(source), np.int8), source, start), shape=(problem.cells, problem.cells))
    return np.array(reverse_cuthill_mckee(graph, symmetric_mode=True), np.int64)


def renumbered(problem: Problem, order: Indices) -> Problem:
    """The same network, in which cell m is the one that was `order[m]`."""
    start, source, reverse = problem.links
    counts = np.diff(start)[order]
    new_start = np.concatenate(([0], counts.cumsum()))
    links = np.arange(len(source)) + (start[order] - new_start[:-1]).repeat(counts)
    new_link = np.empty_like(links)
    new_link[links] = np.arange(len(links))
    return replace(
        problem,
        gain=problem.gain[order],
        self_gain=problem.self_gain[order],
        macro_gain=problem.macro_gain[order],
        floor_mw=problem.floor_mw[order],
        links=Links(new_start, np.argsort(order)[source[links]], new_link[reverse[links]]),
        cross_gain=problem.cross_gain.take(links, axis=0),
        budget_mw=problem.budget_mw.take(order, axis=1),
        minimum_bps=problem.minimum_bps.take(order, axis=1),
        half_duplex=problem.half_duplex[order],
        usable=problem.usable[order],
        shapes=problem.shapes and Shapes._make(values[order] for values in problem.shapes),
        users=problem.weight[order],
        disabled=None if problem.disabled is None else problem.disabled[order],
    )
