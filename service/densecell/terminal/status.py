"""The words and tables of `densecell status`. They say what the console's cards say."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from densecell.terminal.changes import counted, printable, some
from densecell.terminal.traffic import traffic_text
from densecell.terminal.verdict import as_measured, has_limit, on_the_books, verdict
from densecell_client.messages import CellConfig, CellPlan, Network, Plan, Status

_WORST_CELLS = 10
_NO_PLANNER = "no_planner"  # a controller of the first release has no such alert
_PIPE_COLUMNS = 200  # so that a line is not broken for grep
_CAUSES = {
    "macro_limit": "macro limit",
    "power_budget": "power budget",
    "self_interference": "self-interference",
    "neighbors": "neighbours",
    "background": "the macro's signal",
    "link_model": "the radio's top rate",
    "shape": "power shape",
    "demand": "nothing: it has all it needs",
}


def _console() -> Console:
    """It takes no markup, so that the server's text stays text."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_COLUMNS
    return console


def _scaled(value: float, unit: str = "bit/s") -> str:
    for prefix in ("", "k", "M", "G", "T"):
        if value < 999.5 or prefix == "T":
            break
        value /= 1000
    return f"{value:.3g} {prefix}{unit}"


def _share_of_minimum(cell: CellPlan, config: CellConfig) -> float:
    pairs = ((cell.downlink_bps, config.min_downlink_bps), (cell.uplink_bps, config.min_uplink_bps))
    return min((rate / minimum for rate, minimum in pairs if minimum > 0), default=math.inf)


def _cause(cell: CellPlan) -> str:
    return _CAUSES.get(cell.limited_by, cell.limited_by)


def _named(ids: list[str]) -> str:
    return f"{counted(len(ids), 'cell')}: {some(ids)}"


def _plan_facts(status: Status, short: list[CellPlan], disabled: set[str]) -> Iterator[tuple[str, str]]:
    if (plan := status.plan) is None:
        yield "Plan", "none yet"
    else:
        if status.on_air_bps is not None:
            yield "On the air", f"{_scaled(status.on_air_bps)} of {_scaled(plan.sum_rate_bps)} planned"
        causes = ", ".join(f"{cause} ({amount:,})" for cause, amount in Counter(map(_cause, short)).most_common())
        yield (
            "Short",
            f"{len(short):,} of {counted(plan.cells, 'cell')}" + (f", held back by {causes}" if short else ""),
        )
        age = f"{status.plan_age_s or 0:,.0f} s old"
        yield "Plan", f"version {plan.version} by {plan.solver}, {_scaled(plan.sum_rate_bps)}, {age}"
        gone = disabled.union(status.offline_cells)
        waiting = [cell for cell in status.unsettled_cells if cell not in gone]
        yield (
            "Rollout",
            f"{_settled(status, disabled)} settled" + (f"; waiting for {some(waiting)}" if waiting else ""),
        )
    if replan := status.last_replan:
        yield "Last replan", f"{replan.outcome} at {replan.at.astimezone():%H:%M:%S}: {replan.reason}"


def _macro_facts(status: Status) -> Iterator[tuple[str, str]]:
    if has_limit(status):
        yield "Measured", "; ".join(as_measured(status))
        if cells := status.unguarded_cells:
            why = "the gains from their users to the macro are unknown, so uplinks can break the limit unseen"
            yield "Unguarded", f"{_named(cells)}; {why}"


def _settled(status: Status, disabled: Collection[str]) -> str:
    """`disabled` are cells of the plan."""
    cells = status.plan.cells - len(disabled) if status.plan else 0
    behind = {*status.unsettled_cells, *status.offline_cells}.difference(disabled)
    return f"{max(0, cells - len(behind)):,} of {cells:,}"


def _table(*columns: str, numeric: Iterable[int]) -> Table:
    headers = [Column(name, overflow="fold") for name in columns]
    for index in numeric:
        headers[index].justify = "right"
    return Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _speed_bps(cell: CellPlan) -> float | None:
    """What its users can expect: down, unless they only send."""
    return cell.uplink_speed_bps if cell.downlink_speed_bps is None else cell.downlink_speed_bps


def _slowness(cell: CellPlan) -> tuple[bool, float]:
    speed_bps = _speed_bps(cell)
    return speed_bps is None, cell.downlink_bps + cell.uplink_bps if speed_bps is None else speed_bps


def _users_columns(cell: CellPlan) -> tuple[str, str]:
    speed_bps = _speed_bps(cell)
    busy = [share for share in (cell.downlink_busy_share, cell.uplink_busy_share) if share is not None]
    return "-" if speed_bps is None else _scaled(speed_bps), f"{max(busy):.0%}" if busy else "-"


def _worst_cells(cells: list[CellPlan], shares: Mapping[str, float], offline: set[str]) -> Table:
    has_demand = any(_speed_bps(cell) is not None for cell in cells)
    figures = *("User speed", "Busy") * has_demand, "Downlink", "Uplink", "Of minimum"
    table = _table("Worst cells", *figures, "Limited by", numeric=range(1, len(figures) + 1))
    for cell in cells[:_WORST_CELLS]:
        share = shares[cell.id]
        shown = min(share, 0.999) if share < 1 else share  # a near miss must not read as 100%
        met = "-" if math.isinf(share) else f"{shown:,.1%}"
        neighbor = f": {cell.worst_neighbor}" if cell.limited_by == "neighbors" and cell.worst_neighbor else ""
        name = f"{cell.id} (offline)" if cell.id in offline else cell.id
        users = _users_columns(cell) * has_demand
        row = (name, *users, _scaled(cell.downlink_bps), _scaled(cell.uplink_bps), met, _cause(cell) + neighbor)
        table.add_row(*map(printable, row), style="red" if share < 1 else None)
    return table


def _alerts(status: Status) -> Iterator[str]:
    for alert in status.alerts:
        yield f"{alert.kind}: {alert.detail}" + (f" ({_named(alert.cells)})" if alert.cells else "")
    if status.workers == 0 and all(alert.kind != _NO_PLANNER for alert in status.alerts):
        yield "No planner is running: there will be no new plan until `densecell worker` starts."


def _facts(rows: Iterable[tuple[str, str | Text]]) -> Table:
    facts = Table.grid(Column(style="bold", no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    for label, text in rows:
        facts.add_row(label, text if isinstance(text, Text) else printable(text))
    return facts


def _lead_with(console: Console, alerts: list[str]) -> None:
    if alerts:
        console.print(_facts(("ALERT", alert) for alert in alerts), style="red")
        console.print()


def show_network(
    name: str, settings: Network, status: Status, plan: Plan | None, configs: Mapping[str, CellConfig]
) -> None:
    planned = [cell for cell in (plan.cells if plan else []) if cell.id in configs]
    disabled = {cell for cell, config in configs.items() if not config.enabled}
    idle = {cell.id for cell in planned if cell.limited_by == "idle"} - disabled
    cells = [cell for cell in planned if cell.id not in disabled and cell.limited_by not in ("idle", "disabled")]
    shares = {cell.id: _share_of_minimum(cell, configs[cell.id]) for cell in cells}
    cells.sort(key=lambda cell: (min(shares[cell.id], 1), _slowness(cell)))
    sizes = counted(status.cells, "cell"), counted(settings.subchannels, "subchannel")
    states = {"Offline": status.offline_cells, "Disabled": sorted(disabled), "Idle": sorted(idle)}
    short = [cell for cell in cells if shares[cell.id] < 1]
    rows: list[tuple[str, str | Text]] = [
        ("Network", f"{name}: {', '.join(sizes)}, {_scaled(settings.bandwidth_hz, 'Hz')}, {settings.link_model} links"),
        *([("Users", f"should get {expected}")] if plan and (expected := traffic_text(plan)) else []),
        ("Macro", Text.assemble(verdict(status), f": {on_the_books(status)}")),
        *_macro_facts(status),
        *_plan_facts(status, short, disabled.intersection(cell.id for cell in planned)),
        *((label, _named(ids)) for label, ids in states.items() if ids),
        ("Stale", _named(status.stale_cells) if status.stale_cells else "none"),
    ]
    _lead_with(console := _console(), list(_alerts(status)))
    console.print(_facts(rows))
    if cells:
        console.print()
        console.print(_worst_cells(cells, shares, set(status.offline_cells)))


def show_networks(statuses: Mapping[str, Status]) -> None:
    console = _console()
    if not statuses:
        console.print("No network yet. Load a snapshot, or start emulated cells with `densecell emulate`.")
        return
    _lead_with(console, [f"{name}: {alert}" for name, status in statuses.items() for alert in _alerts(status)])
    table = _table(
        "Network", "Macro", "Cells", "Short", "Stale", "Offline", "On the air", "Planned", numeric=range(2, 8)
    )
    for name, status in statuses.items():
        plan = status.plan
        short = f"{plan.cells - plan.cells_meeting_minimum:,}" if plan else "-"
        absent = f"{len(status.stale_cells):,}", f"{len(status.offline_cells):,}"
        on_air = "-" if status.on_air_bps is None else _scaled(status.on_air_bps)
        planned = _scaled(plan.sum_rate_bps) if plan else "no plan"
        table.add_row(printable(name), verdict(status), f"{status.cells:,}", short, *absent, on_air, planned)
    console.print(table)
    console.print("\nChoose one with --network.")
