"""Applying an operator's trial changes, and saying what they change."""

from dataclasses import replace

from densecell.documents.packed.inputs import Inputs
from densecell.documents.parsing import with_changes
from densecell.documents.plans.summary import cells_meeting_minimum, macro_headroom_db
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Plan, WhatIf
from densecell_client.messages.replies import CellChange, Change
from densecell_client.messages.requests import check_config


def changed_inputs(inputs: Inputs, what_if: WhatIf) -> Inputs:
    subchannels = inputs.network.subchannels
    if what_if.network.get("subchannels", subchannels) != subchannels:
        raise InvalidInputError(f"cannot differ from the {subchannels} that cells reported on", "network.subchannels")
    cells = {cell.id: cell for cell in inputs.cells}
    for cell, changes in what_if.cells.items():
        if cell not in cells:
            raise InvalidInputError("no cell of this id has a fresh report", f"cells.{cell}")
        config = with_changes(cells[cell].config, changes, f"cells.{cell}.")
        check_config(config, subchannels, f"cells.{cell}.")
        cells[cell] = replace(cells[cell], config=config)
    return replace(
        inputs, network=with_changes(inputs.network, what_if.network, "network."), cells=list(cells.values())
    )


def change_between(before: Plan, after: Plan) -> Change:
    cells = [
        CellChange(
            id=new.id, uplink_bps=new.uplink_bps - old.uplink_bps, downlink_bps=new.downlink_bps - old.downlink_bps
        )
        for old, new in zip(before.cells, after.cells, strict=True)
        if (old.uplink_bps, old.downlink_bps) != (new.uplink_bps, new.downlink_bps)
    ]
    old_db, new_db = macro_headroom_db(before), macro_headroom_db(after)
    return Change(
        sum_rate_bps=after.sum_rate_bps - before.sum_rate_bps,
        cells_meeting_minimum=cells_meeting_minimum(after) - cells_meeting_minimum(before),
        macro_headroom_db=None if old_db is None or new_db is None else new_db - old_db,
        cells=sorted(cells, key=lambda cell: abs(cell.uplink_bps) + abs(cell.downlink_bps), reverse=True),
    )
