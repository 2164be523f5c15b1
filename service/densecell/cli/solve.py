"""`densecell solve`: a snapshot to a plan, with no server."""

import contextlib
import gc
import sys
from typing import Annotated, Literal

import typer

import densecell
from densecell.documents.plans.csv_table import plan_csv
from densecell.documents.snapshots.any_form import as_snapshot
from densecell.terminal.traffic import traffic_text
from densecell_client.messages import Plan, Snapshot
from densecell_client.messages.ids import spreadsheet_would_change
from densecell_client.messages.requests import ObjectiveName

SnapshotFile = Annotated[str, typer.Argument(help="A snapshot: .json, .json.gz, or - for standard input.")]
Solver = Annotated[
    str | None,
    typer.Option(
        envvar="DENSECELL_SOLVER",
        metavar="NAME",
        help="wadpa, dual, joint or an installed one, in place of the snapshot's own.",
    ),
]
Objective = Annotated[
    ObjectiveName | None, typer.Option(envvar="DENSECELL_OBJECTIVE", help="In place of the snapshot's own.")
]
Format = Annotated[
    Literal["json", "csv", "spreadsheet"],
    typer.Option(
        "--format",
        envvar="DENSECELL_FORMAT",
        help="csv has one row per cell. spreadsheet is CSV in which ids such as 007 stay text.",
    ),
]


def planned(snapshot: Snapshot, solver: str | None, objective: ObjectiveName | None) -> Plan:
    with contextlib.redirect_stdout(sys.stderr):  # a plugin may print
        plan = densecell.solve(snapshot, solver=solver, objective=objective)
    if objective == "proportional_fair" and plan.solver in ("wadpa", "dual"):
        print(f"The {plan.solver} solver takes no objective. For a fair plan, add --solver joint.", file=sys.stderr)
    return plan


def _kept_as_text(cell_id: str | None) -> str | None:
    return f'="{cell_id}"' if cell_id and spreadsheet_would_change(cell_id) else cell_id


def _written(plan: Plan, output_format: Format) -> bytes:
    if output_format == "json":
        return plan.model_dump_json().encode() + b"\n"
    if output_format == "spreadsheet":
        changes = ({"id": _kept_as_text(c.id), "worst_neighbor": _kept_as_text(c.worst_neighbor)} for c in plan.cells)
        cells = [cell.model_copy(update=change) for cell, change in zip(plan.cells, changes, strict=True)]
        return plan_csv(plan.model_copy(update={"cells": cells}))
    if risky := next((cell.id for cell in plan.cells if spreadsheet_would_change(cell.id)), None):
        print(f"A spreadsheet would change ids such as {risky}. --format spreadsheet keeps them.", file=sys.stderr)
    return plan_csv(plan)


def solve(
    file: SnapshotFile, solver: Solver = None, objective: Objective = None, output_format: Format = "json"
) -> None:
    """Plan a snapshot, with no server."""
    gc.disable()  # loading numba and a snapshot makes millions of objects and no garbage
    snapshot = as_snapshot(file)
    if (solver or snapshot.network.solver_plugin or "wadpa") not in ("wadpa", "dual", "joint"):
        gc.enable()  # a plugin may make plenty
    plan = planned(snapshot, solver, objective)
    sys.stdout.buffer.write(_written(plan, output_format))
    if text := traffic_text(plan):
        print(f"Expected: {text}.", file=sys.stderr)
    gc.freeze()  # or the interpreter would go through them all on its way out
