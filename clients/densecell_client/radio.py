"""What the agent needs from a base station's hardware."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from densecell_client.messages.fields import MIN_GAIN_DB

UserId = str | int


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Measurement:
    """The channels now, as plain lists or arrays. A spectrum is one number, or one for each subchannel.

    Attributes:
        gain_db: [user, subchannel], between the cell and each of its users. Empty when there are no users.
        self_interference_db: A spectrum, or [user, subchannel]. Leave it out only if the cell is not full duplex.
        macro_gain_db: A spectrum, from the cell to the macro.
        noise_dbm: A spectrum: thermal noise in one subchannel, with the receiver's noise figure.
        background_dbm: A spectrum: interference from the macro and from anything not listed as a neighbour.
        neighbor_gain_db: A spectrum for each neighbour's id, from that cell to this one. Or [user, subchannel]: from
            that cell to each of this one's users.
        user_ids: One for each row of `gain_db`, kept while the user stays. By default the row numbers.
        max_user_uplink_dbm: What a user may send over all its subchannels: one number, or one for each user.
        user_macro_gain_db: [user] or [user, subchannel], from each user to the macro. Without it a user is taken to
            have its station's gain, which can be wrong by tens of dB.
        user_interference_dbm: [user] or [user, subchannel]: what each user hears from other cells and the macro,
            without thermal noise.
        user_background_dbm: [user]: what each hears in one subchannel from the macro and from anything not listed as a
            neighbour, without thermal noise. Unlike `user_interference_dbm`, it does not depend on the plan.
        user_downlink_demand_bps: [user]: the traffic that arrived since the last measurement, unsmoothed. `inf` is a
            queue that never empties, as is leaving it out.
        user_uplink_demand_bps: [user]: likewise.
        user_downlink_bps: [user]: what each really got since the last measurement.
        user_uplink_bps: [user]: likewise.
    """

    gain_db: ArrayLike
    self_interference_db: ArrayLike = MIN_GAIN_DB
    macro_gain_db: ArrayLike
    noise_dbm: ArrayLike
    background_dbm: ArrayLike | None = None
    neighbor_gain_db: Mapping[str, ArrayLike] = field(default_factory=dict)
    user_ids: Sequence[UserId] | None = None
    max_user_uplink_dbm: ArrayLike | None = None
    user_macro_gain_db: ArrayLike | None = None
    user_interference_dbm: ArrayLike | None = None
    user_background_dbm: ArrayLike | None = None
    user_downlink_demand_bps: ArrayLike | None = None
    user_uplink_demand_bps: ArrayLike | None = None
    user_downlink_bps: ArrayLike | None = None
    user_uplink_bps: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Schedule:
    """What to transmit. Each tuple has one entry per subchannel, and None is off.

    Attributes:
        users: The id of the user that has the subchannel. All None if the radio picks users itself.
        uplink_dbm: That user's power, never above the grant's.
        downlink_dbm: The base station's power, never above the grant's.
        deadline_s: When the lease ends, on the clock of `time.monotonic()`. Nothing may be sent after it.
    """

    users: tuple[UserId | None, ...]
    uplink_dbm: tuple[float | None, ...]
    downlink_dbm: tuple[float | None, ...]
    deadline_s: float


@runtime_checkable
class Radio(Protocol):
    """One base station's hardware.

    The methods are called from worker threads, and may block. None is called again before it has returned, but
    different ones can overlap: above all, `off` must work while `measure` or `apply` is stuck.
    """

    def measure(self) -> Measurement:
        """The channels as they are now. Also called while the radio is off."""

    def apply(self, schedule: Schedule) -> None:
        """Replace the last schedule, and return once this one is in force; raise if it is not.

        Also called at each renewal of the lease, with a later deadline. Give that to a watchdog if the hardware has
        one, so that it goes quiet even if the agent is frozen or killed.
        """

    def off(self) -> None:
        """Stop transmitting in both directions. May be called when already off."""
