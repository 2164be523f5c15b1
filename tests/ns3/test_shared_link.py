"""The link that stands for a cell's users, against their own SINRs."""

import numpy as np
import pytest
from scipy.stats import gmean, pmean

from densecell_client.agent.shared_link import shared_link

both_means = pytest.mark.parametrize(("fair", "mean"), [(False, gmean), (True, lambda values: pmean(values, -0.5))])


def sinr(gain, neighbor_gain, levels, noise):
    return gain / (np.tensordot(levels, neighbor_gain, 1) + noise)


@both_means
@pytest.mark.parametrize("seed", range(5))
def test_the_link_has_the_mean_sinr_and_its_slope_to_each_neighbor(seed, fair, mean):
    random = np.random.default_rng(seed)
    gain = 10 ** random.uniform(-8, -6, (5, 4))
    neighbor_gain = gain * 10 ** random.uniform(-4, 0, (3, 5, 4))
    noise = np.median(gain, axis=0) / 10**2.5
    link = shared_link(gain, neighbor_gain, fair=fair)
    for levels in np.vstack((np.ones(3), 1 + 1e-3 * np.eye(3))):
        expected = mean(sinr(gain, neighbor_gain, levels, noise))
        assert sinr(*link, levels, noise) == pytest.approx(expected, rel=1e-6)


@both_means
def test_without_neighbors_it_is_the_mean_gain(fair, mean):
    gain = np.array([[1e-7], [3e-8], [2e-6]])
    own, neighbors = shared_link(gain, np.zeros((0, 3, 1)), fair=fair)
    assert own == pytest.approx(mean(gain), rel=1e-9, abs=0)
    assert neighbors.shape == (0, 1)


@pytest.mark.parametrize("fair", [False, True])
def test_a_user_out_of_reach_does_not_put_the_cell_out_of_reach(fair):
    gain = np.array([[1e-7], [1e-7], [1e-25]])
    own, neighbors = shared_link(gain, np.full((1, 3, 1), 1e-9), fair=fair)
    assert own / neighbors[0] > 0.3
