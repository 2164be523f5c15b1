"""`always_on` in plans, for every solver."""

import numpy as np
import pytest

from densecell.solving.plan import make_plan
from tests.planning.networks import SOLVERS, cell, document, inputs_of, plan_of

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = "free", "masked", "block", "carrier"
IDLE = {"users": 0, "gain_db": -250, "always_on": True}
METHODS = [*((solver, None) for solver in SOLVERS), ("joint", 1e6)]


def on_air(plan):
    return [each.id for each in plan.cells if any(dbm is not None for dbm in each.downlink_dbm)]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_network_with_no_users_comes_on_at_equal_shares(solver):
    cells = [cell(shape, downlink_shape=shape, macro_gain_db=-100 - n, **IDLE) for n, shape in enumerate(SHAPES)]
    plan = plan_of(document(*cells, macro_limit_dbm=-100), solver=solver)
    for n, planned in enumerate(plan.cells):
        assert planned.downlink_dbm == pytest.approx([n - 6.02] * 4, abs=0.01)
        assert (planned.uplink_dbm, planned.limited_by) == ([None] * 4, "idle")


@pytest.mark.parametrize("solver", SOLVERS)
def test_idle_cells_leave_most_of_the_limit_to_one_with_users(solver):
    cells = [cell("busy", users=2), *(cell(f"idle{n}", **IDLE) for n in range(9))]
    plan = plan_of(document(*cells, macro_limit_dbm=-110), solver=solver)
    assert len(on_air(plan)) == 10
    assert (plan.macro_use[0].top_cells[0].id, plan.macro_use[0].top_cells[0].share) == (
        "busy",
        pytest.approx(0.75, 0.02),
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_cell_that_the_solver_would_turn_off_stays_on(solver, shape):
    weak = cell("weak", {"strong": -60}, gain_db=-110, downlink_shape=shape, duplex="half")
    snapshot = document(cell("strong"), weak, macro_limit_dbm=-105)
    assert on_air(plan_of(snapshot, solver=solver)) == ["strong"]
    weak["config"]["always_on"] = True
    assert on_air(plan_of(snapshot, solver=solver)) == ["strong", "weak"]


@pytest.mark.parametrize(("solver", "demand_bps"), METHODS)
@pytest.mark.parametrize(("shape", "held"), [("carrier", 2), ("masked", 8)])
def test_the_limit_wins_and_holds_as_many_as_it_can(solver, demand_bps, shape, held):
    """Each subchannel has room for two at their least power. A cell that need not stay on comes last."""
    radio = {"downlink_shape": shape, "min_subchannel_dbm": 0, "users": 1, "downlink_demand_bps": demand_bps}
    cells = [cell(f"c{n}", always_on=n > 0, **radio) for n in range(10)]
    plan = plan_of(document(*cells, macro_limit_dbm=-106.9), solver=solver)
    assert len(on_air(plan)) == held
    assert "c0" not in on_air(plan)


def test_a_users_own_solver_cannot_turn_it_off():
    inputs = inputs_of(document(cell("a", always_on=True), cell("b"), cell("c", always_on=True, enabled=False)))
    assert on_air(make_plan(inputs, own=("silent", lambda problem: np.zeros((2, 3, 4))))) == ["a"]
