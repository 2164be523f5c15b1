import itertools

import numpy as np
import pytest

from densecell.studies.design import Options
from densecell.studies.reuse import exhaustive, greedy, reuse_percent, table_1
from tests.planning.networks import linear, problem_of

CELLS, SUBCHANNELS = 4, 2


def crowded(seed):
    """A problem, and the objective of (12) at step 1's powers, written out."""
    random = np.random.default_rng(seed)
    gain_db = random.normal(-60, 6, (CELLS, SUBCHANNELS))
    cross_db = random.normal(-72, 10, (CELLS, CELLS, SUBCHANNELS))
    up, down = linear([10, 15]) / SUBCHANNELS

    def objective(held):
        total = 0
        for m, n in zip(*np.nonzero(held), strict=True):
            heard = sum((up + down) * linear(cross_db[m, k, n]) for k in range(CELLS) if k != m and held[k, n])
            for own, opposite in ((up, down), (down, up)):
                total += np.log2(1 + own * linear(gain_db[m, n]) / (heard + opposite * 1e-13 + 1e-10))
        return total

    return problem_of(gain_db, cross_db, self_db=-130, floor_dbm=-100, budget_dbm=(10, 15)), objective


@pytest.mark.parametrize("seed", range(6))
def test_exhaustive_search_finds_the_best_of_all_allocations(seed):
    problem, objective = crowded(seed)
    every = np.reshape(list(itertools.product((0, 1), repeat=CELLS * SUBCHANNELS)), (-1, CELLS, SUBCHANNELS))
    assert objective(exhaustive(problem)) == pytest.approx(max(map(objective, every)))


def test_greedy_is_the_papers_and_is_sometimes_short_of_the_optimum():
    short, singles = 0, np.eye(CELLS * SUBCHANNELS, dtype=bool).reshape(-1, CELLS, SUBCHANNELS)
    for seed in range(20):
        (problem, objective), held = crowded(seed), np.zeros((CELLS, SUBCHANNELS), bool)
        while objective(best := max(held | singles, key=objective)) > objective(held):
            held = best
        assert (greedy(problem) == held).all()
        short += objective(held) < 0.999 * objective(exhaustive(problem))
    assert short


def test_the_table_keeps_the_width_and_the_macros_power_of_a_subchannel():
    draws = [trial.parameters for trial in table_1(Options("paper", 0, quick=True)).trials]
    assert {(draw.cells, draw.subchannels) for draw in draws} == {(4, 3), (4, 4), (4, 5), (5, 3), (5, 4)}
    for draw in draws:
        assert draw.subchannel_hz == pytest.approx(100e6 / 48)
        assert linear(draw.macro_power_dbm) / draw.subchannels == pytest.approx(linear(43) / 48)


def test_reuse_is_counted_over_the_given_pairs():
    held = np.array([[[1.0, 1, 0], [1, 0, 1], [0, 0, 1]]] * 2)
    pairs = np.zeros((2, 3, 3), bool)
    pairs[0, 0, 1:] = True  # cell 0 has two subchannels: one shared with cell 1, none with cell 2
    assert reuse_percent(held, pairs) == pytest.approx([25, np.nan], nan_ok=True)
