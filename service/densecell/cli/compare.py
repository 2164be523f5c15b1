"""`densecell compare`: one table of every solver on a snapshot."""

import contextlib
import csv
import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from densecell.cli.solve import SnapshotFile

if TYPE_CHECKING:
    from densecell.solving.comparison import Figures

_HEADER = ("method", "Mbit/s", "minimums met", "5th pct, Mbit/s", "power, W", "ms", "of the bound")
_TRAFFIC_HEADER = ("typical user, Mbit/s", "carried, Mbit/s")


def _print_aligned(rows: list[tuple[str, ...]]) -> None:
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _mbps(rate_bps: float | None) -> str:
    return "-" if rate_bps is None else _digits(rate_bps / 1e6)


def _table(rows: "list[tuple[str, Figures | str]]", cells: int, has_demand: bool) -> list[tuple[str, ...]]:
    lines = [(_HEADER[0], *_TRAFFIC_HEADER * has_demand, *_HEADER[1:])]
    for name, got in rows:
        if isinstance(got, str):
            lines.append((name, "no plan", *"-" * (len(lines[0]) - 2)))
            continue
        users = (_mbps(got.typical_speed_bps), _mbps(got.carried_bps)) * has_demand
        rates = _mbps(got.sum_rate_bps), f"{got.cells_meeting_minimum} of {cells}", _mbps(got.percentile_5_bps)
        costs = _digits(got.power_w), f"{got.solve_s * 1000:.1f}"
        lines.append((name, *users, *rates, *costs, f"{got.share_of_bound:.1%}"))
    return lines


def compare(
    file: SnapshotFile,
    output_format: Annotated[
        Literal["table", "csv"], typer.Option("--format", help="csv has unrounded figures in base units.")
    ] = "table",
) -> None:
    """Run every solver, installed ones too, on a snapshot, beside equal power, WMMSE and equal shares of the limit."""
    from densecell.solving.offline import inputs_of

    inputs = inputs_of(file)
    from densecell.solving import comparison

    with contextlib.redirect_stdout(sys.stderr):  # a plugin may print
        rows = comparison.compare(inputs)
    has_demand = any(not isinstance(got, str) and got.carried_bps is not None for _, got in rows)
    if output_format == "csv":
        fields = comparison.Figures._fields[: None if has_demand else -len(_TRAFFIC_HEADER)]
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(("method", *fields))
        for name, got in rows:
            writer.writerow((name, *([""] * len(fields) if isinstance(got, str) else got[: len(fields)])))
    else:
        _print_aligned(_table(rows, len(inputs.cells), has_demand))
    for name, got in rows:
        if isinstance(got, str):
            print(f"{name}: {got}", file=sys.stderr)
