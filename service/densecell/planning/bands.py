"""Work that treats each subchannel by itself goes through a very large network in bands, to bound its memory."""

from dataclasses import replace

import numpy as np

from densecell.planning.problem import Problem

_VALUES_IN_A_BAND = 500_000


def bands(problem: Problem) -> list[slice]:
    """Runs of subchannels: just one for up to 10,000 cells of 48."""
    width = max(_VALUES_IN_A_BAND // max(problem.cells, 1) // 16, 1) * 16
    return [slice(first, first + width) for first in range(0, problem.subchannels, width)]


def within(problem: Problem, band: slice) -> Problem:
    """The network on these subchannels alone, with its budgets and minimums as they are."""
    if len(problem.macro_limit_mw[band]) == problem.subchannels:
        return problem
    spectra = "gain", "self_gain", "macro_gain", "floor_mw", "cross_gain", "macro_limit_mw", "macro_target_mw", "usable"
    return replace(problem, **{name: np.array(getattr(problem, name)[..., band], order="C") for name in spectra})  # type: ignore[arg-type]
