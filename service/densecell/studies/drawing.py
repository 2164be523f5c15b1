"""Each figure, from its study's CSV."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from densecell.studies.charts import COLOURS, LABELS, curves, mark, page, share_scale, with_legend
from densecell.studies.results import Results
from densecell.studies.reuse import MACRO_RADIUS_M

_SCHEMES = {"wadpa": "wadpa (the paper's scheme)", "joint": "joint", "reconstruction": "reconstruction of [17]"}
_PANEL_TITLES = {"cells": "{} cells", "self_interference_db": "Self-interference {} dB"}
_HUGE_GAIN_PERCENT = 500


def _draw_map(axes: Axes, results: Results, subchannel: int) -> None:
    spots_m = np.array([results.of(name).numbers() for name in ("x_m", "y_m")])
    uses = results.of("uses").where(subchannel=subchannel).numbers() > 0
    axes.add_patch(Circle((0, 0), MACRO_RADIUS_M, fill=False, color="0.6"))
    axes.plot(0, 0, "^", color="black", label="macro")
    axes.plot(*spots_m[:, uses], "o", color=COLOURS[0], markersize=5, label="cell uses the subchannel")
    axes.plot(*spots_m[:, ~uses], "x", color=COLOURS[1], markersize=8, markeredgewidth=2, label="cell does not")
    title = f"Subchannel {subchannel}: {uses.sum()} of {len(uses)} cells (first draw)"
    axes.set(title=title, xlabel="East of the macro (m)", ylabel="North of the macro (m)", aspect="equal")


def _draw_reuse(axes: Axes, bands: Results) -> None:
    starts_m, percent = bands.distinct("from_distance_m"), bands.numbers()
    names = [f"{start} to {end}" for start, end in itertools.pairwise(starts_m)] + [f"over {starts_m[-1]}"]
    axes.bar(names, percent, yerr=bands.numbers("ci_high") - percent, color=COLOURS[0], capsize=4)
    axes.tick_params(axis="x", rotation=45)
    axes.set(title="Reuse by distance (all draws)", xlabel=LABELS["from_distance_m"], ylim=(0, 105), axisbelow=True)
    axes.set_ylabel("Subchannels of one cell that the other uses too (%)")
    axes.grid(axis="y", alpha=0.3)


def fig_4(results: Results) -> Figure:
    figure, (top, bottom) = page("Fig. 4: which cells Algorithm 1 gives each subchannel", results, 2, 3)
    for subchannel, axes in enumerate((*top[:2], *bottom[:2])):
        _draw_map(axes, results, subchannel)
    top[2].remove()
    bottom[2].remove()
    _draw_reuse(figure.add_subplot(2, 3, (3, 6)), results.of("reuse_by_distance_percent"))
    return with_legend(figure)


def _by_scheme(results: Results) -> dict[str, Results]:
    schemes = dict.fromkeys((*_SCHEMES, *results.distinct("scheme")))
    return {_SCHEMES.get(scheme, scheme): results.where(scheme=scheme) for scheme in schemes}


def _against_baseline(title: str, results: Results, quantity: str, x: str, panel: str, claim: int | None) -> Figure:
    """Above, the three schemes; below, their paired differences. One column for each setting of `panel`."""
    settings = results.distinct(panel)
    figure, (tops, bottoms) = page(title, results, 2, len(settings))
    for setting, top, bottom in zip(settings, tops, bottoms, strict=True):
        part = results.where(**{panel: setting})
        top.set_title(_PANEL_TITLES[panel].format(setting))
        curves(top, _by_scheme(part.of(quantity)), x, LABELS[quantity])
        gains = part.of(quantity, "percent over scheme reconstruction")
        curves(bottom, _by_scheme(gains), x, "Gain over the reconstruction (%)")
        mark(bottom, 0)
        if claim:
            mark(bottom, claim, "the paper's claim")
    if panel != "cells":
        share_scale(tops)
    share_scale(bottoms, may_be_logarithmic=max(axes.get_ylim()[1] for axes in bottoms) > _HUGE_GAIN_PERCENT)
    return with_legend(figure)


def fig_5(results: Results) -> Figure:
    title = "Fig. 5: delivered sum rate against self-interference"
    return _against_baseline(title, results, "sum_rate_gbps", "self_interference_db", "cells", 15)


def fig_6(results: Results) -> Figure:
    title = "Fig. 6: spectrum efficiency against the number of cells"
    return _against_baseline(title, results, "spectrum_efficiency_bps_per_hz", "cells", "self_interference_db", None)


def fig_7(results: Results) -> Figure:
    title = "Fig. 7: power efficiency against the number of cells"
    return _against_baseline(title, results, "power_efficiency_gbps_per_w", "cells", "self_interference_db", 20)


def fig_8(results: Results) -> Figure:
    def full_duplex(part: Results) -> dict[str, Results]:
        return {f"full duplex, {db} dB": part.where(duplex="full", self_interference_db=db) for db in levels_db}

    levels_db, x = results.distinct("self_interference_db"), "max_downlink_dbm"
    title = f"Fig. 8: full duplex, by self-interference gain, against half duplex; {results.rows[0]['cells']} cells"
    figure, (tops, bottoms) = page(title, results, 2, len(results.distinct("scheme")))
    for scheme, top, bottom in zip(results.distinct("scheme"), tops, bottoms, strict=True):
        rates = results.of("sum_rate_gbps").where(scheme=scheme)
        half = rates.where(duplex="half", self_interference_db=levels_db[0])
        top.set_title(_SCHEMES.get(scheme, scheme))
        curves(top, full_duplex(rates) | {"half duplex": half}, x, LABELS["sum_rate_gbps"])
        gains = results.of("sum_rate_gbps", "percent over duplex half").where(scheme=scheme)
        curves(bottom, full_duplex(gains), x, "Gain over half duplex (%)")
        mark(bottom, 0)
    share_scale(tops)
    share_scale(bottoms, may_be_logarithmic=False)
    return with_legend(figure)


def _by_cells(results: Results) -> dict[str, Results]:
    return {f"{cells} cells": results.where(cells=cells) for cells in results.distinct("cells")}


def _against_power(title: str, results: Results, quantity: str) -> Figure:
    level = f"self-interference {results.rows[0]['self_interference_db']} dB"
    figure, (panels,) = page(f"{title}; {level}", results, 1, len(results.distinct("scheme")))
    for scheme, axes in zip(results.distinct("scheme"), panels, strict=True):
        axes.set_title(_SCHEMES.get(scheme, scheme))
        curves(axes, _by_cells(results.of(quantity).where(scheme=scheme)), "max_downlink_dbm", LABELS[quantity])
    share_scale(panels)
    return with_legend(figure)


def fig_9(results: Results) -> Figure:
    title = "Fig. 9: spectrum efficiency against power"
    return _against_power(title, results, "spectrum_efficiency_bps_per_hz")


def fig_10(results: Results) -> Figure:
    title = "Fig. 10: power efficiency against power"
    return _against_power(title, results, "power_efficiency_gbps_per_w")


def fig_11(results: Results) -> Figure:
    figure, ((left, right),) = page("Fig. 11: convergence of Algorithm 2 for the downlink", results, 1, 2)
    curves(left, _by_cells(results.of("mean_x")), "iteration", "Mean x of (19) (a ratio)")
    curves(right, _by_cells(results.of("converged_percent")), "iteration", "Draws that have converged (%)")
    left.set_ylim(0, 1.1 * left.get_ylim()[1])
    right.set_ylim(0, 105)
    return with_legend(figure)
