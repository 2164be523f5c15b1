"""What a cell's hardware would measure in a world."""

from dataclasses import replace

import numpy as np

from densecell_client.channels import to_db
from densecell_client.radio import Measurement
from densecell_emulator.air import Air
from densecell_emulator.traced import AnyWorld, TracedWorld


def station_measurement(world: AnyWorld, cell: int, time_s: float) -> Measurement:
    """Of a cell with no users."""
    # While plans change over, grants may fill the limit itself on the reported gains, margin and all.
    # So only a report that no drift can exceed keeps the true interference under it at every instant.
    return Measurement(
        gain_db=[],
        self_interference_db=world.parameters.self_interference_db,
        macro_gain_db=to_db(world.macro_gain(cell, time_s)) + world.parameters.macro_swing_db,
        noise_dbm=to_db(np.array(world.parameters.noise_mw)),
        background_dbm=to_db(world.background_mw(cell, time_s)),
    )


def measure(air: Air, cell: int) -> Measurement:
    world, time_s, neighbors = air.world, air.time_s, air.world.neighbors[cell]
    links, cross_db = world.users(cell, time_s), to_db(world.cross_gain(cell, neighbors, time_s))
    measured = replace(
        station_measurement(world, cell, time_s),
        gain_db=to_db(links.gain),
        self_interference_db=to_db(links.self_interference),
        neighbor_gain_db={world.ids[other]: row for other, row in zip(neighbors, cross_db, strict=True)},
    )
    if not isinstance(world, TracedWorld):  # in the model a user has its station's gains to everyone else
        return replace(measured, user_macro_gain_db=np.broadcast_to(measured.macro_gain_db, links.gain.shape))
    if not len(links.gain):
        return replace(measured, self_interference_db=world.parameters.self_interference_db)
    sent = air.on_air()
    return replace(
        measured,
        user_macro_gain_db=to_db(world.user_macro_gain(cell)) + world.parameters.macro_swing_db,
        user_interference_dbm=to_db(world.user_interference_mw(cell, sent.user, sent.uplink_mw, sent.downlink_mw)),
    )
