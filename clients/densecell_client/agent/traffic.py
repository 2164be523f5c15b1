"""What a report says of a cell's users and their traffic. No user's id gets past here."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from densecell_client.agent.groups import UNHEARD_GAIN, rounded_bps, user_groups
from densecell_client.channels import Channels
from densecell_client.messages.requests import UserGroup
from densecell_client.radio import UserId
from densecell_client.scheduling.assignment import Floats

_WIDE_SPREAD = 100  # between the best and the worst user's gain: one link may then fail the worst


@dataclass(frozen=True, slots=True, eq=False)
class _Users:
    """One measurement's, without those whose gain is not known. Gains are means over the band."""

    ids: list[UserId]
    gain: Floats
    neighbor_ids: tuple[str, ...]  # none, unless the radio measures them for each user
    neighbor_gain: Floats  # [neighbour, user]
    background_mw: Floats | None
    demand_bps: Floats | None  # [direction, user], smoothed
    carried_bps: Floats  # [direction]; NaN if it is not known


def _users(channels: Channels) -> _Users:
    rows, by_user = np.flatnonzero(channels.gain.any(axis=1)), channels.neighbor_user_gain
    carried_bps = np.full(2, np.nan)
    if (each_bps := channels.user_carried_bps) is not None:
        carried_bps = np.where(np.isnan(each_bps).all(axis=1), np.nan, np.nansum(each_bps, axis=1))
    return _Users(
        ids=[channels.user_ids[row] for row in rows],
        gain=channels.gain[rows].sum(axis=1) / np.count_nonzero(channels.gain[rows], axis=1),
        neighbor_ids=() if by_user is None else channels.neighbor_ids,
        neighbor_gain=np.empty((0, len(rows))) if by_user is None else by_user[:, rows].mean(axis=2),
        background_mw=None if channels.user_background_mw is None else channels.user_background_mw[rows],
        demand_bps=None if channels.user_demand_bps is None else channels.user_demand_bps[:, rows],
        carried_bps=carried_bps,
    )


class Traffic:
    """The users of the last `window` measurements."""

    def __init__(self, window: int) -> None:
        self._samples: deque[_Users] = deque(maxlen=window)
        self._has_demand = False  # a radio may say nothing of traffic while it has no users
        self._has_carried = np.zeros(2, bool)  # by direction

    def add(self, channels: Channels) -> None:
        """Its demand is smoothed already."""
        self._samples.append(users := _users(channels))
        if users.ids or users.demand_bps is not None:
            self._has_demand = users.demand_bps is not None
        if users.ids:
            self._has_carried = np.isfinite(users.carried_bps)

    def fields(self, *, with_groups: bool, always_on: bool) -> dict[str, object]:
        """Of a Report. A cell that would go dark without users counts them for a while after they have left."""
        lingering = (sample for sample in reversed(self._samples) if sample.ids and not always_on)
        users = next(lingering, self._samples[-1])
        demand_bps = np.full(2, 0 if self._has_demand else np.inf)
        if users.demand_bps is not None:
            demand_bps = users.demand_bps.sum(axis=1)
        carried_bps = np.nansum([sample.carried_bps for sample in self._samples], axis=0) / len(self._samples)
        names = "uplink_demand_bps", "downlink_demand_bps", "uplink_bps", "downlink_bps"
        rates_bps = [*demand_bps, *np.where(self._has_carried, carried_bps, np.nan)]
        fields: dict[str, object] = dict(zip(names, map(rounded_bps, rates_bps), strict=True))
        if with_groups and users.ids:
            is_spread = users.gain.max() > _WIDE_SPREAD * users.gain.min()
            fields["user_groups"] = self._groups(users) if users.demand_bps is not None or is_spread else []
        return fields | {"users": len(users.ids)}

    def _groups(self, users: _Users) -> list[UserGroup]:
        """Each gain is the mean over the measurements that have it."""
        neighbor_ids = list(dict.fromkeys(name for sample in self._samples for name in sample.neighbor_ids))
        row_of = {name: row for row, name in enumerate(neighbor_ids, start=1)}  # its own cell comes first
        column_of = {user: column for column, user in enumerate(users.ids)}
        total, count = np.zeros((2, 1 + len(neighbor_ids), len(users.ids) + 1))  # the last column is those who left
        for sample in self._samples:
            gain = np.vstack((sample.gain, sample.neighbor_gain * (sample.neighbor_gain > UNHEARD_GAIN)))
            rows = np.array([0, *(row_of[name] for name in sample.neighbor_ids)])[:, None]
            columns = np.array([column_of.get(user, -1) for user in sample.ids], np.int64)
            total[rows, columns] += gain
            count[rows, columns] += gain > 0
        mean = (total / np.maximum(count, 1))[:, :-1]
        return user_groups(mean[0], neighbor_ids, mean[1:], users.background_mw, users.demand_bps)
