"""The parts that the figures share. Curves differ in marker and dash as well as in colour."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from densecell.studies.results import Results

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # Okabe and Ito's, which the colour-blind can tell apart
_STYLES = ("o-", "s--", "^-.", "D:")
_MARKER_SIZES = (9, 4.5, 6, 5)  # hollow, and one inside another, so that curves which coincide both show
_WIDE_RANGE = 8

LABELS = {
    "cells": "Small cells",
    "from_distance_m": "Distance between two cells (m)",
    "iteration": "Iteration",
    "max_downlink_dbm": "Downlink power limit (dBm)",
    "self_interference_db": "Mean self-interference gain (dB)",
    "sum_rate_gbps": "Sum rate (Gbit/s)",
    "spectrum_efficiency_bps_per_hz": "Spectrum efficiency (bit/s/Hz)",
    "power_efficiency_gbps_per_w": "Power efficiency (Gbit/s per W)",
}


def page(title: str, results: Results, rows: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    """A figure whose title says how it was made, and its panels by row."""
    figure = Figure(figsize=(max(10, 4 * columns), 1.6 + 3.2 * rows), dpi=110, layout="constrained")
    run, draws = results.rows[0], int(results.numbers("draws").max())
    quick = ". Quick run: not a result" if run["quick"] == "1" else ""
    method = f"{run['preset']} preset, seed {run['seed']}; means of {draws} draws with 95% intervals{quick}"
    figure.suptitle(f"{title}\n{method}", fontsize=11)
    return figure, figure.subplots(rows, columns, squeeze=False).tolist()


def curves(axes: Axes, by_label: Mapping[str, Results], x: str, y_label: str) -> None:
    """A curve's style follows from its place in `by_label`; an empty one keeps its place."""
    for place, (label, curve) in enumerate(by_label.items()):
        if curve.rows:
            along, colour = curve.numbers(x), COLOURS[place]
            style, size = _STYLES[place], _MARKER_SIZES[place]
            axes.plot(along, curve.numbers(), style, color=colour, markersize=size, fillstyle="none", label=label)
            axes.fill_between(along, curve.numbers("ci_low"), curve.numbers("ci_high"), color=colour, alpha=0.16, lw=0)
            axes.set_xticks(along)
    axes.set(xlabel=LABELS[x], ylabel=y_label)
    axes.grid(alpha=0.3)


def mark(axes: Axes, level: float, label: str | None = None) -> None:
    """A level to compare with: the paper's claim if it has a label, else a plain line."""
    axes.axhline(level, color="0.25", linewidth=1.2 if label else 0.8, linestyle=":" if label else "-", label=label)


def share_scale(panels: list[Axes], may_be_logarithmic: bool = True) -> None:
    """One range for all; logarithmic if the curves are so far apart that the lowest would be flattened."""
    means = np.concatenate([line.get_ydata() for axes in panels for line in axes.lines if line.get_marker() != "None"])
    if means.min() > 0 and means.max() > _WIDE_RANGE * means.min() and may_be_logarithmic:
        for axes in panels:
            axes.set_ylim(means.min() / 2, means.max() * 1.5)
            axes.set_yscale("log")
            axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            axes.yaxis.set_major_formatter("{x:g}")
    ends = [end for axes in panels for end in axes.get_ylim()]
    for axes in panels:
        axes.set_ylim(min(ends), max(ends))


def with_legend(figure: Figure) -> Figure:
    """One legend for all panels, under them and so clear of the data."""
    entries = {label: h for axes in figure.axes for h, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=len(entries), frameon=False)
    return figure
