"""What one plan would do in a world, with the agents' own scheduler but no controller and no clock."""

import math

import numpy as np

from densecell_client import Grant, Plan, Snapshot
from densecell_client.channels import read_measurement
from densecell_client.scheduling.rounds import Rounds
from densecell_emulator.air import Air, milliwatts
from densecell_emulator.capacity import service
from densecell_emulator.fleet import Observation, finite_db, headroom_db
from densecell_emulator.measuring import measure
from densecell_emulator.traced import AnyWorld

_ROUNDS = 4  # each cell's choice changes what the others' users hear, and this many bring that to rest


def _grants(world: AnyWorld, snapshot: Snapshot, plan: Plan) -> list[Grant]:
    by_id = {cell.id: cell for cell in plan.cells}
    cells = [by_id[cell] for cell in world.ids]
    total_mw = np.array([milliwatts(cell.uplink_dbm) + milliwatts(cell.downlink_dbm) for cell in cells])
    heard_mw = [
        (world.cross_gain(cell, others) * total_mw[others]).sum(axis=0) for cell, others in enumerate(world.neighbors)
    ]
    return [
        Grant(
            grant=1,
            plan_version=None,
            lease_s=snapshot.network.lease_s,
            uplink_dbm=cell.uplink_dbm,
            downlink_dbm=cell.downlink_dbm,
            interference_dbm=[finite_db(power_mw) for power_mw in interference_mw],
            settled=True,
            link_model=snapshot.network.link_model,
            objective=snapshot.network.objective,
        )
        for cell, interference_mw in zip(cells, heard_mw, strict=True)
    ]


def rehearse(world: AnyWorld, snapshot: Snapshot, plan: Plan) -> Observation:
    """`snapshot` is the world's own, and `plan` was made from it."""
    air, grants, schedulers = Air(world, epoch_s=0), _grants(world, snapshot, plan), [Rounds() for _ in world.ids]
    for _ in range(_ROUNDS):
        for cell, (listed, grant, scheduler) in enumerate(zip(snapshot.cells, grants, schedulers, strict=True)):
            scheduler.begin(read_measurement(measure(air, cell), listed.id))
            air.transmit(cell, scheduler.schedule(grant, math.inf, np.array(listed.report.macro_gain_db, ndmin=1)))
    users, peak_mw = service(world, air.on_air(), 0.0, snapshot.network.link_model), air.take_macro_peak_mw()
    limit_mw = milliwatts([use.limit_dbm for use in plan.macro_use], absent_mw=math.inf)
    return Observation(
        cells=len(grants),
        cells_settled=len(grants),
        plan_version=None,
        planned_bps=plan.sum_rate_bps,
        delivered_bps=users.delivered_bps,
        macro_interference_dbm=finite_db(peak_mw.max()),
        macro_headroom_db=headroom_db(limit_mw, peak_mw),
        typical_user_bps=users.typical_user_bps,
        served_share=users.served_share,
    )
