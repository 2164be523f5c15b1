"""Algorithm 3: the subgradient method for problem (36), then a repair by moves and swaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_ITERATIONS = 12
_ITERATIONS_WITH_LIMITS = 30
_FIRST_STEP = 0.5  # of the spread of one user's rates over the subchannels
_STEP_DECAY = 0.05  # the last step over the first
_MAX_PASSES = 40  # of the repair, on top of one per user
_FULL = 1 + 1e-9  # a load that is over the limit only by rounding
_TOLERANCE = 1e-7  # of the highest rate: a smaller gain is not worth a change
_OVERLOAD_COST = 1e3  # times the highest rate, per limit exceeded: keeping limits comes before rate
_BETA = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class AssignmentProblem:
    """Matrices are [user, subchannel]."""

    rate: Floats
    load: Floats  # the share of the user's uplink limit that the subchannel takes, at most 1
    rate_per_halving: Floats  # the most rate that is lost each time the uplink power is halved
    rounds_waited: Ints  # [user]


def iterates(rate: Floats, load: Floats) -> Iterator[tuple[Ints, bool, Floats, Floats]]:
    """Steps (42) to (45), projected onto tau, gamma >= 0. Yields the users, whether that is feasible, tau, gamma."""
    users, subchannels = rate.shape
    every = np.arange(subchannels)
    limited = load.sum(axis=1).max() > _FULL
    iterations = _ITERATIONS_WITH_LIMITS if limited else _ITERATIONS
    mean = rate.sum(axis=1) / subchannels
    step = _FIRST_STEP * np.abs(rate - mean[:, None]).sum() / rate.size
    # Shadowing sets users tens of dB apart. Starting them level saves the many steps that would close that gap.
    tau, gamma = (rate.max(axis=0) - rate).min(axis=1), np.zeros(users)
    if limited:
        mean_load = np.maximum(load.sum(axis=1) / subchannels, 1e-12)
        order = np.argsort(-mean)
        room = np.maximum(np.floor(_FULL / mean_load) - 1, 0)
        level = mean[order[min(np.searchsorted(room[order].cumsum(), subchannels - users), users - 1)]]
        gamma = np.maximum(mean - level, 0) / mean_load * (mean_load * subchannels > 1)
        net = rate - gamma[:, None] * load
        tau = (net.max(axis=0) - net).min(axis=1)
        beta = _BETA / mean_load
    by_subchannel, load_by_subchannel = rate.T.copy(), load.T.copy()
    for _ in range(iterations):
        worth = by_subchannel + tau
        if limited:
            worth -= gamma * load_by_subchannel
        user = worth.argmax(axis=1)
        count = np.bincount(user, minlength=users)
        feasible = np.count_nonzero(count) == users
        if limited:
            used = np.bincount(user, load[user, every], users)
            feasible = feasible and used.max() <= _FULL
        yield user, bool(feasible), tau, gamma
        if limited:
            gamma = np.maximum(gamma - step * beta * np.maximum(np.minimum((1 - used) * beta, 2), -2), 0)
        tau = np.maximum(tau - step * np.minimum(count - 1, 2), 0)
        step *= _STEP_DECAY ** (1 / iterations)


def best_iterate(rate: Floats, load: Floats) -> Ints:
    """The feasible iterate with the highest sum rate or, if none is feasible, the last."""
    every = np.arange(rate.shape[1])
    seen = [(user, feasible) for user, feasible, _, _ in iterates(rate, load)]
    candidates = [user for user, feasible in seen if feasible]
    return max(candidates, key=lambda user: rate[user, every].sum(), default=seen[-1][0])


class _Repair:
    """Local search. In this order it serves as many users as it can, keeps their limits, and raises the sum rate."""

    def __init__(self, problem: AssignmentProblem, user: Ints) -> None:
        self.user = user
        self._problem = problem
        self._every = np.arange(len(user))
        self._everyone = np.arange(len(problem.rate))
        self._rate = problem.rate / max(problem.rate.max(), 1e-300)
        self._halving = problem.rate_per_halving / max(problem.rate.max(), 1e-300)
        self._limited = problem.load.sum(axis=1) > _FULL
        self._any_limited = bool(self._limited.any())
        self._reward = 10 * _OVERLOAD_COST * (1 + np.sort(problem.rounds_waited).searchsorted(problem.rounds_waited))

    def _totals(self, matrix: Floats) -> tuple[Floats, Floats]:
        each = matrix[self.user, self._every]
        return each, np.bincount(self.user, each, len(matrix)).astype(np.float64, copy=False)

    def overloaded(self) -> bool:
        return self._any_limited and bool(self._totals(self._problem.load)[1].max() > _FULL)

    def _gains(self, scaling: bool) -> tuple[Floats, Floats]:
        user, rate, load = self.user, self._rate, self._problem.load
        count = np.bincount(user, minlength=len(rate))
        own = rate[user, self._every]
        take = rate + (self._reward * (count == 0))[:, None]
        give = -own - (self._reward * (count == 1))[user]
        trade = rate[user] - own[:, None]
        if self._any_limited:
            own_load, used = self._totals(load)
            rest = used[user] - own_load
            loads = used, used[:, None] + load, rest, rest[:, None] + load[user]
            if scaling:
                own_slope, slope = self._totals(self._halving)
                left = slope[user] - own_slope
                slopes = slope, slope[:, None] + self._halving, left, left[:, None] + self._halving[user]
                now, taken, given, traded = (s * np.log2(np.maximum(x, 1)) for s, x in zip(slopes, loads, strict=True))
            else:
                now, taken, given, traded = (_OVERLOAD_COST * np.maximum(x - _FULL, 0) for x in loads)
            take += now[:, None] - taken
            give += now[user] - given
            trade += now[user][:, None] - traded
        move, swap = take + give, trade + trade.T
        move[user, self._every] = 0
        if self._any_limited:
            swap[user[:, None] == user] = 0
        return move, swap

    def _pass(self, scaling: bool) -> bool:
        move, swap = self._gains(scaling)
        taker, wanted, partner = move.argmax(axis=0), move.argmax(axis=1), swap.argmax(axis=1)
        gain = np.concatenate((move[taker, self._every], move[self._everyone, wanted], swap[self._every, partner]))
        good = np.flatnonzero(gain > _TOLERANCE)
        if not good.size:
            return False
        good = good[np.argsort(-gain[good])]
        first = np.concatenate((self._every, wanted, self._every))[good].tolist()
        second = np.concatenate((self._every, wanted, partner))[good].tolist()
        receiver = np.concatenate((taker, self._everyone, self.user[partner]))[good].tolist()
        user, limited = self.user.tolist(), self._limited.tolist()
        count = np.bincount(self.user, minlength=len(limited)).tolist()
        changed, busy = set(), set()
        for n, k, new in zip(first, second, receiver, strict=True):
            old = user[n]
            if n in changed or k in changed or old in busy or new in busy:
                continue
            user[k], user[n] = old, new
            changed |= {n, k}
            if n == k:
                count[old] -= 1
                count[new] += 1
            for u in (old, new):
                if limited[u] or (n == k and count[u] <= 2):
                    busy.add(u)
        self.user = np.array(user)
        return True

    def run(self, *, scaling: bool) -> None:
        for _ in range(_MAX_PASSES + len(self._rate)):
            if not self._pass(scaling):
                return


def assign(problem: AssignmentProblem) -> Ints:
    """A user for each subchannel."""
    rate, load = problem.rate, problem.load
    due = np.lexsort((-rate.max(axis=1) - rate.mean(axis=1), -problem.rounds_waited))[: rate.shape[1]]
    repair = _Repair(problem, due[best_iterate(rate[due], load[due])])
    repair.run(scaling=False)
    if repair.overloaded():
        repair.run(scaling=True)
    return repair.user
