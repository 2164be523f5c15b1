"""The `densecell-agent` command."""

import argparse
import asyncio
import contextlib
import importlib
import importlib.metadata
import logging
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn, cast

from densecell_client.agent.loops import DEFAULT_REPORT_INTERVAL_S, DEFAULT_WINDOW, Agent
from densecell_client.agent.trouble import log
from densecell_client.client import Client
from densecell_client.errors import DensecellError, InvalidInputError
from densecell_client.messages.fields import one_line
from densecell_client.radio import Radio

_TOKEN_VARIABLE = "DENSECELL_CELL_TOKEN"
_LOG_LEVELS = ("debug", "info", "warning", "error")
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidInputError(message)

    def option(self, flag: str, text: str, kind: type = str, default: object = None, *, needed: bool = False) -> None:
        """A flag that a variable can stand in for. argparse converts a string default just as it does the flag."""
        value = os.environ.get("DENSECELL_" + flag.upper().replace("-", "_")) or default
        text += "" if default is None else f" (default: {default})"
        self.add_argument(f"--{flag}", type=kind, default=value, required=needed and value is None, help=text)


def _version() -> str:
    for distribution in ("densecell-client", "densecell"):  # both ship this package
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(distribution)
    return "(not installed)"


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="densecell-agent",
        description="Run one small base station under a densecell controller.",
        epilog=f"The cell's token is read from {_TOKEN_VARIABLE}. Every option can also be set as a variable, "
        "such as DENSECELL_REPORT_INTERVAL_S.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {_version()}", help="show the version")
    parser.option("url", "the controller's address", needed=True)
    parser.option("network", "the network's id", needed=True)
    parser.option("cell", "this cell's id", needed=True)
    parser.option("radio", "MODULE:FACTORY; the factory is called with the cell's id and returns a radio", needed=True)
    parser.add_argument(
        "--radio-option", action="append", metavar="KEY=VALUE", help="a keyword argument for the factory; repeatable"
    )
    parser.option("report-interval-s", "time between reports", float, DEFAULT_REPORT_INTERVAL_S)
    parser.option("measure-interval-s", "time between measurements (default: one a report)", float)
    parser.option("window", "how many measurements a report averages", int, DEFAULT_WINDOW)
    parser.option(
        "statistic", "the gain to report: mean, scheduled, or shared if the radio picks users itself", default="mean"
    )
    parser.option("user-groups", "yes or no: whether reports may describe users, in groups with no ids", default="yes")
    parser.option("ca-file", "trust this CA certificate (PEM) instead of the system's")
    parser.option("log-level", ", ".join(_LOG_LEVELS), default="info")
    options, unknown = parser.parse_known_args(arguments)
    if unknown:  # only a flag's name is echoed: what follows it may be a token
        name = unknown[0].partition("=")[0] if unknown[0].startswith("--") else "without a flag"
        hint = f"set {_TOKEN_VARIABLE} instead" if "token" in name else "see --help"
        raise InvalidInputError(f"unknown argument {name}; {hint}")
    if options.log_level.lower() not in _LOG_LEVELS:
        raise InvalidInputError(f"must be one of {', '.join(_LOG_LEVELS)}", "log_level")
    if options.user_groups.lower() not in ("yes", "no"):
        raise InvalidInputError("must be yes or no", "user_groups")
    return options


def _radio_options(flags: list[str] | None) -> dict[str, str]:
    try:
        pairs = flags or shlex.split(os.environ.get("DENSECELL_RADIO_OPTION", ""))
    except ValueError as error:
        raise InvalidInputError(str(error), "DENSECELL_RADIO_OPTION") from error
    options: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not (key := key.replace("-", "_")).isidentifier():
            raise InvalidInputError(f"{pair!r} is not KEY=VALUE", "radio_option")
        if key in options:
            raise InvalidInputError(f"{key} is given twice", "radio_option")
        options[key] = value
    return options


def _load_radio(name: str, cell: str, options: dict[str, str]) -> Radio:
    module_name, _, factory_name = name.partition(":")
    if not factory_name.isidentifier() or not all(part.isidentifier() for part in module_name.split(".")):
        raise InvalidInputError(f"{name!r} is not MODULE:FACTORY, such as my_radio:open_radio", "radio")
    sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        hint = "; leave out '.py'" if module_name.endswith(".py") else ""
        raise InvalidInputError(
            f"cannot import {module_name}: {type(error).__name__}: {error}{hint}", "radio"
        ) from error
    if not callable(factory := getattr(module, factory_name, None)):
        raise InvalidInputError(f"{module_name} has no function or class named {factory_name}", "radio")
    try:
        return cast(Radio, factory(cell, **options))
    except Exception as error:
        raise InvalidInputError(f"{name} raised {type(error).__name__}: {error}", "radio") from error


async def _run_until_signalled(client: Client, agent: Agent) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.create_task(agent.run())

    def stop() -> None:
        if not task.cancelling():  # a second signal must not cut short the wait for the radio
            task.cancel()

    for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
        if number in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            with contextlib.suppress(NotImplementedError):  # on Windows, asyncio.run itself cancels us on Ctrl-C
                loop.add_signal_handler(number, stop)
    async with client:
        with contextlib.suppress(asyncio.CancelledError):
            await task
    log.info("stopped; the radio is off")


def _run(options: argparse.Namespace) -> None:
    if not (token := os.environ.get(_TOKEN_VARIABLE, "").strip()):
        raise InvalidInputError(f"set {_TOKEN_VARIABLE} to the cell's token")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(options.log_level.upper())
    client = Client(options.url, token, ca_file=options.ca_file)
    agent = Agent(
        client,
        options.network,
        options.cell,
        _load_radio(options.radio, options.cell, _radio_options(options.radio_option)),
        report_interval_s=options.report_interval_s,
        measure_interval_s=options.measure_interval_s,
        window=options.window,
        statistic=options.statistic,
        user_groups=options.user_groups.lower() == "yes",
    )
    asyncio.run(_run_until_signalled(client, agent))


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits 0 after a signal with the radio off, 1 if it would not turn off, and 2 for bad input."""
    try:
        _run(_parse(arguments))
    except InvalidInputError as error:
        flag = f"--{error.field.replace('_', '-')}" if error.field and error.field.islower() else error.field
        source = _TOKEN_VARIABLE if flag == "--token" else flag
        print(one_line(f"densecell-agent: {source + ': ' if source else ''}{error.reason}"), file=sys.stderr)
        return 2
    except DensecellError as error:
        print(one_line(f"densecell-agent: {error}"), file=sys.stderr)
        return 1
    except KeyboardInterrupt:  # before the agent had started
        return 130
    return 0
