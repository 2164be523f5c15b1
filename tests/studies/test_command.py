import os
import signal
import subprocess
import sys

import psutil
import pytest
from matplotlib.image import imread

from densecell.studies.design import Options
from densecell.studies.results import Results
from densecell.studies.run import STUDIES, run
from densecell_client.errors import InvalidInputError

STUDY = [sys.executable, "-m", "densecell", "study"]
FIGURES = [f"fig-{number}" for number in range(4, 12)]


def study(*arguments, **options):
    return subprocess.run([*STUDY, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


@pytest.fixture(scope="module")
def quick_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies") / "not" / "there"
    done = study("all", "--quick", "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.mark.slow
def test_all_writes_every_table_and_figure(quick_run):
    folder, done = quick_run
    files = ["table-1.csv", *(f"{name}.{kind}" for name in FIGURES for kind in ("csv", "png"))]
    assert done.stdout.splitlines() == [str(folder / name) for name in files]
    assert sorted(path.name for path in folder.iterdir()) == sorted(files)
    assert "100%" in done.stderr
    assert "Warning" not in done.stderr
    for name in FIGURES:
        assert imread(folder / f"{name}.png")[..., :3].std() > 0.05


@pytest.mark.slow
def test_no_method_beats_exhaustive_search(quick_run):
    table = Results.from_csv((quick_run[0] / "table-1.csv").read_text())
    highest = table.of("planned_mbps", "percent over method exhaustive").numbers("max")
    assert len(highest) == 2 * 2 * 5
    assert (highest <= 1e-9).all()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_a_study_alone_on_one_core_gives_the_same_file(quick_run, tmp_path):
    core = {min(os.sched_getaffinity(0))}
    done = study("fig-7", "--quick", "--out", tmp_path, preexec_fn=lambda: os.sched_setaffinity(0, core))
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "fig-7.csv").read_text() == (quick_run[0] / "fig-7.csv").read_text()


@pytest.mark.slow
def test_ctrl_c_keeps_finished_studies_and_leaves_no_process(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*STUDY, "all", "--quick", "--out", tmp_path], start_new_session=True, **pipes) as running:
        assert running.stdout.readline().endswith("table-1.csv\n")
        workers = psutil.Process(running.pid).children()
        os.killpg(running.pid, signal.SIGINT)
        _, errors = running.communicate(timeout=120)  # the pipes close only once every worker has gone
    assert (running.returncode, bool(workers)) == (130, True)
    assert "interrupted" in errors
    assert "Traceback" not in errors
    assert (tmp_path / "table-1.csv").exists()
    assert not (tmp_path / "fig-11.csv").exists()


@pytest.mark.parametrize(
    ("out", "seed", "cause"),
    [("file", 0, "is not a folder"), ("file/in", 0, "cannot write"), (".", 0, "fig-11.png"), ("new", -1, "seed")],
)
def test_bad_options_are_refused_before_any_work(tmp_path, out, seed, cause):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "fig-11.png").mkdir()
    with pytest.raises(InvalidInputError, match=cause):
        next(run(list(STUDIES), Options("paper", seed, quick=False), tmp_path / out, lambda *_: pytest.fail("began")))


def test_without_matplotlib_it_says_what_to_install(tmp_path):
    program = "import sys; sys.modules['matplotlib'] = None; from densecell.cli import main; main()"
    command = [sys.executable, "-c", program, "study", "fig-4", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "pip install '.[studies]'" in done.stderr
