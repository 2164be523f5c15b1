"""What some powers would do in a world, with the agents' own scheduler but no controller and no clock."""

import math
import time
from dataclasses import replace

import numpy as np

from densecell_client import Grant, Network, Plan
from densecell_client.channels import read_measurement
from densecell_client.scheduling.rounds import Rounds
from densecell_emulator.air import Air, milliwatts
from densecell_emulator.capacity import service
from densecell_emulator.equal_shares import equal_shares_mw, macro_limit_mw
from densecell_emulator.measuring import measure
from densecell_emulator.outcomes import Observation, Outcome, finite_db, with_macro
from densecell_emulator.propagation import Floats
from densecell_emulator.traced import AnyWorld, TracedWorld
from densecell_emulator.traffic.crowd import DOWN, Crowd
from densecell_emulator.traffic.judging import beside_equal_shares, steady_scene

_ROUNDS = 4  # in a world file each cell's choice changes what the others' users hear, and this many bring that to rest


class _StillAir(Air):
    time_s = 0.0


def _grants(world: AnyWorld, settings: Network, power_mw: Floats) -> list[Grant]:
    total_mw = power_mw.sum(axis=0)
    return [
        Grant(
            grant=1,
            plan_version=None,
            lease_s=settings.lease_s,
            uplink_dbm=list(map(finite_db, uplink_mw)),
            downlink_dbm=list(map(finite_db, downlink_mw)),
            interference_dbm=list(map(finite_db, (world.cross_gain(cell, others) * total_mw[others]).sum(axis=0))),
            settled=True,
            link_model=settings.link_model,
            objective=settings.objective,
        )
        for cell, (others, uplink_mw, downlink_mw) in enumerate(zip(world.neighbors, *power_mw, strict=True))
    ]


def with_full_queues(world: AnyWorld, settings: Network, power_mw: Floats) -> Outcome:
    """At time zero, if each cell were granted its [direction, cell, subchannel] powers."""
    air, grants = _StillAir(world, time.time()), _grants(world, settings, power_mw)
    schedulers = [Rounds() for _ in grants]
    for _ in range(_ROUNDS if isinstance(world, TracedWorld) else 1):
        for cell, (grant, scheduler) in enumerate(zip(grants, schedulers, strict=True)):
            scheduler.begin(channels := read_measurement(measure(air, cell), world.ids[cell]))
            air.transmit(cell, scheduler.schedule(grant, math.inf, channels.macro_gain_db))
    users = service(world, air.on_air(), 0.0, settings.link_model)
    return with_macro(users, air.take_macro_peak_mw(), macro_limit_mw(settings))


def rehearse(world: AnyWorld, settings: Network, plan: Plan) -> Observation:
    """`plan` was made from the world's own snapshot."""
    by_id, equal_mw = {cell.id: cell for cell in plan.cells}, equal_shares_mw(world, settings)
    planned = [by_id[cell] for cell in world.ids]
    power_mw = np.stack([[milliwatts(cell.uplink_dbm), milliwatts(cell.downlink_dbm)] for cell in planned], axis=1)
    if world.parameters.load_bps is None:
        ours, alone = with_full_queues(world, settings, power_mw), with_full_queues(world, settings, equal_mw)
    else:
        crowd = Crowd(world, settings)
        scene = steady_scene(crowd, power_mw, crowd.is_ours, crowd.attach(equal_mw[DOWN], crowd.is_ours))
        ours, alone = beside_equal_shares(crowd, replace(scene, demand_bps=crowd.mean_demand_bps), settings, seed=0)
    return Observation(len(planned), len(planned), None, plan.sum_rate_bps, ours, alone)
