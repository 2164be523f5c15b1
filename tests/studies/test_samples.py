import numpy as np
import pytest
from scipy import stats

from densecell.studies.results import Results, to_csv
from densecell.studies.samples import Samples


@pytest.mark.parametrize("draws", [2, 3, 8, 50, 300])
def test_the_interval_is_students(draws):
    values = np.random.default_rng(draws).normal(5, 2, draws)
    (row,) = Samples("rate", {}, values).rows()
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval(0.95))
    assert (row["min"], row["max"], row["draws"]) == (values.min(), values.max(), draws)


def test_a_difference_is_paired_draw_by_draw():
    random = np.random.default_rng(0)
    old = random.normal(100, 30, 8)
    new = old + random.normal(2, 0.5, 8)
    (row,) = Samples("rate", {"scheme": ("new", "old")}, np.array([new, old])).less("scheme", "old").rows()
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(stats.ttest_rel(new, old).confidence_interval(0.95))
    assert (row["scheme"], row["comparison"]) == ("new", "less scheme old")


def test_comparisons_follow_their_axis_and_chain():
    squares = np.array([1.0, 4, 9, 16])[:, None] * [1, 1]
    samples = Samples("rate", {"scheme": ("a", "b"), "cells": (1, 2, 3, 4)}, np.array([squares, 1.5 * squares]))
    assert [row["mean"] for row in samples.percent_over("scheme", "a").rows()] == [50] * 4
    bends = [(row["scheme"], row["cells"], row["mean"]) for row in samples.steps("cells").steps("cells").rows()]
    assert bends == [("a", 3, 2), ("a", 4, 2), ("b", 3, 3), ("b", 4, 3)]


def test_draws_with_nothing_to_say_are_left_out_of_the_csv():
    values = np.array([[1, 3, np.nan], [np.nan, np.nan, 7], [np.nan] * 3])
    results = Results.from_csv(to_csv([Samples("reuse", {"band": (0, 1, 2)}, values)], {"seed": 0})).of("reuse")
    assert results.distinct("band") == ["0", "1"]
    assert (results.numbers().tolist(), results.numbers("draws").tolist()) == ([2, 7], [2, 1])
    assert np.isnan(results.numbers("ci_low")).tolist() == [False, True]
