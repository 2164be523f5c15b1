"""Scheduling from round to round: a round is one measurement, and users who were left out move up the queue."""

import dataclasses

import numpy as np

from densecell_client.channels import Channels, to_db
from densecell_client.messages.fields import PowersDbm
from densecell_client.messages.replies import Grant
from densecell_client.radio import Schedule, UserId
from densecell_client.scheduling.assignment import Floats, Ints
from densecell_client.scheduling.guard import falls_under_least, guarded_mw, least_power_mw, milliwatts
from densecell_client.scheduling.links import LINK_MODELS, SHANNON
from densecell_client.scheduling.scheduler import NOBODY, Allocation, Terms, schedule
from densecell_client.scheduling.shapes import lowered


def _used_dbm(grant: Grant, granted_dbm: PowersDbm, used_mw: Floats) -> tuple[float | None, ...]:
    """The grant's own numbers wherever they are not cut, since a trip through milliwatts could raise them by a bit."""
    if not any(is_cut := (used_mw < milliwatts(granted_dbm)).tolist()):
        return tuple(granted_dbm)
    used_dbm = to_db(used_mw)
    if grant.min_subchannel_dbm is not None:
        used_dbm = np.maximum(used_dbm, grant.min_subchannel_dbm)  # likewise for one that is cut to the minimum
    return tuple(
        None if granted is None or not power_mw else min(granted, power_dbm) if cut else granted
        for granted, power_mw, power_dbm, cut in zip(
            granted_dbm, used_mw.tolist(), used_dbm.tolist(), is_cut, strict=True
        )
    )


def _terms(grant: Grant) -> Terms:
    return Terms(
        link_model=LINK_MODELS.get(grant.link_model, SHANNON),
        fair=grant.objective == "proportional_fair",
        downlink_shape=grant.downlink_shape,
        least_mw=least_power_mw(grant),
        always_on=grant.always_on,
    )


def _user_noise_mw(measured_mw: Floats, expected_then_mw: Floats, expected_mw: Floats) -> Floats:
    """What users heard under an earlier plan, moved as far as the new one moves what the station expects."""
    risen_mw = np.minimum(measured_mw + expected_mw - expected_then_mw, np.maximum(measured_mw, expected_mw))
    moved_mw = np.where(expected_mw > expected_then_mw, risen_mw, measured_mw * np.sqrt(expected_mw / expected_then_mw))
    return np.where(np.isnan(measured_mw), expected_mw, moved_mw)


def _for_any_user(channels: Channels, grant: Grant, up_mw: Floats, down_mw: Floats) -> Schedule:
    """For a radio that picks users itself, or has none. The uplink must be safe for the one the macro hears best."""
    up_mw = np.atleast_2d(up_mw).min(axis=0) if channels.user_ids else np.zeros_like(down_mw)
    return Schedule(
        users=(None,) * len(down_mw),
        uplink_dbm=_used_dbm(grant, grant.uplink_dbm, up_mw * (up_mw >= least_power_mw(grant))),
        downlink_dbm=_used_dbm(grant, grant.downlink_dbm, down_mw),
        deadline_s=0,
    )


class Rounds:
    """Runs Algorithm 3 again only when the measurement, the grant's powers or the guard's cuts have changed."""

    def __init__(self, *, picks_users: bool = True) -> None:
        self.is_provisional = False  # the latest schedule kept the users of the one before
        self._picks_users = picks_users
        self._channels: Channels | None = None
        self._expected_dbm: PowersDbm = []  # from other cells, by the latest grant
        self._expected_then_dbm: PowersDbm = []  # and by the one in force at the measurement
        self._rounds_waited: dict[UserId, int] = {}
        self._served: set[UserId] = set()  # by the latest schedule
        self._sent_dbm: PowersDbm = []  # the downlink that is on the air
        self._latest: tuple[object, Ints | None, Schedule] | None = None  # first, all that it was made from

    @property
    def guards(self) -> bool:
        """Whether schedules depend on the macro gain that the controller has booked."""
        return self._channels is not None and self._channels.user_macro_gain_db is not None

    def begin(self, channels: Channels) -> None:
        served = set() if self._latest is None else self._served
        self._rounds_waited = {
            user: 0 if user in served else self._rounds_waited.get(user, 0) + 1 for user in channels.user_ids
        }
        self._channels, self._latest, self._expected_then_dbm = channels, None, self._expected_dbm

    def note_off(self) -> None:
        """The radio no longer runs on the last schedule."""
        self._sent_dbm = []

    def has_outgrown(self, grant: Grant, booked_gain_db: Floats | None) -> bool:
        """Whether its macro gain has risen so far that the booking no longer holds the downlink at its least power."""
        if self._channels is None or not self.guards or booked_gain_db is None or grant.min_subchannel_dbm is None:
            return False
        if not self.fits(grant) or self._is_blind(grant, booked_gain_db):
            return False
        return falls_under_least(self._channels, grant, booked_gain_db)

    def forget_user_macro_gains(self) -> None:
        """They are too old to rely on, so no user sends until the next measurement."""
        if self._channels is not None and (gain_db := self._channels.user_macro_gain_db) is not None:
            self._channels = dataclasses.replace(self._channels, user_macro_gain_db=np.full_like(gain_db, np.inf))
            self._latest = None

    def fits(self, grant: Grant) -> bool:
        """False if the radio measures another number of subchannels than the network has."""
        return self._channels is None or len(self._channels.noise_mw) in (1, len(grant.downlink_dbm))

    def schedule(
        self, grant: Grant, deadline_s: float, booked_gain_db: Floats | None = None, *, in_passing: bool = False
    ) -> Schedule:
        """`booked_gain_db` is the lowest macro gain that the controller may count the grant at; None if unknown.

        `in_passing` says that another grant is about to follow, so the users may as well stay where they are.
        """
        made = self._solved(grant, booked_gain_db, in_passing)[1]
        self._sent_dbm = list(made.downlink_dbm)
        return dataclasses.replace(made, deadline_s=deadline_s)

    def scheduled_user(self, grant: Grant, booked_gain_db: Floats | None = None) -> Ints | None:
        """The row of the measurement that each subchannel goes to."""
        return self._solved(grant, booked_gain_db)[0]

    def _is_blind(self, grant: Grant, booked_gain_db: Floats | None) -> bool:
        return self.guards and (booked_gain_db is None or len(booked_gain_db) not in (1, len(grant.downlink_dbm)))

    def _idle(self, grant: Grant) -> Schedule:
        """An always_on cell keeps the downlink that it has on the air, as far as the grant allows."""
        idle = (None,) * len(grant.downlink_dbm)
        down_dbm: tuple[float | None, ...] = idle
        if grant.always_on and len(self._sent_dbm) == len(idle):
            granted_mw, least_mw = milliwatts(grant.downlink_dbm), least_power_mw(grant)
            kept_mw = lowered(grant.downlink_shape, granted_mw, milliwatts(self._sent_dbm), least_mw)
            down_dbm = _used_dbm(grant, grant.downlink_dbm, kept_mw)
        return Schedule(users=idle, uplink_dbm=idle, downlink_dbm=down_dbm, deadline_s=0)

    def _solved(
        self, grant: Grant, booked_gain_db: Floats | None, in_passing: bool = False
    ) -> tuple[Ints | None, Schedule]:
        channels, self._expected_dbm = self._channels, grant.interference_dbm
        is_needless = channels is not None and self._picks_users and not channels.user_ids and not grant.always_on
        if channels is None or is_needless or not self.fits(grant) or self._is_blind(grant, booked_gain_db):
            self._latest, self.is_provisional = None, False
            return None, self._idle(grant)
        up_mw, down_mw = guarded_mw(channels, grant, booked_gain_db)
        granted = grant.uplink_dbm, grant.downlink_dbm, grant.interference_dbm, grant.subchannel_hz, _terms(grant)
        inputs = granted, up_mw.tobytes(), down_mw.tobytes()
        if self._latest is None or self._latest[0] != inputs or (self.is_provisional and not in_passing):
            keep = self._latest[1] if in_passing and self._latest is not None else None
            keep = keep if keep is not None and (keep != NOBODY).any() else None
            self._latest = inputs, *self._solve(channels, grant, up_mw, down_mw, keep)
            self.is_provisional = keep is not None
        return self._latest[1:]

    def _solve(
        self, channels: Channels, grant: Grant, up_mw: Floats, down_mw: Floats, keep: Ints | None
    ) -> tuple[Ints | None, Schedule]:
        if not (self._picks_users and channels.user_ids):
            self._served = set()
            return None, _for_any_user(channels, grant, up_mw, down_mw)
        allocation, subchannels = self._allocate(channels, grant, up_mw, down_mw, keep), len(down_mw)
        self._served = {channels.user_ids[row] for row in allocation.user[allocation.is_of_use].tolist()}
        return allocation.user if subchannels == len(channels.noise_mw) else None, Schedule(
            users=tuple(None if row == NOBODY else channels.user_ids[row] for row in allocation.user.tolist()),
            uplink_dbm=_used_dbm(grant, grant.uplink_dbm, allocation.uplink_mw),
            downlink_dbm=_used_dbm(grant, grant.downlink_dbm, allocation.downlink_mw),
            deadline_s=0,
        )

    def _allocate(
        self, channels: Channels, grant: Grant, up_mw: Floats, down_mw: Floats, keep: Ints | None
    ) -> Allocation:
        shape, terms = (len(channels.user_ids), len(grant.downlink_dbm)), _terms(grant)
        limit_mw = channels.max_user_uplink_mw
        if limit_mw is not None and not limit_mw.all():
            up_mw, limit_mw = up_mw * (limit_mw > 0)[:, None], np.where(limit_mw > 0, limit_mw, np.inf)
        floor_mw: Floats = channels.noise_mw + (0.0 if channels.background_mw is None else channels.background_mw)
        noise_mw, user_noise_mw = floor_mw + milliwatts(grant.interference_dbm), None
        if (heard_mw := channels.user_interference_mw) is not None:
            then_dbm: PowersDbm = self._expected_then_dbm if len(self._expected_then_dbm) == shape[1] else [None]
            user_noise_mw = _user_noise_mw(channels.noise_mw + heard_mw, floor_mw + milliwatts(then_dbm), noise_mw)
        demand_bps, subchannel_hz = channels.user_demand_bps, grant.subchannel_hz
        return schedule(
            np.broadcast_to(channels.gain, shape),
            np.broadcast_to(channels.self_interference, shape),
            noise_mw,
            up_mw,
            down_mw,
            max_user_uplink_mw=limit_mw,
            rounds_waited=np.array(list(self._rounds_waited.values())),
            user_noise_mw=user_noise_mw,
            terms=terms,
            keep=keep,
            demand=None if demand_bps is None or not subchannel_hz else demand_bps / subchannel_hz,
        )
