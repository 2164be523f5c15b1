"""Local search that makes the subgradient method's answer feasible, and closes most of its gap to the optimum.

In this order it serves as many users as it can (the longest waiting first), keeps their uplink limits, and raises the
objective. Each pass values all changes at once, and makes the best that do not get in each other's way.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densecell_client.scheduling.assignment import FULL_LOAD, AssignmentProblem, Floats, Ints

# In units of the highest rate.
_OVERLOAD_COST = 1e3  # for a whole limit's worth
_SERVICE_REWARD = 1e4

FAIR_FLOOR = 1e-2  # added to a user's rate, so that one with none has a logarithm

_CROWDED = 0.55  # of the users are served, or fewer
_MAX_PASSES = 40  # and one for each user, which is enough to serve them all
_MAX_OVERLOADED_PASSES = 6  # limits that can be kept nearly always are by then


class Gains(NamedTuple):
    """What one user gains by its own part of a change."""

    take: Floats  # [user, n]: it takes subchannel n
    give: Floats  # [n]: the holder of n gives it up
    trade: Floats  # [n, k]: the holder of n gives it up and takes k


# A taker, a first and a second subchannel. The taker gets the first and, unless that is also the second, the holder of
# the first gets the second in its place.
_Change = tuple[int, int, int]


def service_rewards(rounds_waited: Ints | Floats) -> Floats:
    """For having a subchannel at all: more than any rate is worth, and most for those who have waited longest."""
    return np.sort(rounds_waited).searchsorted(rounds_waited).astype(np.float64) * _SERVICE_REWARD + _SERVICE_REWARD


class Search:
    tolerance = 1e-3  # in units of the highest rate

    def __init__(self, problem: AssignmentProblem, user: Ints) -> None:
        self.user = user
        self._every, self._everyone = np.arange(len(user)), np.arange(len(problem.rate))
        highest = max(problem.rate.max(), 1e-12)
        self._rate, self._per_halving = problem.rate / highest, problem.rate_per_halving / highest
        self._load, self._fair = problem.load, problem.fair
        self._limited: list[bool] = (problem.load.sum(axis=1) > FULL_LOAD).tolist()
        self._reward = service_rewards(problem.rounds_waited)

    def overloaded(self) -> bool:
        return any(self._limited) and np.bincount(self.user, self._load[self.user, self._every]).max() > FULL_LOAD

    def _totals(self, matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A user's sum over its subchannels: now, and after taking, giving and trading."""
        own = matrix[self.user, self._every]
        now = np.bincount(self.user, own, len(matrix)).astype(np.float64, copy=False)
        rest = now[self.user] - own
        return now, now[:, None] + matrix, rest, rest[:, None] + matrix[self.user]

    def _overload_costs(self, scale_down: bool) -> list[Floats]:
        loads = self._totals(self._load)
        if not scale_down:
            return [_OVERLOAD_COST * np.maximum(load - FULL_LOAD, 0) for load in loads]
        slopes = self._totals(self._per_halving)
        return [slope * np.log2(np.maximum(load, 1)) for slope, load in zip(slopes, loads, strict=True)]

    def _rate_gains(self) -> Gains:
        own = self._rate[self.user, self._every]
        return Gains(self._rate, -own, self._rate.take(self.user, axis=0) - own[:, None])

    def _fair_gains(self, scale_down: bool) -> Gains:
        rates: Sequence[Floats] = self._totals(self._rate)
        if scale_down:
            rates = [np.maximum(rate - lost, 0) for rate, lost in zip(rates, self._overload_costs(True), strict=True)]
        now, after_taking, after_giving, after_trading = (np.log(rate + FAIR_FLOOR) for rate in rates)
        holder = now[self.user]
        return Gains(after_taking - now[:, None], after_giving - holder, after_trading - holder[:, None])

    def _gains(self, count: Ints, scale_down: bool) -> Gains:
        user = self.user
        take, give, trade = self._fair_gains(scale_down) if self._fair else self._rate_gains()
        take = take + (self._reward * (count == 0))[:, None]
        give = give - (self._reward * (count == 1))[user]
        if any(self._limited) and not (self._fair and scale_down):
            now, after_taking, after_giving, after_trading = self._overload_costs(scale_down)
            take += now[:, None] - after_taking
            give += now[user] - after_giving
            trade += now[user][:, None] - after_trading
        return Gains(take, give, trade)

    def _improvements(self, gains: Gains) -> list[_Change]:
        """The best move for each user, and the best move, swap and chain from each subchannel; best first."""
        take, give, trade = gains
        user, every, everyone = self.user, self._every, self._everyone
        take[user, every] = -np.inf
        trade[user[:, None] == user] = -np.inf
        taker = take.argmax(axis=0)
        taken = take[taker, every]
        move, swap = take + give, trade + trade.T
        chain = trade + give
        chain[taker[:, None] == user] = -np.inf  # that is a swap
        wanted, partner, source = move.argmax(axis=1), swap.argmax(axis=1), chain.argmax(axis=1)
        gain = np.concatenate(
            (move[everyone, wanted], taken + give, swap[every, partner], taken + chain[every, source])
        )
        if not (good := (gain > self.tolerance).nonzero()[0]).size:
            return []
        good = good[(-gain[good]).argsort()]
        parts = everyone, taker, user[partner], taker, wanted, every, every, every, wanted, every, partner, source
        return list(zip(*np.concatenate(parts).reshape(3, -1).take(good, axis=1).tolist(), strict=True))

    def _make(self, changes: list[_Change], count: list[int]) -> None:
        user: list[int] = self.user.tolist()
        moved: set[int] = set()
        revalued: set[int] = set()  # users whose gains no longer hold
        for taker, first, second in changes:
            if taker in revalued or first in moved or second in moved:
                continue
            if (holder := user[first]) in revalued or (giver := user[second]) in revalued:
                continue
            user[second], user[first] = holder, taker
            count[giver] -= 1
            count[taker] += 1
            moved.update((first, second))
            revalued.update(each for each in (taker, holder, giver) if self._fair or self._limited[each])
            if taker != giver:
                revalued.update(each for each in (taker, giver) if count[each] <= 2)
        self.user = np.array(user)

    def improve(self, *, scale_down: bool) -> bool:
        """One pass. False if it found nothing to change."""
        count = np.bincount(self.user, minlength=len(self._rate))
        if changes := self._improvements(self._gains(count, scale_down)):
            self._make(changes, count.tolist())
        return bool(changes)

    def finish(self, *, scale_down: bool) -> Ints:
        for _ in range(_MAX_PASSES + len(self._rate)):
            if not self.improve(scale_down=scale_down):
                break
        return self.user


def deal_if_crowded(rate: Floats, load: Floats, user: Ints) -> Ints:
    """`user` or, if that has crowded the subchannels onto a few users, a greedy deal that serves them all.

    Where gains hardly differ between subchannels, every iterate gives nearly all of them to one user. The search would
    take them back only one a pass.
    """
    users, subchannels = rate.shape
    if np.count_nonzero(np.bincount(user)) >= _CROWDED * users:
        return user
    user, used, unserved = np.empty_like(user), np.zeros(users), np.ones(users, np.bool_)
    stake = (rate.max(axis=0) - rate.min(axis=0)) / (load.sum(axis=0) + 1e-12)
    fits_bonus = rate.max() + np.log2(subchannels) + 1
    for dealt, n in enumerate(np.argsort(-stake).tolist()):
        if np.count_nonzero(unserved) == subchannels - dealt:
            worth = np.where(unserved, rate[:, n], -1)
        else:
            after = used + load[:, n]
            worth = rate[:, n] + np.where(after <= FULL_LOAD, fits_bonus, -np.log2(np.maximum(after, 1)))
        user[n] = taker = worth.argmax()
        used[taker] += load[taker, n]
        unserved[taker] = False
    return user


def wishes_of(rate: Floats) -> list[list[int]]:
    """Each user's subchannels, the one that it would pick first at the end."""
    # Each picks where it does best against the others, which is what a market for subchannels would settle on.
    share = rate / (rate.sum(axis=1, keepdims=True) + 1e-12 * max(rate.max(), 1e-12))
    wishes: list[list[int]] = np.argsort(share / -(share.sum(axis=0) + 1e-12), axis=1, kind="stable")[:, ::-1].tolist()
    return wishes


def deal_fairly(rate: Floats) -> Ints:
    """The user with the highest `rate there / rate so far` picks next, until no subchannel is left."""
    users, subchannels = rate.shape
    highest, wishes = max(rate.max(), 1e-12), wishes_of(rate)
    rates, so_far, user = rate.tolist(), [FAIR_FLOOR * highest] * users, [-1] * subchannels
    queue = [(-rates[each][wishes[each][-1]] / so_far[each], each) for each in range(users)]
    heapq.heapify(queue)
    while queue:
        _, each = heapq.heappop(queue)
        wanted = wishes[each]
        if user[n := wanted.pop()] < 0:
            user[n] = each
            so_far[each] += rates[each][n]
        while wanted and user[wanted[-1]] >= 0:
            wanted.pop()
        if wanted:
            heapq.heappush(queue, (-rates[each][wanted[-1]] / so_far[each], each))
    return np.array(user)


def repair(problem: AssignmentProblem, user: Ints) -> Ints:
    """Improve on `user`. Once the limits prove out of reach, an overload is charged at the rate that it costs."""
    search = Search(problem, user)
    may_fit = problem.load.min(axis=0).sum() <= FULL_LOAD * len(problem.load)
    for _ in range(_MAX_OVERLOADED_PASSES):
        if not (may_fit and search.overloaded() and search.improve(scale_down=False)):
            break
    return search.finish(scale_down=search.overloaded())
