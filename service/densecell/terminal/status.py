"""The words and tables of `densecell status`. They say what the console's cards say."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from densecell_client.messages import CellConfig, CellPlan, Network, Plan, Status

_WORST_CELLS = 10
_NAMED_CELLS = 5
_PIPE_COLUMNS = 200  # so that a line is not broken for grep
_CAUSES = {
    "macro_limit": "macro limit",
    "power_budget": "power budget",
    "self_interference": "self-interference",
    "neighbors": "neighbours",
}


def _console() -> Console:
    """It takes no markup, so that the server's text stays text."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_COLUMNS
    return console


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _scaled(value: float, unit: str = "bit/s") -> str:
    for prefix in ("", "k", "M", "G", "T"):
        if value < 999.5 or prefix == "T":
            break
        value /= 1000
    return f"{value:.3g} {prefix}{unit}"


def _count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def _some(ids: list[str]) -> str:
    more = len(ids) - _NAMED_CELLS
    return ", ".join(ids[:_NAMED_CELLS]) + (f" and {more:,} more" if more > 0 else "")


def _macro(status: Status) -> tuple[Text, str]:
    """The verdict, and the figures behind it."""
    reserved_db, planned_db = status.reserved_headroom_db, status.planned_headroom_db
    if all(limit is None for limit in status.macro_limit_dbm):
        return Text("No limit set", "bold yellow"), "nothing protects the macro"
    if reserved_db is not None and reserved_db < 0:
        return Text("Over its limit", "bold red"), f"live grants exceed it by {-reserved_db:.3f} dB"
    room = "nothing is granted" if reserved_db is None else f"live grants leave {reserved_db:.3f} dB"
    if planned_db is not None and planned_db < 0:
        cuts = f"{room}; the plan is {-planned_db:.3f} dB over, so cells are cut until a replan"
        return Text("Safe, with cuts", "bold yellow"), cuts
    return Text("Safe", "bold green"), room + ("" if planned_db is None else f"; the plan leaves {planned_db:.3f} dB")


def _share_of_minimum(cell: CellPlan, config: CellConfig) -> float:
    pairs = ((cell.downlink_bps, config.min_downlink_bps), (cell.uplink_bps, config.min_uplink_bps))
    return min((rate / minimum for rate, minimum in pairs if minimum > 0), default=math.inf)


def _cause(cell: CellPlan) -> str:
    return _CAUSES.get(cell.limited_by, cell.limited_by)


def _facts(status: Status, short: list[CellPlan]) -> Iterator[tuple[str, str]]:
    if (plan := status.plan) is None:
        yield "Plan", "none yet"
    else:
        causes = ", ".join(f"{cause} ({amount:,})" for cause, amount in Counter(map(_cause, short)).most_common())
        yield "Short", f"{len(short):,} of {_count(plan.cells, 'cell')}" + (f", held back by {causes}" if short else "")
        age = f"{status.plan_age_s or 0:,.0f} s old"
        yield "Plan", f"version {plan.version} by {plan.solver}, {_scaled(plan.sum_rate_bps)}, {age}"
        waiting = f"; waiting for {_some(status.unsettled_cells)}" if status.unsettled_cells else ""
        yield "Rollout", f"{_settled(status)} settled{waiting}"
    if replan := status.last_replan:
        yield "Last replan", f"{replan.outcome} at {replan.at.astimezone():%H:%M:%S}: {replan.reason}"
    stale = status.stale_cells
    yield "Stale", f"{_count(len(stale), 'cell')}: {_some(stale)}" if stale else "none"


def _settled(status: Status) -> str:
    cells = status.plan.cells if status.plan else 0
    return f"{max(0, cells - len(status.unsettled_cells)):,} of {cells:,}"


def _table(*columns: str, numeric: Iterable[int]) -> Table:
    headers = [Column(name, overflow="fold") for name in columns]
    for index in numeric:
        headers[index].justify = "right"
    return Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _worst_cells(cells: list[CellPlan], shares: Mapping[str, float]) -> Table:
    table = _table("Worst cells", "Downlink", "Uplink", "Of minimum", "Limited by", numeric=(1, 2, 3))
    for cell in cells[:_WORST_CELLS]:
        share = shares[cell.id]
        shown = min(share, 0.999) if share < 1 else share  # a near miss must not read as 100%
        met = "-" if math.isinf(share) else f"{shown:,.1%}"
        neighbor = f": {cell.worst_neighbor}" if cell.limited_by == "neighbors" and cell.worst_neighbor else ""
        row = (cell.id, _scaled(cell.downlink_bps), _scaled(cell.uplink_bps), met, _cause(cell) + neighbor)
        table.add_row(*map(_printable, row), style="red" if share < 1 else None)
    return table


def _warn_without_workers(console: Console, status: Status) -> None:
    if status.workers == 0:
        console.print(
            "\nNo planner is running: there will be no new plan until `densecell worker` starts.", style="red"
        )


def show_network(
    name: str, settings: Network, status: Status, plan: Plan | None, configs: Mapping[str, CellConfig]
) -> None:
    cells = [cell for cell in (plan.cells if plan else []) if cell.id in configs]
    shares = {cell.id: _share_of_minimum(cell, configs[cell.id]) for cell in cells}
    cells.sort(key=lambda cell: (min(shares[cell.id], 1), cell.downlink_bps + cell.uplink_bps))
    sizes = _count(status.cells, "cell"), _count(settings.subchannels, "subchannel")
    verdict, figures = _macro(status)
    facts = Table.grid(Column(style="bold", no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    facts.add_row("Network", _printable(f"{name}: {', '.join(sizes)}, {_scaled(settings.bandwidth_hz, 'Hz')}"))
    facts.add_row("Macro", Text.assemble(verdict, f": {figures}"))
    for label, text in _facts(status, [cell for cell in cells if shares[cell.id] < 1]):
        facts.add_row(label, _printable(text))
    console = _console()
    console.print(facts)
    if cells:
        console.print()
        console.print(_worst_cells(cells, shares))
    _warn_without_workers(console, status)


def show_networks(statuses: Mapping[str, Status]) -> None:
    console = _console()
    if not statuses:
        console.print("No network yet. Load a snapshot, or start emulated cells with `densecell emulate`.")
        return
    table = _table("Network", "Macro", "Cells", "Short", "Stale", "Settled", "Sum rate", numeric=range(2, 7))
    for name, status in statuses.items():
        plan = status.plan
        short = f"{plan.cells - plan.cells_meeting_minimum:,}" if plan else "-"
        rollout = (_settled(status), _scaled(plan.sum_rate_bps)) if plan else ("-", "no plan")
        stale = f"{len(status.stale_cells):,}"
        table.add_row(_printable(name), _macro(status)[0], f"{status.cells:,}", short, stale, *rollout)
    console.print(table)
    console.print("\nChoose one with --network.")
    _warn_without_workers(console, status)
