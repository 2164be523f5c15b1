"""Planning for a carrier that is narrower than the band."""

import numpy as np
import pytest
from pydantic import ValidationError

from densecell.control.what_if import changed_inputs
from densecell.solving.plan import make_plan
from densecell.solving.problem import build
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig, WhatIf
from densecell_client.messages.requests import check_config
from tests.planning.networks import SOLVERS, cell, document, inputs_of, plan_of
from tests.support.documents import milliwatts

LTE = {"wideband_control": True, "downlink_shape": "masked", "max_uplink_dbm": None, "max_downlink_dbm": 30}
LIMITS_DBM = [-140, -140, -90, -90]


@pytest.mark.parametrize("solver", SOLVERS)
def test_control_channels_count_on_the_carrier_alone(solver):
    blocked = inputs_of(
        document(cell("a", blocked_subchannels=[0, 1], **LTE), macro_limit_dbm=LIMITS_DBM, solver=solver)
    )
    narrow = changed_inputs(blocked, WhatIf(cells={"a": {"blocked_subchannels": [], "carrier_subchannels": [2, 3]}}))
    for inputs, level_dbm in ((blocked, -30), (narrow, 20)):
        powers_dbm = make_plan(inputs).cells[0].downlink_dbm
        assert powers_dbm[:2] == [None, None]
        assert powers_dbm[2:] == pytest.approx([level_dbm] * 2, abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_carriers_keeps_the_limit(solver, seed):
    random, cells = np.random.default_rng(seed), []
    for name in "abcde":
        hardware = {
            "carrier_subchannels": sorted(random.integers(0, 4, 2).tolist()),
            "downlink_shape": str(random.choice(["free", "masked", "block", "carrier"])),
            "wideband_control": bool(random.integers(2)),
            "always_on": bool(random.integers(2)),
        }
        cells.append(cell(name, {other: -80 for other in "abcde" if other != name}, **hardware))
        cells[-1]["report"] |= {"users": 2, "downlink_demand_bps": 2e6} if seed % 2 else {}
    limit_dbm = random.uniform(-120, -95, 4).round().tolist()
    plan, heard_mw = plan_of(document(*cells, macro_limit_dbm=limit_dbm), solver=solver), np.zeros(4)
    for given, part in zip(cells, plan.cells, strict=True):
        config, (up_mw, down_mw) = given["config"], milliwatts([part.uplink_dbm, part.downlink_dbm])
        inside = np.isin(range(4), range(config["carrier_subchannels"][0], config["carrier_subchannels"][1] + 1))
        assert not (up_mw + down_mw)[~inside].any()
        assert down_mw.any() or not config["always_on"]
        heard_mw += (up_mw + (down_mw.max() * inside if config["wideband_control"] else down_mw)) * 1e-11
    assert (heard_mw <= milliwatts(limit_dbm)).all()
    assert plan.sum_rate_bps > 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cell_is_not_cut_for_an_overload_outside_its_carrier(solver):
    cells = cell("a", carrier_subchannels=[0, 1], **LTE), cell("b", carrier_subchannels=[2, 3], **LTE)
    plan = plan_of(document(*cells, macro_limit_dbm=[-140, -90, -90, -90]), solver=solver)
    assert plan.cells[1].downlink_dbm[2:] == pytest.approx([20] * 2, abs=0.05)


def test_a_fresh_report_leaves_the_carrier_in_place():
    before, after = (
        inputs_of(document(cell("a", macro_gain_db=gain_db, carrier_subchannels=[1, 2]))) for gain_db in (-110, -100)
    )
    assert build(after, build(before)).problem.macro_gain[0] == pytest.approx([0, 1e-10, 1e-10, 0], abs=1e-20)


@pytest.mark.parametrize("ends", [[], [1], [0, 1, 2], [2, 1], [-1, 1], [0, 1.5], 3])
def test_a_carrier_is_a_first_and_a_last_subchannel(ends):
    with pytest.raises(ValidationError, match="carrier_subchannels"):
        CellConfig(**LTE, carrier_subchannels=ends)


def test_the_budget_need_cover_the_least_power_on_the_carrier_alone():
    fixed = LTE | {"downlink_shape": "carrier", "min_subchannel_dbm": 26}
    check_config(CellConfig(**fixed, carrier_subchannels=[1, 2]), 4)
    with pytest.raises(InvalidInputError, match="each of 3 subchannels"):
        check_config(CellConfig(**fixed, carrier_subchannels=[1, 3]), 4)
