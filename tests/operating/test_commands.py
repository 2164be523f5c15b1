"""Token files, and what every command shares. tests/docs/test_running.py has the daily work itself."""

import stat
import subprocess
import sys
from importlib.metadata import version

import pytest

from densecell.documents.token_files import token_file
from densecell_client import InvalidInputError
from tests.support.processes import DENSECELL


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
