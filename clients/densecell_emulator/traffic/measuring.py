"""What a cell's hardware would measure of the users that have chosen it."""

from dataclasses import replace

import numpy as np

from densecell_client.channels import to_db
from densecell_client.radio import Measurement
from densecell_emulator.measuring import station_measurement
from densecell_emulator.propagation import Floats, Indices
from densecell_emulator.traffic.crowd import DOWN, UP, Crowd

_NEIGHBORS_HEARD = 8
_ROUNDING_DB = 0.01


def _neighbor_gain_db(crowd: Crowd, cell: int, users: Indices) -> dict[str, Floats]:
    """[user, 1] for each neighbour: a phone gives one level for the whole band, and only for the best few."""
    near = crowd.near[users]
    gain = np.where(near == cell, 0, crowd.gain[users])
    best = (-gain).argsort(axis=1)[:, : min(_NEIGHBORS_HEARD, near.shape[1] - 1)]
    rows = np.arange(len(users))[:, None]
    others, column = np.unique(near[rows, best], return_inverse=True)
    gain_db = np.full((len(others), len(users), 1), -np.inf)
    gain_db[column.reshape(best.shape), rows, 0] = to_db(gain[rows, best])
    return {crowd.world.ids[other]: heard_db for other, heard_db in zip(others, gain_db, strict=True)}


def measurement(
    crowd: Crowd, cell: int, users: Indices, time_s: float, demand_bps: Floats, carried_bps: Floats | None = None
) -> Measurement:
    """The rates are [direction, user] of these users."""
    measured, nodes = station_measurement(crowd.world, cell, time_s), crowd.nodes[users]
    if not len(users):
        return replace(measured, user_uplink_demand_bps=[], user_downlink_demand_bps=[])
    return replace(
        measured,
        user_ids=users.tolist(),
        gain_db=to_db(crowd.links.between(nodes, np.full_like(nodes, cell)).astype(np.float64)),
        neighbor_gain_db=_neighbor_gain_db(crowd, cell, users),
        user_macro_gain_db=to_db(crowd.macro_gain[users]) + _ROUNDING_DB,
        user_background_dbm=to_db(crowd.links.background_mw(nodes).mean(axis=1)),
        user_uplink_demand_bps=demand_bps[UP],
        user_downlink_demand_bps=demand_bps[DOWN],
        user_uplink_bps=None if carried_bps is None else carried_bps[UP],
        user_downlink_bps=None if carried_bps is None else carried_bps[DOWN],
    )
