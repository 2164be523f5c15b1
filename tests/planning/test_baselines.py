"""The benchmark's rival must be a sound WMMSE, or beating it says nothing."""

import numpy as np
import pytest

from densecell.planning.bound import relax
from densecell.planning.limits import violations
from densecell.solving.baselines import dense_gains, equal_power, equal_shares, wmmse
from tests.planning import literal
from tests.planning.networks import random_problem


@pytest.mark.parametrize("limit_dbm", [np.inf, -100])
def test_wmmse_climbs_from_equal_power_within_the_limits(limit_dbm):
    problem = random_problem(0, cells=8, limit_dbm=limit_dbm)
    plans = [equal_power(problem), *(wmmse(problem, dense_gains(problem), rounds) for rounds in (10, 30, 100))]
    assert not any(violations(problem, power_mw) for power_mw in plans)
    assert (np.diff([literal.rates_bps(problem, power_mw).sum() for power_mw in plans]) > 0).all()


def test_wmmse_reaches_the_optimum_without_interference():
    problem = random_problem(0, cross_db=-200, self_db=-200, floor_dbm=-65, limit_dbm=-92)
    rate_bps = literal.rates_bps(problem, wmmse(problem, dense_gains(problem))).sum()
    assert rate_bps > 0.995 * relax(problem).upper_bound_bps


@pytest.mark.parametrize("limit_dbm", [np.inf, -100])
def test_equal_shares_are_one_level_that_fills_a_cells_share_or_its_budget(limit_dbm):
    problem = random_problem(0, cells=8, limit_dbm=limit_dbm)
    power_mw = equal_shares(problem)
    assert not violations(problem, power_mw)
    assert (power_mw == power_mw[..., :1]).all()
    of_share = 2 * 8 * (power_mw * problem.macro_gain).max(axis=2) / 10 ** (limit_dbm / 10)
    np.testing.assert_allclose(np.maximum(of_share, power_mw.sum(axis=2) / problem.budget_mw), 1, rtol=0.01)
