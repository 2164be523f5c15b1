"""Algorithm 3 for users who want only so much. Rates and demands are in bit/s/Hz of one subchannel.

The objective counts a user's rate in each direction only up to its demand. Far behind that comes speed: the sum of the
logarithms of the rates that are left over, since that is how fast a queue serves a newcomer. Neither is linear in the
subchannels, so a greedy deal takes the place of the subgradient steps.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from densecell_client.scheduling.assignment import FULL_LOAD, AssignmentProblem, Floats, Ints
from densecell_client.scheduling.links import Curve
from densecell_client.scheduling.repair import FAIR_FLOOR, Gains, Search, service_rewards, wishes_of

_SPEED_WEIGHT = 2e-4  # so no gain in speed outweighs a thousandth of the highest rate
_QUIET_TURN = 8  # rounds; demand is a noisy mean, so even a user with none is due this often
_NO_RATE = 1e-9  # of the highest: what subtraction can leave of a sum

_Share = tuple[float, float, float, float]  # a user's worth, uplink rate, downlink rate and load


@dataclass(frozen=True, slots=True, eq=False)
class Wants:
    rate: Floats  # [uplink and downlink, user, subchannel]
    demand: Floats  # [uplink and downlink, user]; infinite if the queue never empties
    uplink: Curve


def _rewards(wants: Wants, rounds_waited: Ints) -> Floats:
    """For being served. With too few subchannels, a user has none until it has about a subchannel's worth to send."""
    _, users, subchannels = wants.rate.shape
    if users <= subchannels:
        return service_rewards(rounds_waited)
    best = wants.rate.max(axis=2)
    share = np.divide(wants.demand, best, out=np.zeros_like(best), where=best > 0).sum(axis=0).clip(1 / _QUIET_TURN, 1)
    backlog = (rounds_waited + 1) * share
    return np.where(backlog + share > 1, service_rewards(backlog), 0)


class _DemandSearch(Search):
    tolerance = _SPEED_WEIGHT / 50

    def __init__(self, problem: AssignmentProblem, wants: Wants) -> None:
        super().__init__(problem, np.empty(problem.rate.shape[1], np.int64))
        self._highest, self._curve = max(problem.rate.max(), 1e-12), wants.uplink
        self._reward = _rewards(wants, problem.rounds_waited)
        self._rates = wants.rate / self._highest
        self._demand = np.where(self._reward > 0, wants.demand / self._highest, 0)  # the rest can wait
        self._ways: list[int] = np.flatnonzero(wants.rate.any(axis=(1, 2))).tolist()
        self._is_fair, self._fair = problem.fair, True  # any change alters what its users' next one is worth

    def _scaled_down(self, rate: Floats, load: Floats, count: Floats) -> Floats:
        """A user's uplink rate within its limit, as if its subchannels were alike."""
        count, efficiency = np.maximum(count, 1), self._curve.efficiency / self._highest
        sinr = np.exp2(rate / (count * efficiency)) - 1
        return np.where(load > FULL_LOAD, count / self._highest * self._curve.rate(sinr / np.maximum(load, 1)), rate)

    def _gains(self, count: Ints, scale_down: bool) -> Gains:
        user, (users, subchannels) = self.user, self._rate.shape
        # A row for each user with each subchannel added, then one for each holder with its own traded for another.
        # The last column adds none. One array for all keeps the calls few.
        rows = np.concatenate((self._everyone, user))

        def totals(matrix: Floats) -> Floats:
            now = np.bincount(user, own := matrix[user, self._every], users)
            after = np.zeros((users + subchannels, subchannels + 1))
            after[:, :-1] = matrix[rows]
            after += np.concatenate((now, now[user] - own))[:, None]
            return after

        carried, total, speed = np.zeros((3, 1, 1))
        speed = speed + 1
        for way in self._ways:
            rate = totals(self._rates[way])
            total = total + rate
            if way == 0 and scale_down:
                rate = self._scaled_down(rate, totals(self._load), totals(self._rates[0] > 0))
            met = np.minimum(rate, self._demand[way, rows, None])
            carried, speed = carried + met, speed * (rate - met + FAIR_FLOOR)
        worth = (np.log(carried + FAIR_FLOOR) if self._is_fair else carried) + _SPEED_WEIGHT * np.log(speed)
        worth += self._reward[rows, None] * (total > _NO_RATE)
        gain = worth - worth[rows, -1:]
        return Gains(gain[:users, :-1], gain[users:, -1], gain[users:, :-1])

    def deal(self) -> None:
        """Whoever gains most by its next pick goes next. A user keeps a list of wishes for each direction."""
        (users, subchannels), log, is_fair = self._rate.shape, math.log, self._is_fair
        (up, down), (up_demand, down_demand) = self._rates.tolist(), self._demand.tolist()
        load, reward, user = self._load.tolist(), self._reward.tolist(), [-1] * subchannels
        wishes = list(zip(*(wishes_of(self._rates[way]) for way in self._ways), strict=True))

        def pick(each: int, has: _Share) -> tuple[float, int, int, _Share, _Share]:
            """The user's loss (so the best comes first), the user, the subchannel, and its share before and after."""
            best, best_n = (-math.inf, 0.0, 0.0, 0.0), -1
            for wanted in wishes[each]:
                while user[n := wanted[-1]] >= 0:
                    wanted.pop()
                used, down_rate = has[3] + load[each][n], has[2] + down[each][n]
                up_rate = has[1] + up[each][n] if used <= FULL_LOAD else has[1]
                up_met = up_rate if up_rate < up_demand[each] else up_demand[each]  # several times as fast as min()
                down_met = down_rate if down_rate < down_demand[each] else down_demand[each]
                worth = log(up_met + down_met + FAIR_FLOOR) if is_fair else up_met + down_met
                worth += _SPEED_WEIGHT * log((up_rate - up_met + FAIR_FLOOR) * (down_rate - down_met + FAIR_FLOOR))
                if (worth := worth + reward[each] * (up_rate + down_rate > _NO_RATE)) > best[0]:
                    best, best_n = (worth, up_rate, down_rate, used), n
            return has[0] - best[0], each, best_n, has, best

        nothing = (is_fair + 2 * _SPEED_WEIGHT) * log(FAIR_FLOOR), 0.0, 0.0, 0.0
        queue, left = sorted(pick(each, nothing) for each in range(users)), subchannels
        while left:
            _, each, n, has, after = queue[0]
            if user[n] < 0:
                user[n], has, left = each, after, left - 1
            if left:
                heapq.heapreplace(queue, pick(each, has))
        self.user = np.array(user)


def assign_by_demand(problem: AssignmentProblem, wants: Wants, start: Ints | None = None) -> Ints:
    """A user counts as served only where it has a rate. One that is over its uplink limit sends less."""
    search = _DemandSearch(problem, wants)
    if start is None:
        search.deal()
    else:
        search.user = start
    return search.finish(scale_down=bool((problem.load.sum(axis=1) > FULL_LOAD).any()))
