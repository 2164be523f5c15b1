"""Which user gets each of a cell's subchannels, and at what power. Linear units throughout."""

from dataclasses import dataclass, replace

import numpy as np

from densecell_client.scheduling.assignment import FULL_LOAD, AssignmentProblem, Bools, Floats, Ints, best_iterate
from densecell_client.scheduling.demand import Wants, assign_by_demand
from densecell_client.scheduling.links import SHANNON, LinkModel, Links
from densecell_client.scheduling.repair import deal_fairly, deal_if_crowded, repair, service_rewards
from densecell_client.scheduling.shapes import kept_on

NOBODY = -1


@dataclass(frozen=True, slots=True)
class Terms:
    """What a grant says beside its powers."""

    link_model: LinkModel = SHANNON
    fair: bool = False
    downlink_shape: str = "free"
    least_mw: float = 0.0
    always_on: bool = False


_THE_PAPERS = Terms()


@dataclass(frozen=True, slots=True, eq=False)
class Allocation:
    """Each array is [subchannel]. Rates are in bit/s/Hz, at the powers given here."""

    user: Ints  # a row of the gains, or NOBODY
    is_of_use: Bools  # to its user; a shaped downlink is on wherever anyone could use it
    uplink_mw: Floats
    downlink_mw: Floats
    uplink_rate: Floats
    downlink_rate: Floats


def _assign(problem: AssignmentProblem, brief: bool = False) -> Ints:
    # The multipliers diverge unless everyone can be served, so they run on those who are due. The repair sees all.
    rate = problem.rate
    due = np.lexsort((-rate.max(axis=1) - rate.mean(axis=1), -problem.rounds_waited))[: rate.shape[1]]
    rate, load = rate[due], problem.load[due]
    first = deal_fairly(rate) if problem.fair else deal_if_crowded(rate, load, best_iterate(rate, load, brief))
    return repair(problem, due[first])


def _assign_with_gaps(problem: AssignmentProblem, wants: Wants, useful: Bools) -> Ints:
    """For queues that never empty, where some users cannot use some subchannels."""
    # A useless subchannel is the cheapest way to count a user as served, so it has to cost something.
    rate = problem.rate if problem.fair else np.where(useful, problem.rate, -problem.rate.max())
    # With such gaps in the rates, more steps would not bring the multipliers closer.
    user, every = _assign(replace(problem, rate=rate), brief=True), np.arange(useful.shape[1])

    def service(user: Ints) -> float:
        return float(service_rewards(problem.rounds_waited)[np.unique(user[useful[user, every]])].sum())

    if useful[user, every].all() or not problem.rate.any():
        return user
    # A far user may have been put off with one all the same, while a nearer one holds all that it could use.
    return max(user, assign_by_demand(problem, wants, user), key=service)


def _assign_useful(problem: AssignmentProblem, wants: Wants, useful: Bools) -> Ints:
    """Leaves out the users that can use no subchannel, and the subchannels that no user can."""
    has_demand = bool(np.isfinite(wants.demand).any() and problem.rate.any())
    if useful.all():
        return assign_by_demand(problem, wants) if has_demand else _assign(problem)
    rows, columns = np.flatnonzero(useful.any(axis=1)), np.flatnonzero(useful.any(axis=0))
    user = np.full(useful.shape[1], NOBODY)
    if rows.size:
        part = np.ix_(rows, columns)
        matrices = problem.rate[part], problem.load[part], problem.rate_per_halving[part]
        problem = AssignmentProblem(*matrices, problem.rounds_waited[rows], problem.fair)
        wants = Wants(wants.rate[:, part[0], part[1]], wants.demand[:, rows], wants.uplink)
        chosen = assign_by_demand(problem, wants) if has_demand else _assign_with_gaps(problem, wants, useful[part])
        user[columns] = rows[chosen]
    return user


def _shown_downlink(terms: Terms, offered_mw: Floats, sent_mw: Floats, fixed: Bools) -> Floats:
    """Phones find a cell by its highest level, so an always_on cell sends that whoever can use it."""
    if not terms.always_on:
        return sent_mw
    return np.where(fixed if terms.downlink_shape == "free" else not sent_mw.any(), offered_mw, sent_mw)


def _kept(user: Ints, rate: Floats) -> Ints:
    return np.where((user != NOBODY) & (rate[user, np.arange(len(user))] > 0), user, rate.argmax(axis=0))


def _within_limits(up_mw: Floats, user: Ints, limit_mw: Floats, least_mw: float) -> Floats:
    """Scales down each user that is over its limit. If that goes under the least power, it uses fewer subchannels."""
    up_mw = up_mw.copy()
    while True:
        load = np.bincount(user, up_mw, len(limit_mw)) / limit_mw
        scaled_mw = up_mw / np.where(load > 1, load * FULL_LOAD, 1)[user]
        if not (too_low := np.flatnonzero((scaled_mw > 0) & (scaled_mw < least_mw))).size:
            return scaled_mw
        too_low = too_low[np.argsort(scaled_mw[too_low])]
        up_mw[too_low[np.unique(user[too_low], return_index=True)[1]]] = 0


def schedule(
    gain: Floats,
    self_interference: Floats,
    noise_mw: Floats,
    uplink_mw: Floats,
    downlink_mw: Floats,
    *,
    max_user_uplink_mw: Floats | None = None,
    rounds_waited: Ints | None = None,
    user_noise_mw: Floats | None = None,
    terms: Terms = _THE_PAPERS,
    keep: Ints | None = None,
    demand: Floats | None = None,
) -> Allocation:
    """Maximise the sum of the rates (35) under problem (36), by Algorithm 3. The result is always feasible.

    Every subchannel with power gets one user, and every user gets a subchannel. Unlike in the paper, if there are too
    few, those who have waited longest are served; and a user whose subchannels exceed its limit sends less on them.
    Power that carries nothing is not sent, unless the cell is always on. With fair terms, the sum is of the logarithms
    of the users' rates.

    Args:
        gain: [user, subchannel]; 0 where the user cannot be scheduled.
        self_interference: [subchannel] or [user, subchannel].
        noise_mw: [subchannel], above zero: thermal noise, background and other cells, at the station.
        uplink_mw: [subchannel] as granted, or [user, subchannel]: the most that each may send there. 0 is off.
        downlink_mw: [subchannel], in the shape that the terms name.
        max_user_uplink_mw: [user], each above zero: a user's limit over all its subchannels.
        rounds_waited: [user], since each was last served. Without it the best users are served first.
        user_noise_mw: [user, subchannel]: the noise at each user. By default the station's.
        keep: [subchannel]: an earlier result's users, to stay where they are. It skips the search, and with it C3.
        demand: [uplink and downlink, user], in bit/s/Hz of one subchannel. A rate counts only up to that, and the
            rest goes to speed. Infinite, NaN or left out is a queue that never empties.
    """
    users, subchannels = gain.shape
    result = Allocation(np.full(subchannels, NOBODY), np.zeros(subchannels, np.bool_), *np.zeros((4, subchannels)))
    held = np.flatnonzero(np.atleast_2d(uplink_mw).any(axis=0) | (downlink_mw > 0))
    if not users or not held.size:
        return result

    noise_mw, offered_mw, shaped = noise_mw[held], downlink_mw[held], terms.downlink_shape != "free"
    user_noise_mw = noise_mw if user_noise_mw is None else user_noise_mw[:, held]
    links = Links(terms.link_model, gain[:, held], self_interference[..., held], noise_mw, user_noise_mw)
    limit_mw = np.full(users, np.inf) if max_user_uplink_mw is None else max_user_uplink_mw
    up_mw = np.minimum(uplink_mw[..., held], limit_mw[:, None])
    up_mw[up_mw < terms.least_mw] = 0
    fixed = np.full(held.size, shaped)
    fixed[offered_mw.argmax()] |= terms.always_on
    up_mw, down_mw = links.useful_powers(up_mw, offered_mw, terms.least_mw, fixed)
    if keep is None:
        (up_sinr, down_sinr), (uplink, downlink) = links.sinrs(up_mw, down_mw), terms.link_model
        demand = np.full((2, users), np.inf) if demand is None else np.where(np.isnan(demand), np.inf, demand)
        wants = Wants(np.array([uplink.rate(up_sinr), downlink.rate(down_sinr)]), demand, uplink)
        problem = AssignmentProblem(
            rate=links.sum_rate(up_mw, down_mw),
            load=up_mw / limit_mw[:, None],
            rate_per_halving=uplink.efficiency * up_sinr / (1 + up_sinr),
            rounds_waited=np.zeros(users, np.int64) if rounds_waited is None else rounds_waited,
            fair=terms.fair,
        )
        user = _assign_useful(problem, wants, up_mw + down_mw > 0)
    else:
        user = _kept(keep[held], links.sum_rate(up_mw, down_mw))

    chosen = np.where(user == NOBODY, links.gain.argmax(axis=0), user), np.arange(held.size)
    up_mw = up_mw[chosen]
    if max_user_uplink_mw is not None:
        up_mw = _within_limits(up_mw, chosen[0], limit_mw, terms.least_mw)
    result.is_of_use[held] = up_mw + down_mw[chosen] > 0
    # A shaped downlink stays on wherever any user could hear it, since such a cell may pick the user itself.
    down_mw = (
        offered_mw * kept_on(terms.downlink_shape, offered_mw > 0, down_mw.max(axis=0) > 0)
        if shaped
        else down_mw[chosen]
    )
    up_rate, down_rate = links.only(chosen).rates(up_mw, down_mw)
    result.user[held] = np.where(up_mw + down_mw > 0, chosen[0], NOBODY)
    result.uplink_mw[held], result.downlink_mw[held] = up_mw, _shown_downlink(terms, offered_mw, down_mw, fixed)
    result.uplink_rate[held], result.downlink_rate[held] = up_rate, down_rate
    return result
