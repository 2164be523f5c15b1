"""What a cell's hardware would measure in a world."""

from dataclasses import replace

import numpy as np

from densecell_client.channels import to_db
from densecell_client.radio import Measurement
from densecell_emulator.air import Air
from densecell_emulator.traced import TracedWorld


def measure(air: Air, cell: int) -> Measurement:
    world, time_s, neighbors = air.world, air.time_s, air.world.neighbors[cell]
    links, cross_db = world.users(cell, time_s), to_db(world.cross_gain(cell, neighbors, time_s))
    # While plans change over, grants may fill the limit itself on the reported gains, margin and all.
    # So only a report that no drift can exceed keeps the true interference under it at every instant.
    guard_db = world.parameters.macro_swing_db
    measured = Measurement(
        gain_db=to_db(links.gain),
        self_interference_db=to_db(links.self_interference),
        macro_gain_db=to_db(world.macro_gain(cell, time_s)) + guard_db,
        noise_dbm=to_db(np.array(world.parameters.noise_mw)),
        background_dbm=to_db(world.background_mw(cell, time_s)),
        neighbor_gain_db={world.ids[other]: row for other, row in zip(neighbors, cross_db, strict=True)},
    )
    if not isinstance(world, TracedWorld):  # in the model a user has its station's gains to everyone else
        return replace(measured, user_macro_gain_db=np.broadcast_to(measured.macro_gain_db, links.gain.shape))
    if not len(links.gain):
        return replace(measured, self_interference_db=world.parameters.self_interference_db)
    sent = air.on_air()
    return replace(
        measured,
        user_macro_gain_db=to_db(world.user_macro_gain(cell)) + guard_db,
        user_interference_dbm=to_db(world.user_interference_mw(cell, sent.user, sent.uplink_mw, sent.downlink_mw)),
    )
