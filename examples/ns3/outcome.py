"""What the users received and the probe heard, as the stack counts it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from examples.ns3.simulator import Simulator
from examples.ns3.world import Floats

WARM_UP_MS = 150  # for channel reports and the scheduler's averages to follow a change
PROBE_NOTE = "The probe is its worst instant against the limit: above 0 is over."
_EMPTY_BPS = 1e3
_COLUMNS = ("method", "planned", "delivered", "against full reuse", "5th percentile", "empty cells", "probe, dB")


@dataclass(frozen=True, eq=False)
class Outcome:
    user_bps: Floats
    cell_bps: Floats
    over_limit_db: float  # at the probe, on the worst subchannel at the worst instant of the whole run
    planned_bps: float | None = None


def over_limit_db(stack: Simulator, limit_dbm: float) -> float:
    return float(10 * np.log10(stack.worst_probe_mw.max()) - limit_dbm)


def outcome_since(
    start: tuple[int, Floats], stack: Simulator, limit_dbm: float, planned_bps: float | None = None
) -> Outcome:
    """`start` is an earlier `stack.received_bits()`."""
    (start_ms, start_bits), (now_ms, bits) = start, stack.received_bits()
    user_bps = (bits - start_bits) / (now_ms - start_ms) * 1e3
    cell_bps = np.bincount(stack.world.serving_cell, user_bps).astype(float)
    return Outcome(user_bps, cell_bps, over_limit_db(stack, limit_dbm), planned_bps)


@dataclass(frozen=True)
class Summary:
    """One method over several worlds. Sums are means over the worlds, and the rest is over all users and cells."""

    planned_bps: float | None
    delivered_bps: float
    fifth_percentile_bps: float
    empty_cells: int
    cells: int
    over_limit_db: float


def summarise(outcomes: Sequence[Outcome]) -> Summary:
    planned_bps = [outcome.planned_bps for outcome in outcomes if outcome.planned_bps is not None]
    cell_bps = np.concatenate([outcome.cell_bps for outcome in outcomes])
    return Summary(
        planned_bps=float(np.mean(planned_bps)) if planned_bps else None,
        delivered_bps=float(cell_bps.sum() / len(outcomes)),
        fifth_percentile_bps=float(np.percentile(np.concatenate([outcome.user_bps for outcome in outcomes]), 5)),
        empty_cells=int((cell_bps < _EMPTY_BPS).sum()),
        cells=len(cell_bps),
        over_limit_db=max(outcome.over_limit_db for outcome in outcomes),
    )


def table(methods: Mapping[str, Summary], full_reuse: Summary) -> str:
    rows = [
        (
            name,
            "" if summary.planned_bps is None else f"{summary.planned_bps / 1e6:.1f}",
            f"{summary.delivered_bps / 1e6:.1f}",
            f"{summary.delivered_bps / full_reuse.delivered_bps - 1:+.1%}",
            f"{summary.fifth_percentile_bps / 1e6:.2f}",
            f"{summary.empty_cells} of {summary.cells}",
            f"{summary.over_limit_db:+.3f}",
        )
        for name, summary in methods.items()
    ]
    return f"{markdown(_COLUMNS, rows)}\nRates are in Mbit/s. {PROBE_NOTE}"


def markdown(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table, aligned for a terminal."""
    first, *widths = (max(map(len, column)) for column in zip(columns, *rows, strict=True))
    rule = ("-" * first, *("-" * (width - 1) + ":" for width in widths))
    lines = [" | ".join((name.ljust(first), *map(str.rjust, rest, widths))) for name, *rest in (columns, rule, *rows)]
    return "".join(f"| {line} |\n" for line in lines)
