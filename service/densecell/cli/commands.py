"""The subcommands. Each imports what it needs when it runs, so that none pays for the others."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from densecell.cli import (
    apply,
    compare,
    demo,
    emulate,
    events,
    export,
    init,
    plot,
    restore,
    scenario,
    serve,
    solve,
    status,
    study,
    token,
    worker,
)
from densecell_client.errors import DensecellError, InvalidInputError, RefusedError

_BAD_INPUT, _FAILED = 2, 1

app = typer.Typer(
    help="A RAN controller for dense networks of full-duplex small cells under one macro cell.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,  # its tracebacks can show locals, tokens among them
)
app.command()(demo.demo)
app.command()(init.init)
app.command()(serve.serve)
app.command()(worker.worker)
app.command()(status.status)
app.command()(apply.apply)
app.command()(export.export)
app.command()(events.events)
app.command()(restore.restore)
app.command()(solve.solve)
app.command()(compare.compare)
app.command()(plot.plot)
app.command()(scenario.scenario)
app.command()(emulate.emulate)
app.command()(study.study)
app.add_typer(token.app, name="token")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"densecell {version('densecell')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def run() -> None:
    try:
        app()
    except DensecellError as error:
        print(f"densecell: {error}", file=sys.stderr)
        refused = isinstance(error, RefusedError) and error.status < 500
        sys.exit(_BAD_INPUT if refused or isinstance(error, InvalidInputError) else _FAILED)
