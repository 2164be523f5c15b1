"""Keeping what a cell puts on the macro within what the controller has booked. Powers are in mW, and 0 is off."""

import numpy as np

from densecell_client.channels import Channels, to_linear
from densecell_client.messages.fields import PowersDbm
from densecell_client.messages.replies import Grant
from densecell_client.scheduling.assignment import Bools, Floats
from densecell_client.scheduling.shapes import lowered

_ROUNDING_DB = 1e-8  # a cut goes this much further, for the trip through milliwatts and back


def milliwatts(powers_dbm: PowersDbm) -> Floats:
    return to_linear(np.array([-np.inf if power is None else power for power in powers_dbm]))


def least_power_mw(grant: Grant) -> float:
    return float(milliwatts([grant.min_subchannel_dbm])[0])


def _allowed_share(true_gain_db: Floats, booked_gain_db: Floats) -> Floats | float:
    """Of a granted power, so that it puts no more on the macro than the controller has booked for it."""
    excess_db = true_gain_db - booked_gain_db
    if not (is_over := excess_db > 0).any():
        return 1.0
    return to_linear(np.where(is_over, -excess_db - _ROUNDING_DB, 0))


class _Downlink:
    """A grant's downlink as the macro hears it: wideband control puts its highest power on the whole carrier."""

    def __init__(self, grant: Grant) -> None:
        self.granted_mw = self.heard_mw = milliwatts(grant.downlink_dbm)
        self._control: Bools | None = None
        if grant.wideband_control:
            subchannels = np.arange(len(self.granted_mw))
            first, last = grant.carrier_subchannels or (0, len(subchannels) - 1)
            self._control = (first <= subchannels) & (subchannels <= last)
            self.heard_mw = self.granted_mw.max() * self._control

    def within(self, allowed_mw: Floats) -> Floats:
        """The highest power on each subchannel at which the macro hears no more than `allowed_mw` on any."""
        if self._control is None:
            return allowed_mw
        return np.where(self._control, allowed_mw.min(where=self._control, initial=np.inf), 0.0)

    def is_heard(self, sent_mw: Floats) -> Bools:
        return sent_mw > 0 if self._control is None else self._control & sent_mw.any()


def falls_under_least(channels: Channels, grant: Grant, booked_gain_db: Floats) -> bool:
    """Whether some of the downlink cannot be lowered as far as the cell's own macro gain has risen."""
    down = _Downlink(grant)
    most_mw = down.within(down.heard_mw * _allowed_share(channels.macro_gain_db, booked_gain_db))
    return bool((most_mw < np.minimum(down.granted_mw, least_power_mw(grant))).any())


def guarded_mw(channels: Channels, grant: Grant, booked_gain_db: Floats | None) -> tuple[Floats, Floats]:
    """The most that may be sent up, as [user, subchannel] or [subchannel], and down."""
    up_mw, down = milliwatts(grant.uplink_dbm), _Downlink(grant)
    if channels.user_macro_gain_db is None or booked_gain_db is None:
        return up_mw, down.granted_mw
    share, least_mw = _allowed_share(channels.macro_gain_db, booked_gain_db), least_power_mw(grant)
    roomy_share = _allowed_share(channels.macro_gain_db, booked_gain_db + max(grant.macro_room_db, 0))
    most_mw = down.within(down.heard_mw * share)

    def at_least_power_within(allowed_mw: Floats) -> Floats:
        held_mw = np.where(down.within(allowed_mw) >= least_mw, np.maximum(most_mw, least_mw), most_mw)
        return lowered(grant.downlink_shape, down.granted_mw, held_mw, least_mw)

    sent_mw = at_least_power_within(down.heard_mw * roomy_share)
    if grant.always_on and not sent_mw.any():  # the uplink's part of the booking may keep it on
        sent_mw = at_least_power_within((up_mw + down.heard_mw) * roomy_share)
        up_mw = np.where(down.is_heard(sent_mw) & (down.heard_mw * roomy_share < least_mw), 0, up_mw)
    return up_mw * _allowed_share(channels.user_macro_gain_db, booked_gain_db), sent_mw
