"""A cell's users as a few groups with no ids. Users who hear much the same go together."""

from collections.abc import Sequence

import numpy as np

from densecell_client.channels import to_db
from densecell_client.messages.fields import MAX_GROUP_NEIGHBORS, MAX_USER_GROUPS, MIN_GAIN_DB
from densecell_client.messages.requests import UserGroup
from densecell_client.scheduling.assignment import Floats, Ints

UNHEARD_GAIN = 10 ** ((MIN_GAIN_DB + 1) / 10)
_MAX_BACKGROUND_DBM = 30
_FAINT_DB = -25  # under a user's own gain, neighbours are all much the same to it


def rounded_bps(rate_bps: float) -> float | None:
    """To four figures. None for a queue that never empties."""
    return float(f"{rate_bps:.4g}") if np.isfinite(rate_bps) else None


def _split(traits_db: Floats) -> list[Ints]:
    """Rows of [user, trait]. The widest spread is halved again and again, so that one far user gets its own group."""
    if len(traits_db) <= MAX_USER_GROUPS:
        return list(np.arange(len(traits_db))[:, None])
    parts, spreads_db = [np.arange(len(traits_db))], [np.ptp(traits_db, axis=0)]
    while len(parts) < MAX_USER_GROUPS:
        widest = int(np.argmax([spread_db.max() for spread_db in spreads_db]))
        if spreads_db[widest].max() < 0.01:
            break
        rows, values_db = parts.pop(widest), traits_db[:, spreads_db.pop(widest).argmax()]
        is_low = values_db[rows] < (values_db[rows].min() + values_db[rows].max()) / 2
        for half in (rows[is_low], rows[~is_low]):
            parts.append(half)
            spreads_db.append(np.ptp(traits_db[half], axis=0))
    return parts


def user_groups(
    gain: Floats,
    neighbor_ids: Sequence[str],
    neighbor_gain: Floats,
    background_mw: Floats | None,
    demand_bps: Floats | None,
) -> list[UserGroup]:
    """The strongest first, so that their order says nothing of who they are. Gains are linear means over the band.

    Args:
        gain: [user], above zero.
        neighbor_gain: [neighbour, user]; zero where a user does not hear a neighbour.
        background_mw: [user]; NaN where it is not known.
        demand_bps: [uplink and downlink, user]; infinite for a queue that never empties.
    """
    gain_db, heard = to_db(gain), neighbor_gain > UNHEARD_GAIN
    neighbor_db = np.maximum(to_db(neighbor_gain), MIN_GAIN_DB)
    demand_bps = np.full((2, len(gain)), np.inf) if demand_bps is None else demand_bps
    # One full queue would make a whole group's so.
    traits_db = np.vstack((gain_db, np.maximum(neighbor_db - gain_db, _FAINT_DB), np.isinf(demand_bps) * 1000.0))
    groups = []
    for rows in _split(traits_db.T):
        # Whoever does not hear a neighbour has it faintly, and no better than any who do.
        faint_db = np.minimum(neighbor_db[:, rows].max(axis=1, keepdims=True), gain_db[rows] + _FAINT_DB)
        mean_db = np.where(heard[:, rows], neighbor_db[:, rows], faint_db).mean(axis=1).clip(MIN_GAIN_DB, 0)
        strongest = [n for n in np.argsort(-mean_db)[:MAX_GROUP_NEIGHBORS] if heard[n, rows].any()]
        background_dbm = None
        if background_mw is not None and (known_mw := background_mw[rows][background_mw[rows] > 0]).size:
            background_dbm = round(min(max(float(to_db(known_mw).mean()), MIN_GAIN_DB), _MAX_BACKGROUND_DBM), 2)
        uplink_bps, downlink_bps = demand_bps[:, rows].sum(axis=1).tolist()
        groups.append(
            UserGroup(
                users=len(rows),
                gain_db=round(min(max(float(gain_db[rows].mean()), MIN_GAIN_DB), 0.0), 2),
                background_dbm=background_dbm,
                neighbor_gain_db={neighbor_ids[n]: round(float(mean_db[n]), 2) for n in strongest},
                downlink_demand_bps=rounded_bps(downlink_bps),
                uplink_demand_bps=rounded_bps(uplink_bps),
            )
        )
    return sorted(groups, key=lambda group: -group.gain_db)
