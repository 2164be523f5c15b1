"""`densecell plot`."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import densecell
from densecell.cli.plot import plot
from densecell.figures.plan import plan_figure
from densecell_client import InvalidInputError
from densecell_client.messages import Snapshot
from tests.console.networks import campus, cell, network_of
from tests.support.processes import DENSECELL, clean_environment


def drawn(document):
    """The plan, and the figure's panels by title."""
    snapshot = Snapshot.model_validate(document)
    plan = densecell.solve(snapshot)
    figure = plan_figure(snapshot, plan)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return plan, {axes.get_title("left"): axes for axes in figure.axes}


def run(command, **more):
    return subprocess.run(command, env=clean_environment(), capture_output=True, text=True, check=False, **more)


def test_the_command_writes_a_png(tmp_path):
    done = run([*DENSECELL, "plot", "-", "--out", tmp_path / "plan.png"], input=json.dumps(campus()))
    assert (done.returncode, done.stdout) == (0, f"{tmp_path / 'plan.png'}\n"), done.stderr
    assert imread(tmp_path / "plan.png")[..., :3].std() > 0.1


def test_the_panels_hold_the_plans_numbers():
    plan, panels = drawn(campus(macro_limit_dbm=[-100, -104]))
    _macro, met, short = panels["Map"].collections
    assert sorted(short.get_offsets().tolist()) == [[-200, -150], [30, 40]]
    assert len(met.get_offsets()) == 2

    powers = panels["Downlink power"]
    by_id = {one.id: one.downlink_dbm for one in plan.cells}
    assert powers.images[0].get_array().tolist() == [by_id[label.get_text()] for label in powers.get_yticklabels()]

    macro = panels["Interference at the macro"]
    assert [bar.get_y() + bar.get_height() for bar in macro.patches] == pytest.approx(plan.macro_interference_dbm)
    assert np.array(macro.collections[0].get_segments())[:, 0, 1].tolist() == [-100, -104]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("document", "title"),
    [
        (network_of([cell("a"), cell("b")], subchannels=512), "Rates (no cell has a position)"),
        (network_of([cell("a", 0), cell("b")], subchannels=1), "Map (1 unplaced)"),
        (network_of([cell("a", 5)], macro_limit_dbm=None), "Interference at the macro (no limit)"),
        (network_of([cell("a", 5, own={"blocked_subchannels": [0, 1]})], macro_limit_dbm=[None, -90]), "Map"),
        (network_of([]), "Interference at the macro"),
    ],
)
def test_odd_networks_are_drawn_without_a_warning(document, title):
    assert title in drawn(document)[1]


@pytest.mark.parametrize(("out", "words"), [("snapshot.json", "must end in .png"), ("no/plan.png", "no folder")])
def test_a_bad_destination_is_refused_and_the_snapshot_survives(tmp_path, out, words):
    (file := tmp_path / "snapshot.json").write_text(json.dumps(campus()))
    with pytest.raises(InvalidInputError, match=words):
        plot(str(file), tmp_path / out)
    assert json.loads(file.read_text()) == campus()


def test_without_matplotlib_it_says_what_to_install(tmp_path):
    code = "import sys; sys.modules['matplotlib'] = None; from densecell.cli import main; main()"
    done = run([sys.executable, "-c", code, "plot", "any.json", "--out", tmp_path / "plan.png"])
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "pip install '.[studies]'" in done.stderr
