"""Disabled cells, idle cells, and the weight of a cell's users."""

import numpy as np
import pytest
from scipy.optimize import minimize

from densecell.solving.plan import assess, make_plan, solved
from tests.planning.networks import SOLVERS, cell, document, inputs_of, plan_of


def busy():
    return cell("a", {"b": -75, "c": -80}), cell("c", {"b": -70}, gain_db=[-60, -62, -64, -66])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("fields", [{"enabled": False, "users": 7}, {"users": 0}, {"gain_db": -250}])
def test_the_others_are_planned_as_if_it_were_not_there(solver, fields):
    settings = {"solver": solver, "macro_limit_dbm": -110}
    absent, present = (
        plan_of(document(*busy(), **settings)),
        plan_of(document(cell("b", **fields), *busy(), **settings)),
    )
    assert present.cells[0].uplink_dbm == present.cells[0].downlink_dbm == [None] * 4
    assert present.cells[1:] == absent.cells
    assert present.upper_bound_bps == pytest.approx(absent.upper_bound_bps, rel=1e-3)


def test_a_disabled_cell_is_not_short_and_may_not_send():
    before = plan_of(document(cell("b", gain_db=-40), *busy()))
    inputs = inputs_of(document(cell("b", enabled=False, min_downlink_bps=1e6), *busy()))
    assert make_plan(inputs).cells[0].meets_minimum
    assert assess(inputs, before).violations[0].startswith("cell 'b' is disabled but sends on")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_network_of_idle_cells_is_silent(solver):
    plan = plan_of(document(cell("a", users=0), cell("b", enabled=False), macro_limit_dbm=-100), solver=solver)
    assert (plan.sum_rate_bps, plan.upper_bound_bps, plan.macro_interference_dbm) == (0, 0, [None] * 4)


@pytest.mark.parametrize(
    ("users", "weights"),
    [((None, None, None), (1, 1, 1)), ((2, 6, None), (2, 6, 4)), ((0, 6, None), (0, 6, 3)), ((0, 0, None), (0, 0, 1))],
)
def test_users_left_out_count_as_the_mean_and_never_as_none(users, weights):
    cells = (cell(name, users=count) for name, count in zip("cab", users, strict=True))
    assert solved(inputs_of(document(*cells))).assessment.weight.tolist() == list(weights)


def test_fairness_weights_cells_by_their_users():
    """Three cells share a macro limit that gives a lone one 15 dB of SNR."""
    cells = [cell(f"c{users}", users=users, gain_db=-90, max_uplink_dbm=None) for users in (1, 2, 5)]
    snapshot = document(*cells, macro_limit_dbm=-110, solver="joint")

    def rates_bps(logits):
        return 4e6 * np.log2(1 + 10**1.5 * np.exp(logits) / np.exp(logits).sum())

    best = minimize(lambda logits: -np.dot([1, 2, 5], np.log(rates_bps(logits))), np.zeros(3)).x
    planned = [each.downlink_bps for each in plan_of(snapshot, objective="proportional_fair").cells]
    np.testing.assert_allclose(planned, rates_bps(best), rtol=0.03)
    uncounted = [each | {"report": each["report"] | {"users": None}} for each in cells]
    assert plan_of(snapshot).cells == plan_of(snapshot | {"cells": uncounted}).cells
