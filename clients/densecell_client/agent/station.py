"""What the loops of one run of an agent share: the latest measurement, the lease, and the schedule that they give."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator

from densecell_client.agent.booked_gain import BookedGain
from densecell_client.agent.clock import now_s
from densecell_client.agent.transmitter import Lease, RadioError, Transmitter
from densecell_client.agent.trouble import Trouble
from densecell_client.errors import DensecellError, RefusedError
from densecell_client.scheduling.rounds import Rounds

_NOT_WELCOME = (401, 403, 404)
_STALE_AFTER_S = 5.0  # past the time when the next measurement was due
_OFF_POLL_S = 0.02
_PROVISIONAL_S = 3.0  # a rollout is normally over by then


def is_conflict(error: DensecellError, field: str) -> bool:
    return isinstance(error, RefusedError) and (error.status, error.field) == (409, field)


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
    def __init__(self, cell: str, transmitter: Transmitter, rounds: Rounds, measure_interval_s: float) -> None:
        self.cell, self.transmitter = cell, transmitter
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
        self._band_trouble, self._apply_trouble = Trouble(cell, "scheduling"), Trouble(cell, "applying")

    @property
    def is_stale(self) -> bool:
        return self.fresh_for_s is None

    @property
    def fresh_for_s(self) -> float | None:
        """None once the measurement is stale."""
        return left_s if (left_s := self.measured_s + self._stale_after_s - now_s()) >= 0 else None

    @property
    def is_held_off(self) -> bool:
        """An always_on cell's gain rose too far for its grant, so it needs a report and a new lease at once."""
        lease = self.transmitter.lease
        return lease is not None and self.rounds.is_held_off(lease.grant, self.booked.lowest_db(lease.start_s))

    def failed(self, error: DensecellError, trouble: Trouble) -> float | None:
        """Log it, go off if the controller disowns the cell, and return how long the controller asks us to wait."""
        if not isinstance(error, RefusedError):
            trouble.note(error, error.__cause__)
            return None
        message = str(error) if not error.field or error.field in error.detail else f"{error.field}: {error}"
        if has_rival := is_conflict(error, "agent"):
            message = "another agent is running this cell, and this one waits until that stops (HTTP 409)"
        if has_rival or error.status in _NOT_WELCOME:
            self.refusals += 1  # voids the replies that are still on their way
            self.transmitter.stop()
            self.renew_now.ask()
            message += "; the radio is off"
        trouble.note(message)
        return error.retry_after_s

    async def apply(self, lease: Lease, *, in_passing: bool = False) -> None:
        """The caller holds `applying`."""
        if self.stopping:
            raise asyncio.CancelledError
        if self.rounds.fits(lease.grant):
            self._band_trouble.over()
        else:
            subchannels = len(lease.grant.downlink_dbm)
            self._band_trouble.note(f"the radio does not measure the network's {subchannels} subchannels; staying idle")
        self.fair = lease.grant.objective == "proportional_fair"
        if self.is_stale:
            self.rounds.forget_user_macro_gains()
        if self.transmitter.lease is None:
            self.rounds.note_off()
        booked_db = self.booked.lowest_db(lease.start_s)
        schedule = self.rounds.schedule(lease.grant, lease.deadline_s, booked_db, in_passing=in_passing)
        if self.rounds.is_provisional:
            loop = asyncio.get_running_loop()
            self._reconsider = self._reconsider or loop.call_later(_PROVISIONAL_S, self.schedule_due.set)
        elif self._reconsider is not None:
            self._reconsider.cancel()
            self._reconsider = None
        await self.transmitter.apply(lease, schedule)
        self.booked.retire(lease.start_s)

    async def reschedule(self) -> None:
        """Returns once no earlier schedule is on the air."""
        async with self.applying:
            if (lease := self.transmitter.lease) is not None:
                try:
                    await self.apply(lease)
                    self._apply_trouble.over()
                except RadioError as error:
                    self.failed(error, self._apply_trouble)
                    self.renew_now.ask()
        while self.transmitter.is_turning_off:
            await asyncio.sleep(_OFF_POLL_S)
