"""`densecell plot`: a snapshot's plan as a picture."""

import io
from pathlib import Path
from typing import Annotated

import typer

from densecell.cli.solve import Objective, SnapshotFile, Solver, planned
from densecell.documents.snapshots.any_form import as_snapshot
from densecell.figures.extra import require_matplotlib
from densecell_client.errors import InvalidInputError


def plot(
    file: SnapshotFile,
    out: Annotated[Path, typer.Option(envvar="DENSECELL_OUT", metavar="PNG", help="The picture to write.")],
    solver: Solver = None,
    objective: Objective = None,
) -> None:
    """Plan a snapshot, and draw its map, its powers and the interference at the macro."""
    require_matplotlib("plot")
    if out.suffix.lower() != ".png":  # also keeps a slip of the hand from overwriting the snapshot
        raise InvalidInputError(f"'{out}' must end in .png", "--out")
    if not out.parent.is_dir():
        raise InvalidInputError(f"there is no folder '{out.parent}'", "--out")
    from densecell.figures.plan import plan_figure

    snapshot, picture = as_snapshot(file), io.BytesIO()
    plan_figure(snapshot, planned(snapshot, solver, objective)).savefig(picture, format="png")
    try:
        out.write_bytes(picture.getvalue())
    except OSError as error:
        raise InvalidInputError(f"cannot write '{out}': {error.strerror}", "--out") from error
    print(out)
