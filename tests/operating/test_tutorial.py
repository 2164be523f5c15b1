"""docs/running.md, typed into a shell block by block, with 20 real agents."""

import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from densecell.documents.token_files import token_file
from densecell_client import InvalidInputError
from tests.support.processes import DENSECELL, clean_environment, eventually

ROOT = Path(__file__).parents[2]


@pytest.fixture
def follow(server, network, tmp_path):
    """Runs the page's next block, and returns what it printed."""
    examples = tmp_path / "examples"
    examples.mkdir()
    shutil.copy(ROOT / "examples" / "radio.py", examples / "plain_radio.py")
    shutil.copy(Path(__file__).with_name("logging_radio.py"), examples / "radio.py")
    more = "".join(f"  pole-{index}:\n" for index in range(16))
    (examples / "network.yaml").write_text((ROOT / "examples" / "network.yaml").read_text() + more)
    page = (ROOT / "docs" / "running.md").read_text()
    page = page.replace("http://127.0.0.1:8000", server.url).replace("=campus", f"={network.name}")
    blocks = iter(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = clean_environment(DENSECELL_OPERATOR_TOKEN=server.token, PATH=path)

    def run(change=("", "")):
        print(next(blocks).replace(*change), "echo END OF BLOCK", file=shell.stdin, flush=True)
        printed = ""
        while (line := shell.stdout.readline()) != "END OF BLOCK\n":
            assert line, printed
            printed += line
        return printed

    with subprocess.Popen(["bash", "-e"], cwd=tmp_path, env=environment, start_new_session=True, **pipes) as shell:
        try:
            yield run
        finally:
            os.killpg(shell.pid, signal.SIGKILL)


def air(folder):
    """After each change of any radio: the time, the level at the macro in dBm, and the cells that are sending."""
    loads_mw = {}
    for at_s, cell, load_mw in sorted(map(json.loads, (folder / "air.jsonl").read_text().splitlines())):
        loads_mw[cell] = load_mw
        level_dbm = 10 * np.log10(np.sum(list(loads_mw.values()), axis=0).max() + 1e-30)
        yield at_s, level_dbm, {cell for cell, load_mw in loads_mw.items() if any(load_mw)}


@pytest.mark.timeout(900)  # twenty processes start at once
def test_an_operator_runs_twenty_cells_from_the_page_alone(follow, network, tmp_path):
    def on_air(check):
        def holds():
            *_, (_, level_dbm, sending) = air(tmp_path)
            assert check(level_dbm, sending), (level_dbm, sending)
            return level_dbm

        eventually((tmp_path / "air.jsonl").exists, 300)
        return eventually(holds, 300, 0.5)

    follow()
    assert "Made 21 changes" in follow()
    assert "20 new tokens" in follow()
    assert stat.S_IMODE((tmp_path / "tokens.txt").stat().st_mode) == 0o600
    follow()
    on_air(lambda _, sending: len(sending) == 20)
    follow()
    eventually(lambda: not network.status()["unsettled_cells"], 300)
    first_dbm = on_air(lambda level_dbm, _: level_dbm > -106)

    raised_s = time.monotonic()
    printed = follow()
    assert printed.count("~ network: macro_limit_dbm -100 -> -97") == 2
    assert re.search(r"Predicted: sum rate \+[1-9].*Nothing was changed.*Made 1 change", printed, re.DOTALL)
    on_air(lambda level_dbm, _: level_dbm > first_dbm + 2)

    assert "~ cell library: enabled true -> false" in follow()
    on_air(lambda _, sending: len(sending) == 19 and "library" not in sending)
    follow()
    on_air(lambda _, sending: len(sending) == 20)

    assert re.search(r"wall-display +viewer +made by operator", follow())
    follow()
    plan = re.search(r"operator applied a manifest  \(after plan (\d+)\)\n +~ network: macro_limit_dbm", follow())[1]
    assert follow(("restore 2", f"restore {plan}")).count("macro_limit_dbm -97 -> -100") == 2
    assert "macro_limit_dbm: -100\n" in (tmp_path / "campus.yaml").read_text()
    on_air(lambda level_dbm, sending: level_dbm < first_dbm + 1 and len(sending) == 20)
    follow()
    on_air(lambda _, sending: not sending)
    assert all(level_dbm <= (-100 if at_s < raised_s else -97) for at_s, level_dbm, _ in air(tmp_path))


def test_a_token_file_keeps_its_other_lines_and_no_other_file_is_overwritten(tmp_path):
    file = tmp_path / "tokens.txt"
    file.write_text("a dc_1\nb dc_2\n")
    with token_file(file) as tokens:
        tokens |= {"b": "dc_3"}
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("a dc_1\nb dc_3\n", 0o600)
    file.write_text("network:\n")
    for path in (file, tmp_path, tmp_path / "no-folder" / "tokens.txt"):
        with pytest.raises(InvalidInputError), token_file(path):
            pytest.fail("tokens would have been made")
    assert [*tmp_path.iterdir()] == [file]


def test_version_and_short_help():
    assert subprocess.check_output([*DENSECELL, "--version"], text=True) == f"densecell {version('densecell')}\n"
    assert "--output" in subprocess.check_output([*DENSECELL, "token", "cells", "-h"], text=True)


def test_ctrl_c_while_modules_load_gives_no_traceback():
    program = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == "numpy" and os.kill(os.getpid(), signal.SIGINT))
from densecell.cli import main
main()
"""
    run = subprocess.run([sys.executable, "-c", program, "status"], capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stderr) == (130, "")
