"""Scheduling from round to round: a round is one measurement, and users who were left out move up the queue."""

import dataclasses

import numpy as np

from densecell_client.channels import Channels, to_db, to_linear
from densecell_client.messages.fields import PowersDbm
from densecell_client.messages.replies import Grant
from densecell_client.radio import Schedule, UserId
from densecell_client.scheduling.assignment import Floats, Ints
from densecell_client.scheduling.scheduler import NOBODY, Allocation, schedule


def _milliwatts(powers_dbm: PowersDbm) -> Floats:
    return to_linear(np.array([-np.inf if power is None else power for power in powers_dbm]))


def _used_dbm(granted_dbm: PowersDbm, used_mw: Floats) -> tuple[float | None, ...]:
    """The grant's own numbers wherever they are not cut, since a trip through milliwatts could raise them by a bit."""
    is_cut = (used_mw < _milliwatts(granted_dbm)).tolist()
    return tuple(
        None if granted is None or not power_mw else min(granted, power_dbm) if cut else granted
        for granted, power_mw, power_dbm, cut in zip(
            granted_dbm, used_mw.tolist(), to_db(used_mw).tolist(), is_cut, strict=True
        )
    )


class Rounds:
    """Runs Algorithm 3 once for each pair of a measurement and a grant."""

    def __init__(self) -> None:
        self._channels: Channels | None = None
        self._rounds_waited: dict[UserId, int] = {}
        self._latest: tuple[int, Ints | None, Schedule] | None = None  # by grant number

    def begin(self, channels: Channels) -> None:
        served = set() if self._latest is None else set(self._latest[2].users)
        self._rounds_waited = {
            user: 0 if user in served else self._rounds_waited.get(user, 0) + 1 for user in channels.user_ids
        }
        self._channels, self._latest = channels, None

    def fits(self, grant: Grant) -> bool:
        """False if the radio measures another number of subchannels than the network has."""
        return self._channels is None or len(self._channels.noise_mw) in (1, len(grant.downlink_dbm))

    def schedule(self, grant: Grant, deadline_s: float) -> Schedule:
        return dataclasses.replace(self._solved(grant)[1], deadline_s=deadline_s)

    def scheduled_user(self, grant: Grant) -> Ints | None:
        """The row of the measurement that each subchannel goes to."""
        return self._solved(grant)[0]

    def _solved(self, grant: Grant) -> tuple[Ints | None, Schedule]:
        if self._latest is None or self._latest[0] != grant.grant:
            self._latest = grant.grant, *self._solve(grant)
        return self._latest[1:]

    def _solve(self, grant: Grant) -> tuple[Ints | None, Schedule]:
        channels = self._channels
        if channels is None or not channels.user_ids or not self.fits(grant):
            idle = (None,) * len(grant.downlink_dbm)
            return None, Schedule(users=idle, uplink_dbm=idle, downlink_dbm=idle, deadline_s=0)
        allocation = self._allocate(channels, grant)
        return allocation.user if len(allocation.user) == len(channels.noise_mw) else None, Schedule(
            users=tuple(None if row == NOBODY else channels.user_ids[row] for row in allocation.user.tolist()),
            uplink_dbm=_used_dbm(grant.uplink_dbm, allocation.uplink_mw),
            downlink_dbm=_used_dbm(grant.downlink_dbm, allocation.downlink_mw),
            deadline_s=0,
        )

    def _allocate(self, channels: Channels, grant: Grant) -> Allocation:
        shape = len(channels.user_ids), len(grant.downlink_dbm)
        background_mw = 0.0 if channels.background_mw is None else channels.background_mw
        return schedule(
            np.broadcast_to(channels.gain, shape),
            np.broadcast_to(channels.self_interference, shape),
            channels.noise_mw + background_mw + _milliwatts(grant.interference_dbm),
            _milliwatts(grant.uplink_dbm),
            _milliwatts(grant.downlink_dbm),
            max_user_uplink_mw=channels.max_user_uplink_mw,
            rounds_waited=np.array(list(self._rounds_waited.values())),
        )
