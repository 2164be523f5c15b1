"""Keeps a radio off unless a lease is live, whatever the event loop or the radio's other calls are doing."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from densecell_client.agent.clock import now_s, suspended_s
from densecell_client.agent.threads import alarms, workers
from densecell_client.agent.trouble import Troubles
from densecell_client.errors import DensecellError
from densecell_client.messages.replies import Grant
from densecell_client.radio import Radio, Schedule

_T = TypeVar("_T")
_EARLY_SHARE, _MAX_EARLY_S = 0.1, 1.0  # off this long before the lease ends, since going off takes time too
_OFF_RETRY_S, _OFF_STUCK_S = 0.1, 5.0
_OFF_PATIENCE_S = 1.0  # how long a schedule waits for an `off` that is still under way


class RadioError(DensecellError):
    """The radio did not do what it was told."""


class NeverBlocks:
    """Marks a radio whose `apply` only computes. With hundreds in a process, going through a thread costs more."""


def call_radio(name: str, call: Callable[[], _T]) -> _T:
    try:
        return call()
    except BaseException as error:  # even a driver's sys.exit() must not end a shared thread
        raise RadioError(f"the radio's {name}() raised {type(error).__name__}: {error}") from error


@dataclass(frozen=True, slots=True)
class Lease:
    grant: Grant
    start_s: float  # by `now_s`: the controller made or renewed the grant no earlier than this

    @property
    def deadline_s(self) -> float:
        """By `time.monotonic()`, which is the clock that radios know."""
        return self.start_s + self.grant.lease_s - suspended_s()

    @property
    def off_at_s(self) -> float:
        return self.start_s + self.grant.lease_s - min(_EARLY_SHARE * self.grant.lease_s, _MAX_EARLY_S)

    @property
    def remaining_s(self) -> float:
        return self.off_at_s - now_s()


class Transmitter:
    """The only caller of a radio's `apply` and `off`. Safe to use from any thread."""

    def __init__(self, radio: Radio, troubles: Troubles) -> None:
        self.lease: Lease | None = None  # what the radio runs on now
        self.on_expiry: Callable[[], object] = lambda: None  # called from any thread
        self._radio = radio
        self._off_trouble, self._lease_trouble = troubles.about("turning off"), troubles.about("the lease")
        self._state = threading.Condition()
        self._off_at_s = math.inf
        self._stops = 0  # a schedule that was asked for before the latest stop must not stay on
        self._turning_off = self._applying = False

    @property
    def is_off(self) -> bool:
        with self._state:
            return self.lease is None and not self._turning_off and not self._applying

    @property
    def is_turning_off(self) -> bool:
        return self._turning_off

    def stop(self) -> None:
        """Returns at once. The radio is told until it obeys."""
        with self._state:
            self.lease, self._off_at_s = None, math.inf
            self._stops += 1
            alarms.clear(self._expire)
            if not self._turning_off:
                workers.submit(self._turn_off)
                self._turning_off = True

    async def apply(self, lease: Lease, schedule: Schedule) -> None:
        """One call at a time. A schedule that reached the radio but failed, or came too late, turns it off."""
        stops = self._stops
        if isinstance(self._radio, NeverBlocks) and not self._turning_off:
            self._apply(lease, schedule, stops)
        else:
            await workers.call(lambda: self._apply(lease, schedule, stops))
        self._lease_trouble.over()

    def _call_off(self) -> None:
        alarms.set(self._off_is_stuck, now_s() + _OFF_STUCK_S)
        try:
            call_radio("off", self._radio.off)
        finally:
            alarms.clear(self._off_is_stuck)

    def _off_is_stuck(self) -> None:
        def note() -> None:  # logging can block
            self._off_trouble.note("the radio's off() has not returned; it may still be transmitting", kind="off")
            if not self._turning_off:  # it has, meanwhile
                self._off_trouble.over()

        workers.submit(note)

    def _turn_off(self) -> None:
        while True:
            stops = self._stops
            try:
                self._call_off()
            except RadioError as error:
                problem = f"{error}; it may still be transmitting, trying again"
                self._off_trouble.note(problem, error.__cause__, kind="off")
                time.sleep(_OFF_RETRY_S)
                continue
            with self._state:
                if stops == self._stops:  # else a late `apply` may have landed meanwhile
                    self._turning_off = False
                    self._state.notify_all()
                    break
        self._off_trouble.over()

    def _arm(self, at_s: float) -> None:
        self._off_at_s = at_s
        alarms.set(self._expire, at_s)

    def _expire(self) -> None:
        with self._state:
            if now_s() < self._off_at_s:  # renewed in the nick of time
                return
            self.stop()
        workers.submit(self.on_expiry)
        workers.submit(lambda: self._lease_trouble.note("ran out, so the radio is off"))  # logging can block

    def _require_current(self, lease: Lease, stops: int) -> None:
        if stops != self._stops or lease.remaining_s <= 0:
            raise RadioError("the lease ended before the radio had applied the schedule")

    def _apply(self, lease: Lease, schedule: Schedule, stops: int) -> None:
        with self._state:
            if not self._state.wait_for(lambda: not self._turning_off, _OFF_PATIENCE_S):
                raise RadioError("the radio has not turned off yet")
            self._require_current(lease, stops)
            self._applying = True
            self._arm(min(self._off_at_s, lease.off_at_s))  # either schedule may be on air until `apply` returns
        try:
            call_radio("apply", lambda: self._radio.apply(schedule))
            with self._state:
                self._require_current(lease, stops)
                self.lease = lease
                self._arm(lease.off_at_s)
                self._applying = False
        except RadioError:
            with self._state:
                self.stop()  # half of one schedule and half of another can exceed both grants
                self._applying = False
            raise
