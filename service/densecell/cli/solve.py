"""`densecell solve`: a snapshot to a plan, with no server."""

import gc
import sys
from typing import Annotated, Literal

import typer

import densecell
from densecell.documents.plan_csv import plan_csv
from densecell_client.messages.requests import SolverName

SnapshotFile = Annotated[str, typer.Argument(help="A snapshot: .json, .json.gz, or - for standard input.")]
Solver = Annotated[SolverName | None, typer.Option(envvar="DENSECELL_SOLVER", help="In place of the snapshot's own.")]


def solve(
    file: SnapshotFile,
    solver: Solver = None,
    output_format: Annotated[
        Literal["json", "csv"], typer.Option("--format", envvar="DENSECELL_FORMAT", help="csv has one row per cell.")
    ] = "json",
) -> None:
    """Plan a snapshot, with no server."""
    gc.disable()  # loading numba and a snapshot makes millions of objects and no garbage
    plan = densecell.solve(densecell.read_snapshot(file), solver=solver)
    sys.stdout.buffer.write(plan_csv(plan) if output_format == "csv" else plan.model_dump_json().encode() + b"\n")
    gc.freeze()  # or the interpreter would go through them all on its way out
