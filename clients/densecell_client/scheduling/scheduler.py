"""Which user gets each of a cell's subchannels, and at what power. Linear units throughout."""

from dataclasses import dataclass

import numpy as np

from densecell_client.scheduling.assignment import FULL_LOAD, AssignmentProblem, Floats, Ints, best_iterate
from densecell_client.scheduling.repair import deal_if_crowded, repair

NOBODY = -1


@dataclass(frozen=True, slots=True, eq=False)
class Allocation:
    """Each array is [subchannel]. Rates are in bit/s/Hz, at the powers given here."""

    user: Ints  # a row of the gains, or NOBODY
    uplink_mw: Floats
    downlink_mw: Floats
    uplink_rate: Floats
    downlink_rate: Floats


def _sinr(gain: Floats, self_interference: Floats, noise_mw: Floats, own_mw: Floats, opposite_mw: Floats) -> Floats:
    return own_mw * gain / (opposite_mw * self_interference + noise_mw)


def _assign(problem: AssignmentProblem) -> Ints:
    # The multipliers diverge unless everyone can be served, so they run on those who are due. The repair sees all.
    rate = problem.rate
    due = np.lexsort((-rate.max(axis=1) - rate.mean(axis=1), -problem.rounds_waited))[: rate.shape[1]]
    rate, load = rate[due], problem.load[due]
    return repair(problem, due[deal_if_crowded(rate, load, best_iterate(rate, load))])


def schedule(
    gain: Floats,
    self_interference: Floats,
    noise_mw: Floats,
    uplink_mw: Floats,
    downlink_mw: Floats,
    *,
    max_user_uplink_mw: Floats | None = None,
    rounds_waited: Ints | None = None,
) -> Allocation:
    """Maximise the sum of the rates (35) under problem (36), by Algorithm 3. The result is always feasible.

    Every subchannel with power gets one user, and every user gets a subchannel. Unlike in the paper, if there are too
    few, those who have waited longest are served; and a user whose subchannels exceed its limit sends less on them.

    Args:
        gain: [user, subchannel].
        self_interference: [subchannel] or [user, subchannel].
        noise_mw: [subchannel], above zero: thermal noise, background and other cells.
        uplink_mw: [subchannel], as granted; 0 is off.
        downlink_mw: [subchannel], likewise.
        max_user_uplink_mw: [user], each above zero: a user's limit over all its subchannels.
        rounds_waited: [user], since each was last served. Without it the best users are served first.
    """
    users, subchannels = gain.shape
    result = Allocation(np.full(subchannels, NOBODY), *np.zeros((4, subchannels)))
    held = np.flatnonzero(uplink_mw + downlink_mw)
    if not users or not held.size:
        return result

    gain, noise_mw, down_mw = gain[:, held], noise_mw[held], downlink_mw[held]
    self_interference = np.broadcast_to(self_interference[..., held], gain.shape)
    limit_mw = np.full(users, np.inf) if max_user_uplink_mw is None else max_user_uplink_mw
    up_mw = np.minimum(uplink_mw[held], limit_mw[:, None])
    up_sinr = _sinr(gain, self_interference, noise_mw, up_mw, down_mw)
    down_sinr = _sinr(gain, self_interference, noise_mw, down_mw, up_mw)
    user = _assign(
        AssignmentProblem(
            rate=np.log2((1 + up_sinr) * (1 + down_sinr)),
            load=up_mw / limit_mw[:, None],
            rate_per_halving=up_sinr / (1 + up_sinr),
            rounds_waited=np.zeros(users, np.int64) if rounds_waited is None else rounds_waited,
        )
    )

    chosen = user, np.arange(held.size)
    load = np.bincount(user, up_mw[chosen], users) / limit_mw
    up_mw = up_mw[chosen] / np.where(load > 1, load * FULL_LOAD, 1)[user]
    link = gain[chosen], self_interference[chosen], noise_mw
    result.user[held] = user
    result.uplink_mw[held] = up_mw
    result.downlink_mw[held] = down_mw
    result.uplink_rate[held] = np.log2(1 + _sinr(*link, up_mw, down_mw))
    result.downlink_rate[held] = np.log2(1 + _sinr(*link, down_mw, up_mw))
    return result
