"""One link stands for all of a cell's users, and a near one can make it look far better than a far one has it."""

from dataclasses import replace

import numpy as np

from densecell.planning.problem import DOWN, SHANNON, Problem

_MOST_AHEAD = 100  # a link at the highest SINR of `lte` then leaves its worst user 2 dB, and of `nr` 10 dB


def within_reach(problem: Problem) -> Problem:
    """With no link so far ahead of its worst user that trimming its power to the highest SINR would cut that one off.

    A user that the cell's whole budget would not reach is left out, since it would only cost the others.
    """
    if problem.link == SHANNON or not (traffic := problem.traffic):
        return problem
    home = traffic.cell[:, 0]
    snr_per_mw = traffic.gain[:, 0] / (traffic.background_mw + problem.thermal_mw)
    most_mw = np.minimum(problem.budget_mw[DOWN] / problem.subchannels, problem.radio_shapes.most_mw)
    most_mw /= np.maximum(most_mw * problem.macro_load.min(axis=1), 1)
    reached = most_mw[home] * snr_per_mw >= problem.link.least_sinr[DOWN]
    reached &= np.bincount(home, minlength=problem.cells)[home] > 1
    worst = np.full(problem.cells, np.inf)
    np.minimum.at(worst, home[reached], snr_per_mw[reached])
    gain = np.minimum(problem.gain, _MOST_AHEAD * worst[:, None] * problem.floor_mw)
    return problem if (gain == problem.gain).all() else replace(problem, gain=gain)
