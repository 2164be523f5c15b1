"""The words of `densecell apply`, `restore` and `events`."""

from collections.abc import Iterator
from datetime import UTC

from densecell.documents.manifests.files import flow_text
from densecell_client.messages import CellConfig, Network
from densecell_client.messages.arrays import rate_text
from densecell_client.messages.operations import Applied, Edit, Event
from densecell_client.messages.replies import Change

_NAMED = 5
_DEFAULTS = {name: about.default for model in (Network, CellConfig) for name, about in model.model_fields.items()}


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def counted(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def some(ids: list[str]) -> str:
    return ", ".join(ids[:_NAMED]) + (f" and {len(ids) - _NAMED:,} more" if len(ids) > _NAMED else "")


def _edit_line(edit: Edit) -> str:
    subject = "network" if edit.cell is None else f"cell {edit.cell}"
    if edit.field is not None:
        return f"~ {subject}: {edit.field} {flow_text(edit.before)} -> {flow_text(edit.after)}"
    whole = edit.after or edit.before
    fields = whole.items() if isinstance(whole, dict) else ()
    shown = {name: value for name, value in fields if value != _DEFAULTS.get(name, ...)}
    return f"{'+' if edit.after else '-'} {subject}: {flow_text(shown)}"


def _signed(rate_bps: float) -> str:
    return f"{'-' if rate_bps < 0 else '+'}{rate_text(abs(rate_bps))}" if rate_bps else "unchanged"


def _prediction(change: Change) -> Iterator[str]:
    headroom = "" if change.macro_headroom_db is None else f", macro headroom {change.macro_headroom_db:+.1f} dB"
    meeting = f"cells that meet their minimum {change.cells_meeting_minimum:+d}"
    yield f"Predicted: sum rate {_signed(change.sum_rate_bps)}, {meeting}{headroom}."
    for cell in change.cells[:_NAMED]:
        yield f"  {cell.id}: down {_signed(cell.downlink_bps)}, up {_signed(cell.uplink_bps)}"
    if len(change.cells) > _NAMED:
        yield f"  and {len(change.cells) - _NAMED:,} more, by less"


def applied_lines(network: str, applied: Applied, dry_run: bool) -> Iterator[str]:
    yield from map(_edit_line, applied.changes)
    if applied.predicted:
        yield from _prediction(applied.predicted)
    if applied.note:
        yield applied.note
    changes = counted(len(applied.changes), "change")
    if not applied.changes:
        yield f"{network} is unchanged."
    else:
        yield (
            f"This would make {changes} to {network}. Nothing was changed."
            if dry_run
            else f"Made {changes} to {network}."
        )
    if applied.plan_version:
        yield f"Published plan {applied.plan_version}."


def event_lines(event: Event, with_network: bool) -> Iterator[str]:
    who = f"{event.by} {event.detail}" if event.by else f"[{event.alert}] {event.detail}"
    where = f" {event.network}" if with_network and event.network else ""
    plan = f"  (after plan {event.plan_version})" if event.plan_version and event.changes else ""
    yield f"{event.at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC  {who}{where}{plan}"
    if event.alert and event.cells:
        yield f"    cells: {some(event.cells)}"
    yield from (f"    {_edit_line(edit)}" for edit in event.changes[: 2 * _NAMED])
    if more := len(event.changes[2 * _NAMED :]) + event.more_changes:
        yield f"    and {counted(more, 'more change')}"
