"""Algorithm 3: problem (36) by the subgradient method. Matrices are [user, subchannel]."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

FULL_LOAD = 1 + 1e-9  # over a limit only by rounding
# Iterations, and the first and last step in units of the spread of a user's rates over the subchannels.
_STEPS = 14, 0.8, 0.03
_STEPS_WITH_LIMITS = 32, 0.4, 0.015  # gentler, since tau and gamma pull against each other
_BRIEF_ITERATIONS = 14
_MAX_EXCESS = 2  # subchannels; a user that wins all of them for one iteration would else be priced out for many


@dataclass(frozen=True, slots=True, eq=False)
class AssignmentProblem:
    rate: Floats
    load: Floats  # the share of the user's uplink limit that the subchannel takes, at most 1
    rate_per_halving: Floats  # the most rate that is lost each time the uplink power is halved
    rounds_waited: Ints  # [user]
    fair: bool = False  # maximise the sum of the logarithms of the users' rates


class Iterate(NamedTuple):
    user: Ints  # [subchannel]
    feasible: bool
    tau: Floats  # [user]: the reward for C3, at least one subchannel
    gamma: Floats  # [user]: the price for C4, the uplink limit


def _first_gamma(mean_rate: Floats, mean_load: Floats, subchannels: int) -> Floats:
    """The best users fill up with the spare subchannels; price them down to the level of the first that does not."""
    best_first = np.argsort(-mean_rate)
    room = np.floor(FULL_LOAD / mean_load[best_first]) - 1
    last = min(int(room.cumsum().searchsorted(subchannels - len(room))), len(room) - 1)
    gamma: Floats = np.maximum(mean_rate - mean_rate[best_first[last]], 0) / mean_load
    return gamma


def iterates(rate: Floats, load: Floats, brief: bool = False) -> Iterator[Iterate]:
    """Steps (42) to (45), with the multipliers projected onto tau, gamma >= 0."""
    users, subchannels = rate.shape
    rate, load, every = rate.T.copy(), load.T.copy(), np.arange(subchannels)  # argmax is fastest along rows
    mean_rate, mean_load = rate.sum(axis=0) / subchannels, np.maximum(load.sum(axis=0) / subchannels, 1e-12)
    limited = mean_load.max() * subchannels > FULL_LOAD
    iterations, first_step, last_step = _STEPS_WITH_LIMITS if limited else _STEPS
    iterations = min(iterations, _BRIEF_ITERATIONS) if brief else iterations
    step = first_step * np.abs(rate - mean_rate).sum() / rate.size

    # Shadowing sets users tens of dB apart. Starting them level saves the many steps that would close that gap.
    gamma = _first_gamma(mean_rate, mean_load, subchannels) if limited else np.zeros(users)
    net_rate = rate - gamma * load if limited else rate
    tau = (net_rate.max(axis=1)[:, None] - net_rate).min(axis=0)
    for _ in range(iterations):
        user = (net_rate + tau).argmax(axis=1)
        count = np.bincount(user, minlength=users)
        used = np.bincount(user, load[every, user], users) if limited else mean_load
        yield Iterate(user, bool(np.count_nonzero(count) == users and used.max() <= FULL_LOAD), tau, gamma)
        tau = np.maximum(tau - step * np.minimum(count - 1, _MAX_EXCESS), 0)
        if limited:
            spare = np.maximum(np.minimum((1 - used) / mean_load, _MAX_EXCESS), -_MAX_EXCESS)
            gamma = np.maximum(gamma - step / mean_load * spare, 0)
            net_rate = rate - gamma * load
        step *= (last_step / first_step) ** (1 / iterations)


def best_iterate(rate: Floats, load: Floats, brief: bool = False) -> Ints:
    """The users of the feasible iterate with the highest sum rate or, if none is feasible, of the last."""
    every, seen = np.arange(rate.shape[1]), list(iterates(rate, load, brief))
    feasible = [iterate.user for iterate in seen if iterate.feasible]
    return max(feasible, key=lambda user: rate[user, every].sum(), default=seen[-1].user)
