"""Random cells from the paper's Section VI, and problem (36) solved exactly by scipy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from densecell_client.scheduling.scheduler import schedule

UPLINK_MW, DOWNLINK_MW = 10**2.5, 10**3.0

# `limit` is each user's uplink limit, in equal shares of the cell's budget.
FAMILIES = {
    "30 users, 48 subchannels": {},
    "the paper's noise, -120 dBm/Hz": {"noise_dbm_per_hz": -120},
    "30 users, 30 subchannels": {"held": 30},
    "30 users, 12 subchannels": {"held": 12},
    "5 users, 48 subchannels": {"users": 5},
    "limits of 6 shares": {"limit": 6},
    "limits of 2 shares": {"limit": 2},
    "limits of 1.5 shares, equal powers": {"limit": 1.5, "spread": 0},
    "limits of 2 shares, the paper's noise": {"limit": 2, "noise_dbm_per_hz": -120},
    "8 users, limits of 1.3 shares": {"users": 8, "limit": 1.3},
    "no fading": {"flat": True},
    "no fading, limits of 6 shares": {"flat": True, "limit": 6},
}


@dataclass
class Cell:
    gain: np.ndarray
    self_interference: np.ndarray
    noise_mw: np.ndarray
    uplink_mw: np.ndarray
    downlink_mw: np.ndarray
    limit_mw: np.ndarray | None

    def schedule(self, rounds_waited=None, **more):
        arrays = self.gain, self.self_interference, self.noise_mw, self.uplink_mw, self.downlink_mw
        return schedule(*arrays, max_user_uplink_mw=self.limit_mw, rounds_waited=rounds_waited, **more)

    def rates(self, uplink_mw):
        """Equation (35), [user, subchannel]."""
        up = uplink_mw * self.gain / (self.downlink_mw * self.self_interference + self.noise_mw)
        down = self.downlink_mw * self.gain / (uplink_mw * self.self_interference + self.noise_mw)
        return np.log2(1 + up) + np.log2(1 + down)

    def sum_rate(self, allocation):
        used = np.flatnonzero(allocation.user >= 0)
        return self.rates(allocation.uplink_mw)[allocation.user[used], used].sum()


def draw_cell(seed, users=30, subchannels=48, held=None, limit=None, spread=0.5, noise_dbm_per_hz=-165, flat=False):
    rng = np.random.default_rng(seed)
    distance_m = np.maximum(10 * np.sqrt(rng.random(users)), 1)
    loss_db = 140.7 + 36.7 * np.log10(distance_m / 1000) + rng.normal(0, 10, users)
    shape = users, subchannels
    on = rng.permutation(subchannels) < (subchannels if held is None else held)
    up, down = on * rng.uniform(1 - spread, 1 + spread, (2, subchannels))
    other_cells_mw = 10 ** (rng.normal(-85, 6, subchannels) / 10)
    return Cell(
        gain=10 ** (-loss_db[:, None] / 10) * (np.ones(shape) if flat else rng.exponential(size=shape)),
        self_interference=1e-10 * (np.ones(shape) if flat else rng.exponential(size=shape)),
        noise_mw=10 ** (noise_dbm_per_hz / 10) * 100e6 / 48 + other_cells_mw,
        uplink_mw=UPLINK_MW * up / up.sum(),
        downlink_mw=DOWNLINK_MW * down / down.sum(),
        limit_mw=None if limit is None else np.full(users, limit * UPLINK_MW / users),
    )


def optimum(cell, *, may_idle=False, gap=1e-4):
    """The solver's proven bound on (36), within `gap` of the optimum; None if (36) has no solution.

    With fewer subchannels than users, nobody gets two. `may_idle` lets a subchannel go unused.
    """
    held = np.flatnonzero(cell.uplink_mw + cell.downlink_mw)
    rate = cell.rates(cell.uplink_mw)[:, held]
    users, subchannels = rate.shape
    per_user = sparse.kron(sparse.eye(users), np.ones((1, subchannels)))
    constraints = [
        LinearConstraint(sparse.kron(np.ones((1, users)), sparse.eye(subchannels)), 0 if may_idle else 1, 1),
        LinearConstraint(per_user, *((1, np.inf) if subchannels >= users else (0, 1))),
    ]
    if cell.limit_mw is not None:
        power = sparse.kron(sparse.eye(users), cell.uplink_mw[None, held])
        constraints.append(LinearConstraint(power, 0, cell.limit_mw))
    options = {"mip_rel_gap": gap}
    result = milp(-rate.ravel(), constraints=constraints, integrality=1, bounds=Bounds(0, 1), options=options)
    return -result.mip_dual_bound if result.success else None
