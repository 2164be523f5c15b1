"""Follows a page as a person would: saves its files, types its commands and runs its Python, in order."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.docs.excuses import is_excused_command, is_excused_section
from tests.docs.pages import read_page
from tests.support.processes import clean_environment

URL_IN_DOCS = "http://127.0.0.1:8000"


class Terminal:
    """One bash, which keeps its variables and jobs from block to block, and ends at the first command that fails."""

    def __init__(self, folder, url):
        self._notes = tempfile.TemporaryDirectory()
        self._typed = 0
        environment = clean_environment(
            PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            DENSECELL_URL=url,  # with the port, so that no default leads to somebody's real controller
            DENSECELL_PORT=url.rpartition(":")[2],
            no_proxy="127.0.0.1",
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._shell = subprocess.Popen(
            ["bash", "-eo", "pipefail"], cwd=folder, env=environment, start_new_session=True, **pipes
        )

    def type(self, commands):
        self._typed += 1
        script = Path(self._notes.name) / f"{self._typed}.sh"
        script.write_text(commands)
        self._output = script.with_suffix(".out")
        self._output.touch()
        print(f"source '{script}' < /dev/null >> '{self._output}' 2>&1; echo", file=self._shell.stdin, flush=True)

    def printed(self):
        return self._output.read_text()

    def wait(self):
        """Returns what the last commands printed."""
        assert self._shell.stdout.readline(), f"a command failed:\n{self.printed()}"
        return self.printed()

    def ctrl_c(self):
        os.killpg(self._shell.pid, signal.SIGINT)
        return self.wait()

    def close(self):
        with self._notes, self._shell, contextlib.suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)


def steps_of(page):
    """The blocks that a reader would run or save."""

    def is_step(block):
        if block.language == "sh":
            return not all(map(is_excused_command, block.commands()))
        return block.file or block.language == "python"

    return [block for block in read_page(page).blocks if is_step(block) and not is_excused_section(block.section)]


class Reader:
    def __init__(self, page, folder, url):
        self.folder, self.url, self.steps = folder, url, steps_of(page)
        self.python_names, self._terminals = {}, []
        self.open_terminal()

    def open_terminal(self):
        self.terminal = Terminal(self.folder, self.url)
        self._terminals.append(self.terminal)

    def follow(self, expected="", change=("", ""), wait=True):
        """Takes the next step, which must hold the expected text. Returns what its commands printed."""
        block = self.steps.pop(0)
        text = block.text
        assert expected in text, f"{block.section} has another block here:\n{text}"
        if block.language == "sh":
            text = "\n".join(command for command in block.commands() if not is_excused_command(command))
        text = text.replace(URL_IN_DOCS, self.url).replace(*change)
        if block.file:
            (self.folder / block.file).write_text(text)
        elif block.language == "python":
            with contextlib.chdir(self.folder):
                exec(compile(text, block.section, "exec"), self.python_names)
        else:
            self.terminal.type(text)
            return self.terminal.wait() if wait else ""
        return ""

    def follow_the_rest(self):
        return "".join(self.follow() for _ in range(len(self.steps)))

    def close(self):
        for terminal in self._terminals:
            terminal.close()
