"""From inputs to a written plan, the checker, and an old plan under new inputs."""

import dataclasses
import json
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from densecell.documents.packed.inputs import Inputs
from densecell.solving import plan as plans
from densecell.solving.plan import IllegalPlanError, assess, make_plan, warm_up
from densecell.solving.problem import build_problem
from densecell_client import DensecellError
from densecell_emulator import scenario
from tests.planning import literal
from tests.planning.networks import SOLVERS, cell, document, inputs_of, linear, plan_of


def pair(limit=-100, **fields):
    return document(cell("b", {"a": -100}, **fields), cell("a", macro_gain_db=-130), macro_limit_dbm=limit)


def test_a_gain_listed_by_one_cell_holds_both_ways_and_an_unknown_neighbor_is_ignored():
    snapshot = document(cell("a", {"b": -70, "c": -80, "gone": -10}), cell("b"), cell("c", {"a": [-90, -91, -92, -93]}))
    expected_db = [[-np.inf, -70, -80], [-70, -np.inf, -np.inf], [-91, -np.inf, -np.inf]]
    np.testing.assert_allclose(literal.cross(build_problem(inputs_of(snapshot)))[..., 1], linear(expected_db))


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_cells_give_an_empty_plan(solver):
    inputs = inputs_of(document(macro_limit_dbm=-100, solver=solver))
    plan = make_plan(inputs)
    assert (plan.cells, plan.sum_rate_bps, plan.upper_bound_bps) == ([], 0, 0)
    assert plan.macro_interference_dbm == [None] * 4
    assert assess(inputs, plan).violations == []


@pytest.mark.parametrize("solver", SOLVERS)
def test_plans_aim_for_the_margin_and_report_headroom_to_the_limit(solver):
    snapshot = document(cell("a"), macro_limit_dbm=[-110, -120, None, -110], macro_margin_db=3)
    snapshot["cells"][0]["config"]["blocked_subchannels"] = [3]
    plan = plan_of(snapshot, solver=solver)
    assert plan.macro_interference_dbm[:2] == pytest.approx([-113, -123], abs=0.02)
    assert [use.limit_dbm for use in plan.macro_use] == [-110, -120, None, -110]
    assert [use.headroom_db for use in plan.macro_use] == [pytest.approx(3, abs=0.02)] * 2 + [None, None]
    assert [len(use.top_cells) for use in plan.macro_use] == [1, 1, 1, 0]


def test_macro_use_names_the_five_largest_shares():
    gains_db = -110.0 + np.array([3, 0, 6, 1, 5, 2, 4])
    plan = plan_of(document(*(cell(f"c{i}", macro_gain_db=gain) for i, gain in enumerate(gains_db.tolist()))))
    shares = linear(gains_db) / linear(gains_db).sum()
    for use in plan.macro_use:
        assert [top.id for top in use.top_cells] == ["c2", "c4", "c6", "c0", "c5"]
        assert [top.share for top in use.top_cells] == pytest.approx(shares[[2, 4, 6, 0, 5]])


def test_a_plan_assessed_under_its_own_inputs_has_its_own_figures():
    inputs = inputs_of(pair(min_uplink_bps=5))
    plan = make_plan(inputs)
    assessment = assess(inputs, plan.model_copy(update={"cells": plan.cells[::-1]}), build_problem(inputs))
    assert assessment.violations == []
    np.testing.assert_allclose(assessment.rate_bps.T, [[each.uplink_bps, each.downlink_bps] for each in plan.cells])
    assert assessment.minimum_bps.tolist() == [[5, 0], [0, 0]]
    sent_mw = [linear(each.uplink_dbm) + linear(each.downlink_dbm) for each in plan.cells]
    np.testing.assert_allclose(assessment.interference_mw, linear(-100) * np.array(sent_mw[::-1]))


@pytest.mark.parametrize(
    ("changed", "sentence"),
    [
        (pair(limit=[-60, -60, -97, -60]), "subchannel 2 is 2.22 dB over the macro limit"),
        (pair(limit=-60, max_downlink_dbm=19), "cell 'b' is 1 dB over its downlink budget"),
        (pair(limit=-60, max_uplink_dbm=14.99), "cell 'b' is 0.0096 dB over its uplink budget"),
        (pair(limit=-60, max_uplink_dbm=None), "cell 'b' has uplink power but no uplink budget"),
        (
            pair(limit=-60, blocked_subchannels=[0, 3]),
            "cell 'b' sends on 2 of its blocked subchannels, or of those outside its carrier",
        ),
        (pair(limit=-60, duplex="half"), "cell 'b' is half duplex but sends both ways on 4 of its subchannels"),
    ],
)
def test_each_broken_limit_is_put_in_words(changed, sentence):
    plan = plan_of(pair(limit=-60))
    assert assess(inputs_of(changed), plan).violations == [sentence]


def test_a_plan_stays_valid_inside_the_margin():
    plan = plan_of(pair(limit=-110), macro_margin_db=2, solver="joint")
    for gain_db, broken in ((-108.1, 0), (-107.5, 4)):
        drifted = pair(limit=-110, macro_gain_db=gain_db)
        drifted["network"]["macro_margin_db"] = 2
        drifted["cells"][1]["report"]["macro_gain_db"] = gain_db - 20
        assert len(assess(inputs_of(drifted), plan).violations) == broken


@pytest.mark.parametrize(
    ("field", "factor", "reason"),
    [
        ("power_mw", 1.001, "over"),
        ("power_mw", np.nan, "not finite"),
        ("power_mw", np.inf, "not finite"),
        ("power_mw", -1, "negative"),
        ("rate_bps", np.nan, "rates are not finite"),
    ],
)
def test_an_illegal_result_never_becomes_a_plan(monkeypatch, field, factor, reason):
    def faulty(*arguments, solve=plans.solve):
        outcome = solve(*arguments)
        return dataclasses.replace(outcome, **{field: getattr(outcome, field) * factor})

    monkeypatch.setattr(plans, "solve", faulty)
    with pytest.raises(IllegalPlanError, match=reason) as raised:
        plan_of(document(cell("a")))
    assert isinstance(raised.value, DensecellError)


def test_warm_up_leaves_nothing_for_real_plans_to_compile():
    warm_up()
    kernels = {
        value
        for name, module in sys.modules.items()
        if name.startswith("densecell.planning")
        for value in vars(module).values()
        if isinstance(value, Dispatcher) and value.targetoptions.get("nogil")
    }
    assert len(kernels) > 5
    assert all(len(each.signatures) == 1 for each in kernels)
    narrow = pair(duplex="half", min_uplink_bps=1e7)
    narrow["network"]["subchannels"] = 1
    for solver in SOLVERS:
        for snapshot in (scenario("dense", 20).model_dump(), narrow, document(cell("a")), pair(downlink_shape="block")):
            plan_of(snapshot, solver=solver, objective="proportional_fair", link_model="nr")
    assert all(len(each.signatures) == 1 for each in kernels)


def test_the_correction_binds_old_plans_but_macro_use_shows_the_operators_limit():
    snapshot = document(cell("a"), macro_limit_dbm=-110)
    inputs = inputs_of(snapshot | {"macro_correction_db": [0, 3, 0, 0]})
    assert assess(inputs, plan_of(snapshot)).violations == [
        "subchannel 1 is 3 dB over the macro limit, less the correction of 3 dB for the macro's reports"
    ]
    use = make_plan(inputs).macro_use[1]
    assert (use.limit_dbm, use.headroom_db) == (-110, pytest.approx(3, abs=0.01))


def test_solved_gives_the_plans_own_numbers_in_the_order_of_the_inputs():
    inputs = inputs_of(pair(limit=-110))
    result = plans.solved(inputs)
    plan = result.plan()
    written = [[each.uplink_dbm for each in plan.cells], [each.downlink_dbm for each in plan.cells]]
    np.testing.assert_allclose(result.power_mw, linear(written), rtol=1e-12)
    np.testing.assert_allclose(result.assessment.rate_bps, assess(inputs, plan).rate_bps, rtol=1e-12)
    np.testing.assert_allclose(result.assessment.interference_mw, assess(inputs, plan).interference_mw, rtol=1e-12)


@pytest.mark.parametrize("cells", [0, 1, 30])
def test_the_published_document_is_the_plan_and_its_summary_agrees(cells):
    inputs = Inputs.from_snapshot(scenario("urban", 30, 1))
    inputs = Inputs(inputs.network.model_copy(update={"solver": "joint"}), inputs.cells[:cells][::-1])
    at, found = datetime(2027, 1, 2, tzinfo=UTC), plans.solved(inputs, for_a_plan=True)
    expected = make_plan(inputs).model_copy(update={"version": 7, "created_at": at, "solve_s": found.solve_s})
    summary, document = map(json.loads, found.draft().published(7, at, "why"))
    assert json.dumps(document) == json.dumps(json.loads(expected.model_dump_json()))
    assert cells < 30 or any(None in each.downlink_dbm for each in expected.cells)
    assert (summary["cells"], summary["sum_rate_bps"]) == (cells, expected.sum_rate_bps)
    assert summary["cells_meeting_minimum"] == sum(each.meets_minimum for each in expected.cells)


def own_plan(downlink_mw, limit=None, **config):
    power_mw = np.stack((np.zeros((1, 4)), np.broadcast_to(downlink_mw, (1, 4))))
    return make_plan(
        inputs_of(document(cell("a", **config), macro_limit_dbm=limit)), own=("mine", lambda problem: power_mw)
    )


@pytest.mark.parametrize(
    ("downlink_mw", "limit", "written_dbm"),
    [
        (25, None, [13.979] * 4),
        ([100, 0, 0, 0], None, [20, None, None, None]),
        ([100 * (1 + 5e-7), 0, 0, 0], None, [20, None, None, None]),
        (10, -99, [10] * 4),
        (10, -100, [9.999] * 4),  # the macro limit keeps its clearance
    ],
)
def test_own_powers_are_only_rounded_down(downlink_mw, limit, written_dbm):
    plan = own_plan(downlink_mw, limit)
    assert (plan.solver, plan.cells[0].downlink_dbm) == ("mine", written_dbm)


@pytest.mark.parametrize(
    ("downlink_mw", "limit", "reason"),
    [(25.02, None, "downlink budget"), (10.01, -100, "macro limit"), (np.nan, None, "finite"), (-1, None, "negative")],
)
def test_own_powers_are_never_repaired(downlink_mw, limit, reason):
    with pytest.raises(IllegalPlanError, match=f"the mine solver.*{reason}"):
        own_plan(downlink_mw, limit)


def test_own_powers_at_a_least_power_between_two_steps_are_kept():
    least_dbm = float(10 * np.log10(2))
    assert own_plan([2, 0, 4, 2], min_subchannel_dbm=least_dbm).cells[0].downlink_dbm == [3.011, None, 6.02, 3.011]
    with pytest.raises(IllegalPlanError, match="under its min_subchannel_dbm"):
        own_plan(1.999, min_subchannel_dbm=least_dbm)
