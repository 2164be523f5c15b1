"""`densecell compare`: one table of every solver on a snapshot."""

import contextlib
import csv
import sys
from typing import Annotated, Literal

import typer

from densecell.cli.solve import SnapshotFile

_HEADER = ("method", "Mbit/s", "minimums met", "5th pct, Mbit/s", "power, W", "ms", "of the bound")


def _print_aligned(rows: list[tuple[str, ...]]) -> None:
    widths = [max(len(row[column]) for row in rows) for column in range(len(_HEADER))]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def compare(
    file: SnapshotFile,
    output_format: Annotated[
        Literal["table", "csv"], typer.Option("--format", help="csv has unrounded figures in base units.")
    ] = "table",
) -> None:
    """Run every solver, installed ones too, and equal power and WMMSE on a snapshot."""
    from densecell.solving.offline import inputs_of

    inputs = inputs_of(file)
    from densecell.solving import comparison

    with contextlib.redirect_stdout(sys.stderr):  # a plugin may print
        rows = comparison.compare(inputs)
    if output_format == "csv":
        writer, fields = csv.writer(sys.stdout, lineterminator="\n"), comparison.Figures._fields
        writer.writerow(("method", *fields))
        writer.writerows((name, *([""] * len(fields) if isinstance(got, str) else got)) for name, got in rows)
    else:
        lines: list[tuple[str, ...]] = [_HEADER]
        for name, got in rows:
            if isinstance(got, str):
                lines.append((name, "no plan", *"-" * (len(_HEADER) - 2)))
                continue
            rate, low = _digits(got.sum_rate_bps / 1e6), _digits(got.percentile_5_bps / 1e6)
            met, time = f"{got.cells_meeting_minimum} of {len(inputs.cells)}", f"{got.solve_s * 1000:.1f}"
            lines.append((name, rate, met, low, _digits(got.power_w), time, f"{got.share_of_bound:.1%}"))
        _print_aligned(lines)
    for name, got in rows:
        if isinstance(got, str):
            print(f"{name}: {got}", file=sys.stderr)
