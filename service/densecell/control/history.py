"""Going back to an earlier plan's settings, and what differs between two plans."""

from densecell.control.what_if import change_between
from densecell.documents.changes import Wish, edits_between, imported_fields, put_fields
from densecell.documents.packed.inputs import Inputs
from densecell_client.messages import CellPlan, Plan
from densecell_client.messages.operations import PlanDiff

_NO_PLACE = CellPlan(
    id="",
    uplink_dbm=[],
    downlink_dbm=[],
    uplink_bps=0,
    downlink_bps=0,
    meets_minimum=False,
    limited_by="",
    worst_neighbor=None,
)


def restoring(inputs: Inputs) -> Wish:
    """As an import of the plan's snapshot, without its reports and its correction."""
    cells = {cell.id: imported_fields(cell.config) for cell in inputs.cells}
    return Wish(put_fields(inputs.network), cells, settings_path="network.", cell_path="cells.{cell}.")


def _rates_only(document: bytes) -> Plan:
    plan = Plan.model_validate_json(document)
    cells = [cell.model_copy(update={"uplink_dbm": [], "downlink_dbm": []}) for cell in plan.cells]
    return plan.model_copy(update={"cells": cells})


def _with_cells(plan: Plan, ids: list[str]) -> Plan:
    cells = {cell.id: cell for cell in plan.cells}
    listed = [cells.get(cell) or _NO_PLACE.model_copy(update={"id": cell}) for cell in ids]
    return plan.model_copy(update={"cells": listed})


def plan_diff(documents: list[bytes], packed_inputs: list[bytes]) -> bytes:
    """Each list has the plan to compare from, then the plan to compare to. Returns a `PlanDiff` as JSON."""
    (old_plan, new_plan), (old, new) = map(_rates_only, documents), map(Inputs.from_bytes, packed_inputs)
    before, after = ({cell.id: cell.config for cell in inputs.cells} for inputs in (old, new))
    edits = list(edits_between(None, old.network, new.network))
    for cell in sorted(before.keys() & after.keys()):
        edits += edits_between(cell, before[cell], after[cell])
    ids = sorted(before.keys() | after.keys())
    found = PlanDiff(
        from_version=old_plan.version or 0,
        to_version=new_plan.version or 0,
        changes=edits,
        joined_cells=sorted(after.keys() - before.keys()),
        left_cells=sorted(before.keys() - after.keys()),
        change=change_between(_with_cells(old_plan, ids), _with_cells(new_plan, ids)),
    )
    return found.model_dump_json().encode()
