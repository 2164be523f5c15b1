"""The paper's equations as slow, dense loops that share no code with the solvers.

Keyword arguments switch a step back to how the paper prints it.
"""

import itertools
import math

import numpy as np
from scipy.optimize import brentq

UP, DOWN = 0, 1


def cross(problem):
    """[receiver, source, subchannel]"""
    gains = np.zeros((problem.cells, *problem.gain.shape))
    for receiver in range(problem.cells):
        for link in range(problem.links.start[receiver], problem.links.start[receiver + 1]):
            gains[receiver, problem.links.source[link]] = problem.cross_gain[link]
    return gains


def bits(problem, power):
    """(7) and (8): bit/s/Hz for powers [..., direction, cell, subchannel]."""
    heard = np.einsum("msn,...dsn->...mn", cross(problem), power)[..., None, :, :]
    sinr = power * problem.gain / (heard + power[..., ::-1, :, :] * problem.self_gain + problem.floor_mw)
    efficiency, least, highest = np.array(problem.link)[..., None, None]
    return efficiency * np.log2(1 + np.minimum(sinr, highest)) * (sinr >= least)


def rates_bps(problem, power):
    return bits(problem, power).sum(axis=-1) * problem.subchannel_hz


def over_all(problem, held):
    return held[..., None, :, :] * problem.budget_mw[..., None] / problem.subchannels


def over_held(problem, held):
    return held * problem.budget_mw[..., None] / np.maximum(held.sum(axis=1, keepdims=True), 1)


def merit(problem, power, cell, offer):
    """(13) less (14) for each subchannel, which is what the cell's use of it adds to the sum rate."""
    on, off = power.copy(), power.copy()
    on[:, cell], off[:, cell] = offer[:, None], 0
    return (bits(problem, on) - bits(problem, off)).sum(axis=(0, 1))


def classes(problem):
    """[cell, subchannel]: 1, 2 or 3."""

    def merits(held):
        offers = problem.budget_mw.T / problem.subchannels
        return np.array([merit(problem, over_all(problem, held), m, offer) for m, offer in enumerate(offers)])

    first = merits(np.ones(problem.gain.shape, bool)) > 0
    return np.where(first, 1, np.where(merits(first) < 0, 2, 3))


def step_1(problem, repeat=True):
    kind = classes(problem)
    held = kind == 1
    while True:
        before = held.copy()
        for m in np.argsort(-problem.gain.sum(axis=1)):
            worthwhile = merit(problem, over_all(problem, held), m, problem.budget_mw[:, m] / problem.subchannels) > 0
            held[m] = np.where(kind[m] == 3, worthwhile, held[m])
        if not repeat or (held == before).all():
            return held


def best_reuse(problem):
    """Exhaustive search: the highest bit/s/Hz on each subchannel."""
    choices = np.array(list(itertools.product([False, True], repeat=problem.cells)))
    held = choices[..., None].repeat(problem.subchannels, axis=2)
    return bits(problem, over_all(problem, held)).sum(axis=(1, 2)).max(axis=0)


def step_2(problem, held, most_harmful_first=False, undo=True):
    def short(allocation, m):
        return (rates_bps(problem, over_held(problem, allocation))[:, m] < problem.minimum_bps[:, m]).any()

    for m in range(problem.cells):
        trial = held.copy()
        merits = merit(problem, over_held(problem, held), m, problem.budget_mw[:, m] / (held[m].sum() + 1))
        for n in np.argsort(merits if most_harmful_first else -merits):
            trial[m, n] |= short(trial, m)
        if not (undo and short(trial, m)):
            held = trial
    return held


def algorithm_2(problem, held, sigma=None, share_among_all=False, cut_first=True, floor_wins=False):
    """Powers [direction, cell, subchannel]. Every held cell must disturb another, so that k > 0."""
    k = np.einsum("rsn,rn->sn", cross(problem), held) / problem.cells
    equal = over_held(problem, held)
    share = problem.macro_limit_mw / (problem.cells if share_among_all else held.sum(axis=0)) / problem.macro_gain
    power = equal / np.maximum(equal.sum(axis=0) / share, 1) if cut_first else equal.copy()
    reachable = (rates_bps(problem, power) >= problem.minimum_bps).all(axis=0) | floor_wins
    goal = problem.minimum_bps * reachable / problem.subchannel_hz / np.maximum(held.sum(axis=1), 1)
    for direction, n in itertools.product((DOWN, UP), range(problem.subchannels)):
        on = held[:, n]
        other, k_n, depth = power[1 - direction, on, n], k[on, n], k[on, n] / problem.gain[on, n]
        delta = np.dot(other, k_n) - other * k_n + other * problem.self_gain[on, n] + problem.floor_mw[on, n]
        ceiling = np.minimum(equal[direction, on, n], share[on, n] - other) * k_n / delta
        floor = (2 ** goal[direction, on] - 1) * depth
        x, slack = _fill_and_clip(depth, floor, np.maximum(ceiling, 0) if cut_first else ceiling, sigma)
        power[direction, on, n] = delta * (np.maximum(x, floor) if floor_wins else x) / (slack * k_n)
    return power


def _fill_and_clip(depth, floor, ceiling, sigma):
    """(29) to (34): x and 1 - ς."""
    wanted = floor
    if floor.sum() < 1:
        level = brentq(lambda level: np.maximum(level - depth, floor).sum() - 1, 0, 2 + depth.max(), xtol=1e-15)
        wanted = np.maximum(level - depth, floor)
    if sigma is None:
        slack = math.exp(brentq(lambda t: np.minimum(wanted, ceiling * math.exp(t)).sum() + math.expm1(t), -99, 0))
    else:
        slack = 1 - sigma
    return np.minimum(wanted, ceiling * slack), slack


def search_grid(problem, levels):
    """Brute force over each power as a fraction of its budget: rates [plan, direction, cell] of the legal plans."""
    free = np.argwhere(problem.usable & (problem.budget_mw > 0)[..., None])
    fractions = np.array(list(itertools.product(levels, repeat=len(free))))
    power = np.zeros((len(fractions), 2, *problem.gain.shape))
    power[:, free[:, 0], free[:, 1], free[:, 2]] = fractions
    power /= np.maximum(power.sum(axis=3, keepdims=True), 1)
    power *= problem.budget_mw[..., None]
    power /= np.maximum((power * problem.macro_gain).sum(axis=(1, 2), keepdims=True) / problem.macro_limit_mw, 1)
    two_way = ((power > 0).all(axis=1) & problem.half_duplex[:, None]).any(axis=(1, 2))
    return rates_bps(problem, power[~two_way])
