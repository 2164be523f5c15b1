"""What the loops of one run of an agent share: the latest measurement, the lease, and the schedule that they give."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator

from densecell_client.agent.booked_gain import BookedGain
from densecell_client.agent.clock import now_s
from densecell_client.agent.transmitter import Lease, RadioError, Transmitter
from densecell_client.agent.trouble import Trouble, Troubles
from densecell_client.errors import DensecellError, RefusedError
from densecell_client.messages.replies import Grant
from densecell_client.messages.requests import TroubleKind
from densecell_client.radio import Schedule
from densecell_client.scheduling.rounds import Rounds

_NOT_WELCOME = (401, 403, 404)
_STALE_AFTER_S = 5.0  # past the time when the next measurement was due
_OFF_POLL_S = 0.02
_ROOM_S, _NO_LIMIT_DB = 2.0, 250
_PROVISIONAL_S = 3.0  # a rollout is normally over by then


def is_conflict(error: DensecellError, field: str) -> bool:
    return isinstance(error, RefusedError) and (error.status, error.field) == (409, field)


def _has_power(powers: Grant | Schedule) -> bool:
    return any(power_dbm is not None for power_dbm in (*powers.downlink_dbm, *powers.uplink_dbm))


class Interruption:
    """Lets one loop cut short what another is waiting for."""

    def __init__(self) -> None:
        self._timeout: asyncio.Timeout | None = None
        self.asked = False  # the loop that waits clears it

    def ask(self) -> None:
        self.asked = True
        if self._timeout is not None and not self._timeout.expired():
            self._timeout.reschedule(0)

    @contextlib.asynccontextmanager
    async def timeout(self, delay_s: float | None) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(delay_s) as self._timeout:
                yield
        finally:
            self._timeout = None

    async def sleep(self, delay_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with self.timeout(0 if self.asked else delay_s):
                await asyncio.Future()


class Station:
    def __init__(
        self, cell: str, transmitter: Transmitter, troubles: Troubles, rounds: Rounds, measure_interval_s: float
    ) -> None:
        self.cell, self.transmitter, self.troubles = cell, transmitter, troubles
        self.rounds, self.booked = rounds, BookedGain()
        self.applying = asyncio.Lock()
        self.renew_now = Interruption()  # ends a held heartbeat, for one that is answered at once
        self.schedule_due = asyncio.Event()
        self.measured_s = -math.inf
        self.refusals = 0
        self.fair = False  # the objective of the latest grant
        self.stopping = False
        self._reconsider: asyncio.TimerHandle | None = None
        self._stale_after_s = measure_interval_s + _STALE_AFTER_S
        self._band_trouble, self._apply_trouble = troubles.about("scheduling"), troubles.about("applying")
        self._room: tuple[Lease, float] | None = None  # whose room at the macro is in use, and until when
        self._is_idle = False  # its schedule sends nothing of a grant that has power
        self._told: tuple[set[TroubleKind], bool] = set(), False

    @property
    def is_stale(self) -> bool:
        return self.fresh_for_s is None

    @property
    def fresh_for_s(self) -> float | None:
        """None once the measurement is stale."""
        return left_s if (left_s := self.measured_s + self._stale_after_s - now_s()) >= 0 else None

    @property
    def has_outgrown_its_grant(self) -> bool:
        """Its macro gain rose further than its power can fall, so it needs a report and a new lease at once."""
        lease = self.transmitter.lease
        return lease is not None and self.rounds.has_outgrown(lease.grant, self.booked.lowest_db(lease.start_s))

    def _condition(self) -> tuple[dict[TroubleKind, str], bool]:
        texts = self.troubles.texts()
        return texts, bool(texts) and (self.transmitter.lease is None or self._is_idle)

    def trouble_fields(self) -> dict[str, object]:
        """Of a heartbeat that is about to leave. A healthy cell has none."""
        texts, off_air = self._condition()
        self._told = set(texts), off_air
        return {"troubles": texts, "off_air": off_air} if texts else {}

    def tell_any_news(self) -> None:
        """New words for the same trouble can wait for the next heartbeat."""
        texts, off_air = self._condition()
        if (set(texts), off_air) != self._told:
            self.renew_now.ask()

    def failed(self, error: DensecellError, trouble: Trouble, kind: TroubleKind | None = None) -> float | None:
        """Log it, go off if the controller disowns the cell, and return how long the controller asks us to wait."""
        if not isinstance(error, RefusedError):
            trouble.note(error, error.__cause__, kind=kind)
            return None
        message = str(error) if not error.field or error.field in error.detail else f"{error.field}: {error}"
        if has_rival := is_conflict(error, "agent"):
            message = "another agent is running this cell, and this one waits until that stops (HTTP 409)"
        if has_rival or error.status in _NOT_WELCOME:
            self.refusals += 1  # voids the replies that are still on their way
            self.transmitter.stop()
            self.renew_now.ask()
            message += "; the radio is off"
        trouble.note(message, kind=kind)
        return error.retry_after_s

    def _with_fresh_room(self, lease: Lease) -> Grant:
        """Room at the macro is not reserved, so a lease's figure serves once, for as long as asking again may take."""
        grant = lease.grant
        if not 0 < grant.macro_room_db < _NO_LIMIT_DB:
            return grant
        if self._room is None or self._room[0] is not lease:
            if not self.rounds.has_outgrown(grant, self.booked.lowest_db(lease.start_s)):
                return grant
            self._room = lease, now_s() + _ROOM_S
        if (left_s := self._room[1] - now_s()) <= 0:
            return grant.model_copy(update={"macro_room_db": 0.0})
        asyncio.get_running_loop().call_later(left_s, self.schedule_due.set)
        return grant

    async def apply(self, lease: Lease, *, in_passing: bool = False) -> None:
        """The caller holds `applying`."""
        if self.stopping:
            raise asyncio.CancelledError
        if self.rounds.fits(lease.grant):
            self._band_trouble.over()
        else:
            problem = f"the radio does not measure the network's {len(lease.grant.downlink_dbm)} subchannels"
            self._band_trouble.note(f"{problem}; staying idle", kind="report")
        self.fair = lease.grant.objective == "proportional_fair"
        if self.is_stale:
            self.rounds.forget_user_macro_gains()
        if self.transmitter.lease is None:
            self.rounds.note_off()
        booked_db = self.booked.lowest_db(lease.start_s)
        schedule = self.rounds.schedule(
            self._with_fresh_room(lease), lease.deadline_s, booked_db, in_passing=in_passing
        )
        if self.rounds.is_provisional:
            loop = asyncio.get_running_loop()
            self._reconsider = self._reconsider or loop.call_later(_PROVISIONAL_S, self.schedule_due.set)
        elif self._reconsider is not None:
            self._reconsider.cancel()
            self._reconsider = None
        try:
            await self.transmitter.apply(lease, schedule)
        except RadioError as error:
            self.failed(error, self._apply_trouble, "radio")
            raise
        self._apply_trouble.over()
        self.booked.retire(lease.start_s)
        self._is_idle = _has_power(lease.grant) and not _has_power(schedule)
        self.tell_any_news()

    async def reschedule(self) -> None:
        """Returns once no earlier schedule is on the air."""
        async with self.applying:
            if (lease := self.transmitter.lease) is not None:
                try:
                    await self.apply(lease)
                except RadioError:
                    self.renew_now.ask()
        while self.transmitter.is_turning_off:
            await asyncio.sleep(_OFF_POLL_S)
