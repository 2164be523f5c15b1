"""The `densecell` command. Each subcommand imports what it needs when it runs, so that none pays for the others."""

import sys

import typer

from densecell.cli import compare, demo, emulate, plot, scenario, serve, solve, status, study, worker
from densecell_client.errors import DensecellError, InvalidInputError, RefusedError

_BAD_INPUT, _FAILED = 2, 1

app = typer.Typer(
    help="A RAN controller for dense networks of full-duplex small cells under one macro cell.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # its tracebacks can show locals, tokens among them
)
app.command()(demo.demo)
app.command()(serve.serve)
app.command()(worker.worker)
app.command()(status.status)
app.command()(solve.solve)
app.command()(compare.compare)
app.command()(plot.plot)
app.command()(scenario.scenario)
app.command()(emulate.emulate)
app.command()(study.study)


def main() -> None:
    try:
        app()
    except DensecellError as error:
        print(f"densecell: {error}", file=sys.stderr)
        refused = isinstance(error, RefusedError) and error.status < 500
        sys.exit(_BAD_INPUT if refused or isinstance(error, InvalidInputError) else _FAILED)
