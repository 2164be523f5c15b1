"""Random cells whose users want only so much, and the most that they can carry, by scipy."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def rates_each_way(cell, uplink_mw):
    """[uplink and downlink, user, subchannel]."""
    up = uplink_mw * cell.gain / (cell.downlink_mw * cell.self_interference + cell.noise_mw)
    down = cell.downlink_mw * cell.gain / (uplink_mw * cell.self_interference + cell.noise_mw)
    return np.log2(1 + np.array([up, down]))


def draw_demand(seed, cell, load=1.5):
    """[uplink and downlink, user]. In all, about `load` times what equal shares carry; a fifth want nothing."""
    rng, share = np.random.default_rng(seed), rates_each_way(cell, cell.uplink_mw).sum(axis=2) / len(cell.gain)
    return load * share * rng.exponential(1.25, share.shape) * (rng.random(len(cell.gain)) < 0.8)


def user_rates(allocation, users):
    """[uplink and downlink, user]."""
    mine = allocation.user == np.arange(users)[:, None]
    return np.array([mine @ allocation.uplink_rate, mine @ allocation.downlink_rate])


def most_carried(cell, demand, gap=2e-3):
    """The solver's proven bound, with a subchannel for each user and no uplink limits."""
    rate = rates_each_way(cell, cell.uplink_mw)
    _, users, subchannels = rate.shape
    given = sparse.vstack([sparse.block_diag(each[:, None]) for each in rate])
    per_user = sparse.kron(sparse.eye(users), np.ones((1, subchannels)))
    per_subchannel = sparse.kron(np.ones((1, users)), sparse.eye(subchannels))
    matrix = sparse.bmat([[given, -sparse.eye(2 * users)], [per_user, None], [per_subchannel, None]])
    least = np.r_[np.zeros(2 * users), np.ones(users + subchannels)]
    most = np.r_[np.full(3 * users, np.inf), np.ones(subchannels)]
    is_choice = np.arange(matrix.shape[1]) < users * subchannels
    result = milp(
        np.where(is_choice, 0, -1),
        constraints=LinearConstraint(matrix, least, most),
        integrality=is_choice,
        bounds=Bounds(0, np.r_[np.ones(users * subchannels), demand.ravel()]),
        options={"mip_rel_gap": gap, "node_limit": 200},
    )
    return -result.mip_dual_bound
