import array
import functools
import json

import numpy as np
import pytest
from pydantic import ValidationError

import densecell
from densecell.documents.gains import matrix
from densecell.documents.parsing import parse
from densecell_client import CellConfig, DensecellError, InvalidInputError, Network, Report, Snapshot, WhatIf
from densecell_emulator import scenario
from tests.research.networks import GAIN, GAIN_DB, IDS, NOISE_MW, network, shannon_bps

POWER_MW = np.random.default_rng(0).uniform(0, 250, (3, 4))


def test_evaluate_gives_shannons_rates_in_the_snapshots_order():
    score = densecell.evaluate(network(), downlink_mw=POWER_MW)
    np.testing.assert_allclose(score.downlink_bps, shannon_bps(POWER_MW), rtol=1e-9)
    assert (score.ids, score.violations, score.uplink_bps.tolist()) == (IDS, [], [0, 0, 0])
    assert score.sum_rate_bps == pytest.approx(score.downlink_bps.sum())


def test_evaluate_counts_both_directions_and_their_self_interference():
    uplink_mw = POWER_MW[::-1] / 10
    snapshot = network(max_uplink_dbm=20, self_interference_db=-80, min_uplink_bps=[0, 1e12, 0])
    score = densecell.evaluate(snapshot, downlink_mw=POWER_MW.tolist(), uplink_mw=uplink_mw)
    np.testing.assert_allclose(score.uplink_bps, shannon_bps(uplink_mw, POWER_MW, 1e-8), rtol=1e-9)
    assert score.meets_minimum.tolist() == [True, False, True]


def test_evaluate_names_what_is_broken_but_forgives_the_last_digit():
    snapshot = network(macro_limit_dbm=-90, macro_gain_db=[-100, -250, -250])
    exact_mw = np.array([[10.0], [250], [250]]).repeat(4, axis=1)
    assert densecell.evaluate(snapshot, downlink_mw=exact_mw * (1 + 1e-10)).violations == []
    exact_mw[1] *= 2
    exact_mw[0, 2] *= 1.01
    assert densecell.evaluate(snapshot, downlink_mw=exact_mw).violations == [
        "subchannel 2 is 0.0432 dB over the macro limit",
        "cell 'z' is 3.01 dB over its downlink budget",
    ]
    assert "negative or not finite" in densecell.evaluate(snapshot, downlink_mw=exact_mw * np.nan).violations[0]


def test_a_plans_arrays_score_as_the_plan_says():
    snapshot = network(max_uplink_dbm=[20, None, 20], blocked_subchannels=[[0], [], []])
    plan = densecell.solve(snapshot, solver="joint")
    powers = plan.to_arrays()
    score = densecell.evaluate(snapshot, downlink_mw=powers.downlink_mw, uplink_mw=powers.uplink_mw)
    assert (powers.ids, score.violations, powers.downlink_mw[0, 0], powers.uplink_mw[1].sum()) == (IDS, [], 0, 0)
    np.testing.assert_allclose([powers.downlink_bps, powers.uplink_bps], [score.downlink_bps, score.uplink_bps])
    assert powers.downlink_bps.any()


def test_a_users_solver_sees_the_problem_in_the_snapshots_order_and_cannot_change_it():
    def mine(problem):
        assert list(problem.ids) == IDS
        np.testing.assert_allclose(problem.gain, GAIN.clip(1e-25))
        np.testing.assert_allclose(problem.noise_mw, NOISE_MW)
        np.testing.assert_allclose(problem.max_downlink_mw, [1000, 2000, 4000], rtol=0.01)
        assert problem.usable[:, 3].tolist() == [True, True, False]
        for name, values in vars(problem).items():
            if isinstance(values, np.ndarray) and not name.startswith("_"):
                assert not values.flags.writeable, name
        with pytest.raises(AttributeError, match="read-only"):
            problem.max_downlink_mw = 1e9
        return {"downlink_mw": POWER_MW * problem.usable}

    snapshot = network(max_downlink_dbm=np.array([30, 33, 36]), blocked_subchannels=[[], [], [3]])
    plan, sent_mw = densecell.solve(snapshot, solver=mine), POWER_MW.copy()
    sent_mw[2, 3] = 0
    assert plan.solver == "mine"
    np.testing.assert_allclose(plan.to_arrays().downlink_mw, sent_mw, rtol=3e-4)
    np.testing.assert_allclose(plan.to_arrays().downlink_bps, shannon_bps(sent_mw), rtol=1e-3)


def test_a_solver_may_be_any_callable_and_return_another_plans_arrays():
    powers = densecell.solve(network(max_uplink_dbm=20)).to_arrays()
    again = densecell.solve(network(max_uplink_dbm=20), solver=functools.partial(lambda given, _: given, powers))
    np.testing.assert_allclose(again.to_arrays().uplink_mw, powers.uplink_mw, rtol=1e-9)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (POWER_MW * 10, "refused: cell 'a' is .* over its downlink budget"),
        (-POWER_MW, "negative or not finite"),
        ({"uplink_mw": POWER_MW}, "no uplink budget"),
        (POWER_MW.T, r"has shape \(4, 3\), but \[cell, subchannel\] is \(3, 4\)"),
        (POWER_MW[0], r"has shape \(4,\)"),
        ((POWER_MW, POWER_MW), "Return .* or {'downlink_mw'"),
        ({"downlink": POWER_MW}, "neither 'downlink_mw' nor"),
        (POWER_MW + 0j, "real numbers"),
        (None, "returned None"),
    ],
)
def test_an_unusable_result_is_refused_with_its_cause(result, message):
    with pytest.raises(DensecellError, match=message):
        densecell.solve(network(), solver=lambda _: result)


def test_solve_takes_a_dict_or_a_path(tmp_path):
    snapshot, path = network(), tmp_path / "snapshot.json"
    path.write_text(snapshot.model_dump_json())
    document = json.loads(path.read_text())
    document["cells"][0]["report"]["gain_db"] = GAIN_DB[0, 0]
    for given in (document, path, str(path)):
        assert densecell.solve(given).cells == densecell.solve(snapshot).cells
    document["network"]["bandwith_hz"] = 1
    with pytest.raises(InvalidInputError, match=r"network.bandwith_hz: unknown field; did you mean"):
        densecell.solve(document)
    with pytest.raises(InvalidInputError, match=r"not ndarray; densecell\.from_gains"):
        densecell.solve(GAIN_DB)


def test_the_objective_can_be_chosen_for_one_solve():
    fair = densecell.solve(network(), solver="joint", objective="proportional_fair")
    assert fair.cells == densecell.solve(network(solver="joint", objective="proportional_fair")).cells
    assert fair.cells != densecell.solve(network(), solver="joint").cells


def test_solve_warns_of_strong_neighbours_that_match_no_cell(caplog):
    document = network().model_dump()
    densecell.solve(document)
    assert not caplog.text
    document["cells"][0]["report"]["neighbor_gain_db"] = {"Z": [-75, -80, -80, -80], "faint": -200}
    densecell.solve(document)
    assert "m: These cells hear strong neighbours that match no cell: 'Z' (did you mean 'z'?). " in caplog.text


def test_from_gains_is_downlink_only_with_no_limit_and_keeps_a_missing_link():
    snapshot = densecell.from_gains([[1e-6, 0], [1e-9, 1e-7]], unit="linear")
    first, second = snapshot.cells
    assert (snapshot.network.subchannels, snapshot.network.macro_limit_dbm) == (1, None)
    assert (first.id, first.config.max_uplink_dbm, first.report.gain_db) == ("cell-001", None, -60)
    assert (first.report.neighbor_gain_db, second.report.neighbor_gain_db) == ({"cell-002": -250}, {"cell-001": -90})
    assert densecell.from_gains([[60, np.inf], [90, 70]], unit="loss-db") == snapshot
    assert densecell.from_gains(np.ma.masked_equal([[-60, 0], [-90, -70]], 0)) == snapshot
    assert densecell.from_gains(GAIN_DB[..., 0], subchannels=np.int64(8)).network.subchannels == 8


def test_a_matrix_too_large_to_list_keeps_each_cells_strongest_neighbours(monkeypatch, caplog):
    monkeypatch.setattr(matrix, "MAX_NEIGHBORS", 1)
    assert [list(cell.report.neighbor_gain_db) for cell in network().cells] == [["a"], ["m"], ["m"]]
    assert "left out reach -75.0 dB" in caplog.text


@pytest.mark.parametrize(
    ("gain", "settings", "message"),
    [
        (GAIN, {}, "like linear gains; if so, use unit='linear'"),
        (GAIN_DB, {"unit": "linear"}, "for gains in dB, use unit='db'"),
        (-GAIN_DB, {}, "receiver 0 and transmitter 0 .* is 60.*loss-db"),
        (GAIN + 0j, {}, r"abs\(h\)\*\*2"),
        (GAIN_DB.T, {}, r"has shape \(4, 3, 3\)"),
        ([[-60, np.nan], [-90, -60]], {}, "receiver 0 and transmitter 1 .* is nan"),
        ([[0, -90], [-90, 0]], {}, "diagonal is all 0"),
        ([[0, 1e-9], [1e-9, 0]], {"unit": "linear"}, "diagonal is all 0"),
        (GAIN_DB, {"bandwith_hz": 1e6}, "did you mean 'bandwidth_hz'"),
        (GAIN_DB, {"subchannels": 3}, "subchannels: is 3, but the gains have 4"),
        (GAIN_DB, {"max_downlink_dbm": [30, 30]}, "one for each of the 3 cells"),
        (GAIN_DB, {"max_downlink_dbm": 1000}, "max_downlink_dbm: .* the unit is dBm"),
        (GAIN_DB, {"macro_limit_dbm": -90}, "limits nothing without macro_gain_db"),
        (GAIN_DB, {"ids": "aab"}, "3 different names"),
    ],
)
def test_gains_that_cannot_be_right_are_refused_with_a_remedy(gain, settings, message):
    with pytest.raises(InvalidInputError, match=message):
        densecell.from_gains(gain, **settings)


class Series:
    """As those of pandas, xarray and PyTorch."""

    def __array__(self, dtype=None, copy=None):
        return np.array([-60.0, -np.inf])


@pytest.mark.parametrize(
    "spectrum",
    [
        np.float32([-60, -np.inf]),
        np.array([-60, -250]),
        np.array([[-60], [-np.inf]]),
        (-60, -np.inf),
        [np.int8(-60), np.float16(-np.inf)],
        [-60.0, -np.inf],
        array.array("d", [-60, -250]),
        Series(),
    ],
)
def test_a_report_takes_any_array_like(spectrum):
    names = ("gain_db", "self_interference_db", "macro_gain_db", "background_dbm")
    report = Report(**dict.fromkeys(names, spectrum), neighbor_gain_db={np.str_("b"): spectrum})
    expected = dict.fromkeys(names, [-60.0, -250.0]) | {"neighbor_gain_db": {"b": [-60.0, -250.0]}}  # noqa: RUF024
    assert json.loads(report.model_dump_json()) == expected


def test_other_documents_take_numpys_values():
    config = CellConfig(
        max_downlink_dbm=np.int64(30), max_uplink_dbm=np.array(20.0), blocked_subchannels=np.arange(2), enabled=np.True_
    )
    assert config == CellConfig(max_downlink_dbm=30, max_uplink_dbm=20, blocked_subchannels=range(2), enabled=True)
    settings = Network(subchannels=np.int64(2), bandwidth_hz=np.float32(1e6), macro_limit_dbm=np.array([-90, None]))
    assert settings.macro_limit_dbm == [-90, None]
    assert WhatIf(network={"macro_limit_dbm": np.full(2, -90)}).network == {"macro_limit_dbm": [-90, -90]}
    assert Snapshot(network=network().network, cells=tuple(network().cells)) == network()


@pytest.mark.parametrize(
    "spectrum", [np.array([np.nan]), np.array([False]), np.array(["-60"]), np.full((2, 2), -60), np.array([-60j]), "-6"]
)
def test_an_array_is_held_to_the_same_rules_as_a_list(spectrum):
    with pytest.raises(ValidationError):
        Report(gain_db=spectrum, self_interference_db=-100, macro_gain_db=-100)


@pytest.mark.parametrize("spectrum", [b"-Infinity", b"[-60,-Infinity]", b"[[-60],[-61]]", b"-1e999"])
def test_json_is_as_strict_as_ever(spectrum):
    with pytest.raises(InvalidInputError, match="gain_db"):
        parse(Report, b'{"gain_db":%b,"self_interference_db":-100,"macro_gain_db":-100}' % spectrum)


def test_documents_print_in_a_few_lines():
    snapshot = scenario(cells=12)
    plan = densecell.solve(snapshot)
    for shown in (snapshot, plan, plan.to_arrays(), densecell.evaluate(snapshot, plan.to_arrays().downlink_mw * 9)):
        assert str(shown) == repr(shown)
        assert "12" in str(shown)
        assert len(str(shown)) < 300
    assert f"{plan.sum_rate_bps / 1e9:.2f} Gbit/s" in str(plan)
