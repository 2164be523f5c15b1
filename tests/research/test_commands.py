import csv
import io
import json
import logging
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from typer.testing import CliRunner

import densecell
from densecell.cli import app
from densecell.studies import drawing, sweeps
from densecell.studies.design import Options
from densecell.studies.results import Results, to_csv
from densecell_client import DensecellError, InvalidInputError, Snapshot
from densecell_emulator import scenario
from tests.research.networks import GAIN_DB, network, shannon_bps
from tests.sites.lists import FILES
from tests.support import documents
from tests.support.processes import Server

EVEN_BPS = shannon_bps(np.full((3, 4), 250.0))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A command in this process, which has the solvers loaded already."""
    for name in ("disable", "freeze"):
        monkeypatch.setattr(f"gc.{name}", lambda: None)
    for name in ("densecell.documents", "densecell_emulator", "densecell_client.agent"):
        logger = logging.getLogger(name)
        for setting in ("handlers", "propagate", "filters"):
            monkeypatch.setattr(logger, setting, getattr(logger, setting))

    def run(command, snapshot, *options):
        if isinstance(snapshot, Snapshot):
            (tmp_path / "snapshot.json").write_text(snapshot.model_dump_json())
            snapshot = tmp_path / "snapshot.json"
        result = CliRunner().invoke(app, [command, str(snapshot), *map(str, options)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return run


def test_a_plugin_runs_in_place_of_the_solver_unless_one_is_given(plugins, run):
    snapshot = network(solver="dual", solver_plugin="even")
    plan = json.loads(run("solve", snapshot).stdout)
    assert (plan["solver"], plan["sum_rate_bps"]) == ("even", pytest.approx(EVEN_BPS.sum(), rel=1e-4))
    assert json.loads(run("solve", snapshot, "--solver", "joint").stdout)["solver"] == "joint"
    assert densecell.solve(network(), solver="even").solver == "even"
    assert densecell.solve(network(solver_plugin="absent"), solver="wadpa").solver == "wadpa"


@pytest.mark.parametrize(
    ("settings", "solver", "message"),
    [
        ({"solver_plugin": "evn"}, None, "solver_plugin: no solver named 'evn' is installed; these are: even, lost"),
        ({}, "evn", "solver: .*'wadpa', 'dual', 'joint' or .*'even', 'lost', 'loud'"),
        ({}, "lost", "cannot be loaded: AttributeError"),
        ({}, "loud", "the loud solver's plan was refused"),
    ],
)
def test_a_plugin_that_is_unknown_broken_or_unsafe_gives_no_plan(plugins, settings, solver, message):
    with pytest.raises(DensecellError, match=message):
        densecell.solve(network(**settings), solver=solver)


@pytest.mark.slow
def test_the_controller_publishes_a_plugins_plan_only_if_the_checker_passes_it(plugins, tmp_path):
    with Server(tmp_path, env=plugins) as server:
        api = documents.NetworkApi(server.http, "lab")
        api.load(documents.snapshot(("b", "a"), solver_plugin="even"))
        plan = api.plan()
        assert plan["solver"] == "even"
        assert plan["macro_interference_dbm"] == pytest.approx([-100, -100], abs=0.01)
        api.change(solver_plugin="loud")
        refused = server.http.post(api.path + "/plans")
        assert "the loud solver's plan was refused" in refused.json()["detail"]
        assert api.status()["plan"]["version"] == plan["version"]


@pytest.mark.slow
def test_a_plugin_is_one_more_scheme_in_a_study(plugins):
    design = sweeps.fig_10(Options("urban", 0, quick=True, solver="even"))
    one = design.trials[0].measure(design.trials[0].parameters)
    samples = design.analyse(np.array([one] * len(design.trials)))
    results = Results.from_csv(to_csv(samples, {"preset": "urban", "seed": 0, "quick": 1}))
    assert (results.of("sum_rate_gbps").where(scheme="even").numbers() > 0).all()
    assert [axes.get_title() for axes in drawing.fig_10(results).axes][1:] == ["joint", "even"]


def test_compare_has_a_row_for_each_method_and_survives_broken_plugins(plugins, run):
    snapshot = network(min_downlink_bps=[0, 0, 1e12])
    result = run("compare", snapshot, "--format", "csv")
    rows = {row.pop("method"): row for row in csv.DictReader(io.StringIO(result.stdout))}
    built_in = ["equal power", "WMMSE", "wadpa", "dual", "joint", "joint, proportional_fair"]
    assert list(rows) == [*built_in, "even", "lost", "loud", "equal shares"]
    plan, equal = densecell.solve(snapshot, solver="joint"), {k: float(v) for k, v in rows["equal power"].items()}
    assert float(rows["joint"]["sum_rate_bps"]) == pytest.approx(plan.sum_rate_bps)
    assert equal.pop("solve_s") > 0
    assert list(equal.values()) == pytest.approx(
        [EVEN_BPS.sum(), 2, np.percentile(EVEN_BPS, 5), 3, EVEN_BPS.sum() / plan.upper_bound_bps], rel=1e-3
    )
    assert float(rows["WMMSE"]["sum_rate_bps"]) > 1.05 * equal["sum_rate_bps"]
    assert "loud: the loud solver's plan was refused" in result.stderr
    table = run("compare", snapshot).stdout.splitlines()
    assert "2 of 3" in table[1]
    assert table[-2].split()[:3] == ["loud", "no", "plan"]


@pytest.mark.parametrize(
    "settings",
    [
        {"duplex": "half", "max_uplink_dbm": [20, None, 20], "blocked_subchannels": [[0], [1, 2], [0, 1, 2, 3]]},
        {"enabled": [True, False, True], "users": [0, 1, 2], "macro_limit_dbm": -90, "macro_gain_db": -100},
        {"downlink_shape": ["masked", "block", "carrier"], "duplex": "half", "max_uplink_dbm": 20, "link_model": "nr"},
        {"wideband_control": True, "min_subchannel_dbm": 0, "macro_limit_dbm": -90, "macro_gain_db": -105},
    ],
)
def test_the_baselines_keep_every_kind_of_limit(run, settings):
    result = run("compare", network(**settings), "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert all(float(row["sum_rate_bps"] or 0) > 1e7 for row in (*rows[:2], rows[-1])), result.stderr


def test_with_demand_compare_and_solve_give_the_plans_figures_in_their_last_columns(run):
    snapshot = scenario("dense", cells=4, load_bps=5e8)
    plan = densecell.solve(snapshot)
    header, *lines = csv.reader(io.StringIO(run("compare", snapshot, "--format", "csv").stdout))
    rows = {name: [float(value) for value in values[-2:] if value] for name, *values in lines}
    assert header[-3:] == ["share_of_bound", "typical_speed_bps", "carried_bps"]
    assert rows["joint, proportional_fair"] == pytest.approx([plan.typical_speed_bps, plan.carried_bps])
    assert 0 < rows["equal shares"][0] < plan.typical_speed_bps
    assert "typical user" in run("compare", snapshot).stdout

    solved = run("solve", snapshot, "--format", "csv")
    header, first, *_ = csv.reader(io.StringIO(solved.stdout))
    assert (header[-5], header[-1]) == ("downlink_dbm_47", "downlink_speed_bps")
    assert float(first[-1]) == plan.cells[0].downlink_speed_bps
    assert f"{plan.carried_bps / 1e6:.2f} Mbit/s carried" in solved.stderr


def test_wmmse_is_the_same_on_sparse_gains(run, monkeypatch):
    def wmmse_bps():
        return float(run("compare", network(), "--format", "csv").stdout.splitlines()[2].split(",")[1])

    dense_bps = wmmse_bps()
    monkeypatch.setattr("densecell.solving.baselines._MOST_DENSE_VALUES", 0)
    assert wmmse_bps() == pytest.approx(dense_bps, rel=1e-6)


def test_solve_takes_an_objective_and_says_when_the_solver_has_none(run):
    fair = densecell.solve(network(), solver="joint", objective="proportional_fair")
    plan = json.loads(run("solve", network(), "--solver", "joint", "--objective", "proportional_fair").stdout)
    assert plan["sum_rate_bps"] == fair.sum_rate_bps
    assert "add --solver joint" in run("solve", network(), "--objective", "proportional_fair").stderr


def test_ids_survive_in_a_spreadsheet_and_plain_csv_is_unchanged(run):
    def ids(result):
        return [row["id"] for row in csv.DictReader(io.StringIO(result.stdout))]

    snapshot = densecell.from_gains(GAIN_DB, ids=["007", "7", "12-2"])
    plain = run("solve", snapshot, "--format", "csv")
    assert (ids(plain), "--format spreadsheet" in plain.stderr) == (["007", "7", "12-2"], True)
    assert ids(run("solve", snapshot, "--format", "spreadsheet")) == ['="007"', "7", '="12-2"']


def test_scenario_makes_a_snapshot_from_gains_and_says_how(run):
    options = (
        "--unit",
        "db",
        "--set",
        "bandwidth_hz=1e8",
        "--set",
        "max_downlink_dbm=[20,23,26]",
        "--set",
        "solver=dual",
    )
    result = run("scenario", "--gains", FILES / "gains.mat", *options)
    snapshot = Snapshot.model_validate_json(result.stdout)
    assert [cell.config.max_downlink_dbm for cell in snapshot.cells] == [20, 23, 26]
    assert (snapshot.network.bandwidth_hz, snapshot.network.solver) == (1e8, "dual")
    assert "(3, 3) as [receiver, transmitter], holding gains in dB" in result.stderr
    with pytest.raises(InvalidInputError, match="needs --gains"):
        run("scenario", "--unit", "db")


@pytest.mark.slow
def test_the_notebook_runs_to_its_plot(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(Path(__file__).parents[2] / "examples" / "own_solver.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=280, startup_timeout=120).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert "image/png" in outputs[-1]["data"]
    assert not [output for output in outputs if output.get("name") == "stderr" and "Warning" in output.text]
