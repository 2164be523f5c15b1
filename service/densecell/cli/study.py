"""`densecell study`: the paper's evaluation."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from densecell.cli.emulation import Seed
from densecell.figures.extra import require_matplotlib
from densecell.solving.offline import solver_settings
from densecell_client.errors import InvalidInputError

Name = Literal["table-1", "fig-4", "fig-5", "fig-6", "fig-7", "fig-8", "fig-9", "fig-10", "fig-11", "all"]
_LOGGED_STEPS = 20


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A live bar on a terminal; in a log, a line for each twentieth of the work."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console, logged = Console(stderr=True), -1
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    live = console.is_interactive
    # Results pass through the bar's console only if they are bound for the terminal too.
    bar = Progress(*columns, console=console, redirect_stdout=sys.stdout.isatty())
    task = bar.add_task("starting", total=1)

    def show(name: str, fraction: float) -> None:
        nonlocal logged
        bar.update(task, description=name, completed=fraction)
        if not live and (step := int(fraction * _LOGGED_STEPS)) > logged:
            logged = step
            print(f"[{'#' * step:<{_LOGGED_STEPS}}] {fraction:4.0%} {name}", file=sys.stderr)

    with bar if live else contextlib.nullcontext():
        yield show


def study(
    name: Annotated[Name, typer.Argument(metavar="NAME", help="table-1, fig-4 to fig-11, or all.")],
    out: Annotated[
        Path, typer.Option(envvar="DENSECELL_OUT", metavar="DIR", help="The folder for NAME.csv and NAME.png.")
    ],
    preset: Annotated[
        Literal["paper", "urban"],
        typer.Option(envvar="DENSECELL_PRESET", help="urban has a realistic noise floor and reachable minimum rates."),
    ] = "paper",
    seed: Seed = 0,
    quick: Annotated[
        bool, typer.Option("--quick", envvar="DENSECELL_QUICK", help="A check in seconds: few draws, points and cells.")
    ] = False,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="An installed solver, or dual, to add to Figs. 5 to 10.")
    ] = None,
) -> None:
    """Redo a table or figure of the paper's evaluation, on all cores."""
    require_matplotlib("study")
    if solver is not None:
        solver_settings(solver)  # refuses an unknown one before any work
        if name in ("table-1", "fig-4", "fig-11"):
            raise InvalidInputError(f"{name} is about a step of wadpa, so only Figs. 5 to 10 take one", "--solver")
    from densecell.studies.design import Options
    from densecell.studies.run import STUDIES, run

    options, names = Options(preset, seed, quick, solver), list(STUDIES) if name == "all" else [name]
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that the workers are ended in order
    try:
        with _progress_bar() as progress, contextlib.closing(run(names, options, out, progress)) as files:
            for path in files:
                print(path, flush=True)
    except KeyboardInterrupt:
        print("densecell: interrupted; the studies that had finished are saved", file=sys.stderr)
        raise typer.Exit(128 + signal.SIGINT) from None
