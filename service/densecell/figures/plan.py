"""A plan on one page: the map, the power heat maps, and interference at the macro against its limit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from numpy.typing import NDArray

from densecell.documents.plans.summary import cells_meeting_minimum, macro_headroom_db
from densecell_client.messages import CellPlan, Plan, Snapshot

_INK, _PLANNED, _SHORT = "#17222e", "#5b9bd0", "#e8590c"
_NAMED_CELLS = 20
_LABEL_CHARACTERS = 16
_MAX_SPAN_DB = 60.0  # or one faint cell would leave all the others the same colour
_RATE_LABEL = "Downlink + uplink rate (Mbit/s)"


def plan_figure(snapshot: Snapshot, plan: Plan) -> Figure:
    figure = Figure(figsize=(13, 8), dpi=130, layout="constrained")
    axes = figure.subplot_mosaic(
        [["cells", "downlink", "uplink"], ["cells", "macro", "macro"]], width_ratios=[2.3, 1, 1], height_ratios=[3, 2]
    )
    figure.suptitle(_headline(plan), fontsize=13, fontweight="bold")
    cells = sorted(plan.cells, key=lambda cell: (cell.meets_minimum, _rate_mbps(cell)))
    spots_m = {
        cell.id: (cell.config.x_m, cell.config.y_m)
        for cell in snapshot.cells
        if cell.config.x_m is not None and cell.config.y_m is not None
    }
    if not cells:
        for name in ("cells", "downlink", "uplink"):
            _say(axes[name], "No cells")
    else:
        _draw_powers(figure, [axes["downlink"], axes["uplink"]], cells)
        if spots_m:
            _draw_map(figure, axes["cells"], cells, spots_m)
        else:
            _draw_rates(axes["cells"], cells)
    _draw_macro(axes["macro"], plan)
    return figure


def _rate_mbps(cell: CellPlan) -> float:
    return (cell.downlink_bps + cell.uplink_bps) / 1e6


def _headline(plan: Plan) -> str:
    rate = EngFormatter("bit/s", places=1)(plan.sum_rate_bps)
    headline = (
        f"{plan.solver}: {rate}, minimum rates met in {cells_meeting_minimum(plan):,} of {len(plan.cells):,} cells"
    )
    headroom_db = macro_headroom_db(plan)
    return headline if headroom_db is None else f"{headline}, {headroom_db:.2f} dB of headroom at the macro"


def _say(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0, columnspacing=1)


def _draw_map(figure: Figure, axes: Axes, cells: list[CellPlan], spots_m: dict[str, tuple[float, float]]) -> None:
    placed = [cell for cell in reversed(cells) if cell.id in spots_m]  # the worst on a shared spot ends on top
    rates = Normalize(0, max(map(_rate_mbps, placed)) or 1)
    area = float(np.clip(9000 / len(placed), 7, 70))
    axes.scatter(0, 0, 130, _INK, marker="^", edgecolors="white", zorder=3, label="macro")
    for met, label, marker, edge in ((True, "cell", "o", "none"), (False, "short of its minimum", "D", _SHORT)):
        if group := [cell for cell in placed if cell.meets_minimum == met]:
            x_m, y_m = np.array([spots_m[cell.id] for cell in group]).T
            colours = [_rate_mbps(cell) for cell in group]
            size = area if met else max(area, 24)
            dots = axes.scatter(x_m, y_m, size, colours, marker=marker, norm=rates, edgecolors=edge, label=label)
    figure.colorbar(dots, ax=axes, label=_RATE_LABEL, location="bottom", aspect=40, pad=0.02)
    missing = len(cells) - len(placed)
    axes.set_title(f"Map ({missing:,} unplaced)" if missing else "Map", loc="left")
    axes.set(xlabel="East of the macro (m)", ylabel="North of the macro (m)", axisbelow=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.3)
    _legend(axes)


def _cell_axis(axes: Axes, cells: list[CellPlan]) -> None:
    axes.set_ylim(len(cells) + 0.5, 0.5)
    if len(cells) > _NAMED_CELLS:
        axes.set_ylabel("Cell (rank, worst first)")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        return
    names = [cell.id if len(cell.id) <= _LABEL_CHARACTERS else f"…{cell.id[1 - _LABEL_CHARACTERS :]}" for cell in cells]
    axes.set_ylabel("Cell (worst first)")
    axes.set_yticks(range(1, len(cells) + 1), names)


def _subchannel_axis(axes: Axes, subchannels: int) -> None:
    axes.set(xlabel="Subchannel (index)", xlim=(-0.5, subchannels - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _draw_rates(axes: Axes, cells: list[CellPlan]) -> None:
    """In place of the map."""
    edges = np.arange(len(cells) + 1) + 0.5
    for met, label, colour in ((True, "cell", _PLANNED), (False, "short of its minimum", _SHORT)):
        rates_mbps = [_rate_mbps(cell) if cell.meets_minimum == met else 0 for cell in cells]
        if any(cell.meets_minimum == met for cell in cells):
            axes.stairs(rates_mbps, edges, orientation="horizontal", fill=True, color=colour, label=label)
    _cell_axis(axes, cells)
    axes.set_title("Rates (no cell has a position)", loc="left")
    axes.set(xlabel=_RATE_LABEL, axisbelow=True)
    axes.grid(axis="x", alpha=0.3)
    _legend(axes)


def _extent_dbm(values_dbm: NDArray[np.float64]) -> tuple[float, float] | None:
    finite = values_dbm[np.isfinite(values_dbm)]
    return (max(finite.min(), finite.max() - _MAX_SPAN_DB), finite.max()) if finite.size else None


def _draw_powers(figure: Figure, pair: list[Axes], cells: list[CellPlan]) -> None:
    power_dbm = np.array([[cell.downlink_dbm for cell in cells], [cell.uplink_dbm for cell in cells]], dtype=float)
    lowest_dbm, highest_dbm = _extent_dbm(power_dbm) or (0.0, 0.0)
    powers, subchannels = Normalize(min(lowest_dbm, highest_dbm - 2), highest_dbm), power_dbm.shape[2]
    extent = (-0.5, subchannels - 0.5, len(cells) + 0.5, 0.5)
    for axes, title, values_dbm in zip(pair, ("Downlink power", "Uplink power"), power_dbm, strict=True):
        image = axes.imshow(values_dbm, norm=powers, aspect="auto", interpolation="nearest", extent=extent)
        axes.set_title(title, loc="left")
        _subchannel_axis(axes, subchannels)
        _cell_axis(axes, cells)
    pair[1].set(ylabel="", yticks=[])
    figure.colorbar(image, ax=pair[1], label="Power (dBm); white is off")


def _draw_macro(axes: Axes, plan: Plan) -> None:
    caused_dbm = np.array(plan.macro_interference_dbm, dtype=float)
    limit_dbm = np.array([use.limit_dbm for use in plan.macro_use], dtype=float)
    if (extent := _extent_dbm(np.concatenate([caused_dbm, limit_dbm]))) is None:
        _say(axes, "No macro limit, and no cell transmits")
        return
    floor_dbm = float(np.nanmin([extent[0], *limit_dbm])) - 4
    index, limited = np.arange(len(caused_dbm)), bool(np.isfinite(limit_dbm).any())
    width = 0.8 if len(index) <= 100 else 1.0  # narrower gaps than a pixel would show as stripes
    axes.bar(index, np.fmax(caused_dbm - floor_dbm, 0), width, floor_dbm, color=_PLANNED, label="planned")
    if limited:
        axes.hlines(limit_dbm, index - 0.5, index + 0.5, _INK, linewidth=2, label="limit")
    _subchannel_axis(axes, len(index))
    axes.set_title("Interference at the macro" + ("" if limited else " (no limit)"), loc="left")
    axes.set(ylabel="Interference (dBm)", ylim=(floor_dbm, extent[1] + 1), axisbelow=True)
    axes.grid(axis="y", alpha=0.3)
    _legend(axes)
