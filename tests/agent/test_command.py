"""Real `densecell-agent` processes under a scripted controller, and the command's refusals."""

import asyncio
import contextlib
import os
import signal
import ssl
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import pytest
import trustme

from densecell_client.cli import main
from tests.agent.controller import TOKEN, Controller, hang, until
from tests.agent.harness import run_async
from tests.agent.radios import on_air
from tests.support.processes import clean_environment

AGENT = Path(sysconfig.get_path("scripts"), "densecell-agent")
ROOT = Path(__file__).parents[2]
START_S = 90  # of a process, on a busy machine


@contextlib.asynccontextmanager
async def agent_process(controller, folder, *flags, **variables):
    """Set up by variables alone, unless there are `flags`."""
    settings = {"URL": controller.url, "NETWORK": "net", "CELL": "lobby", "CELL_TOKEN": TOKEN, "LOG_LEVEL": "debug"}
    settings |= {"RADIO": "tests.agent.radios:FileRadio", "RADIO_OPTION": f"folder='{folder}'", **variables}
    environment = clean_environment(**{f"DENSECELL_{name}": value for name, value in settings.items()})
    with (folder / "log").open("w") as log:
        process = await asyncio.create_subprocess_exec(AGENT, *flags, env=environment, cwd=ROOT, stderr=log)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
@run_async
async def test_a_signal_turns_the_radio_off_while_requests_and_measure_hang(tmp_path, how):
    flags = "--radio-option", f"folder={tmp_path}", "--radio-option", "stuck=measure", "--report-interval-s", "0.05"
    async with Controller() as controller:
        controller.on_report = hang
        async with agent_process(controller, tmp_path, *flags) as process:
            await until(lambda: on_air(tmp_path, "lobby") and (tmp_path / "lobby.stuck").exists(), START_S)
            process.send_signal(how)
            assert await process.wait() == 0
    assert on_air(tmp_path, "lobby") is None
    assert TOKEN not in (log := (tmp_path / "log").read_text())
    assert "Traceback" not in log


@run_async
async def test_https_needs_the_right_ca(tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with Controller(tls=tls) as controller:
        async with agent_process(controller, tmp_path):
            await until(lambda: "CERTIFICATE_VERIFY_FAILED" in (tmp_path / "log").read_text(), START_S)
        assert controller.heartbeats == []
        async with agent_process(controller, tmp_path, CA_FILE=str(tmp_path / "ca.pem")):
            await until(lambda: on_air(tmp_path, "lobby") == [10] * 4, START_S)


def test_version_needs_no_other_option(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"densecell-agent {version('densecell')}\n"


def test_importing_the_agent_loads_nothing_of_the_service():
    code = "import sys, densecell_client.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "densecell_client.agent" in loaded
    assert not loaded & {"fastapi", "redis", "scipy", "numba", "typer", "densecell", "densecell_emulator"}


@pytest.mark.parametrize(
    ("flags", "variables", "message"),
    [
        ("", {"CELL_TOKEN": ""}, "set DENSECELL_CELL_TOKEN"),
        ("", {"CELL_TOKEN": f"{TOKEN} x"}, "DENSECELL_CELL_TOKEN: must be printable ASCII"),
        (f"--token {TOKEN}", {}, "unknown argument --token; set DENSECELL_CELL_TOKEN instead"),
        (f"--cell-token={TOKEN}", {}, "unknown argument --cell-token; set DENSECELL_CELL_TOKEN instead"),
        (TOKEN, {}, "unknown argument without a flag"),
        ("", {"URL": ""}, "required: --url"),
        ("--url localhost", {}, "--url: 'localhost' is not an address"),
        ("--cell a/b", {}, "--cell: 'a/b' is not an id"),
        ("", {"WINDOW": "many"}, "--window: invalid int value: 'many'"),
        ("--report-interval-s nan", {}, "--report-interval-s: must be a number of seconds above 0"),
        ("--statistic median", {}, "--statistic: must be 'mean', 'scheduled' or"),
        ("--log-level loud", {}, "--log-level: must be one of"),
        ("--ca-file missing.pem", {}, "cannot use 'missing.pem' as a CA certificate"),
        ("--radio my_radio", {}, "--radio: 'my_radio' is not MODULE:FACTORY"),
        ("--radio no_such_radio.py:make", {}, "No module named 'no_such_radio'; leave out '.py'"),
        ("--radio tests.agent.radios:Missing", {}, "has no function or class named Missing"),
        ("--radio builtins:str", {"RADIO_OPTION": ""}, "--radio: str has no measure() or apply() or off() method"),
        ("--radio-option colour=red", {}, "unexpected keyword argument 'colour'"),
        ("--radio-option folder", {}, "--radio-option: 'folder' is not KEY=VALUE"),
        ("--radio-option a=1 --radio-option a=2", {}, "a is given twice"),
        ("", {"RADIO_OPTION": "a='"}, "DENSECELL_RADIO_OPTION: No closing quotation"),
    ],
)
def test_bad_input_exits_2_with_one_line(flags, variables, message, monkeypatch, capsys, tmp_path):
    settings = {"URL": "http://127.0.0.1:1", "NETWORK": "net", "CELL": "lobby", "CELL_TOKEN": TOKEN}
    settings |= {"RADIO": "tests.agent.radios:FileRadio", "RADIO_OPTION": f"folder='{tmp_path}'", **variables}
    monkeypatch.setattr(os, "environ", clean_environment(**{f"DENSECELL_{k}": v for k, v in settings.items()}))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("densecell_client.cli._run_until_signalled", None)  # were the input accepted, fail at once
    assert main(flags.split()) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err
    assert TOKEN not in output.err
