"""One small base station: measure, report, heartbeat, schedule, apply."""

import asyncio
import math
import re
import time
from typing import Literal, NoReturn, get_args

from densecell_client.agent.statistics import Window
from densecell_client.agent.threads import workers
from densecell_client.agent.transmitter import Lease, RadioError, Transmitter, call_radio
from densecell_client.agent.trouble import Backoff, Trouble, log
from densecell_client.channels import Channels, read_measurement
from densecell_client.client import Client
from densecell_client.errors import DensecellError, InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages.fields import ID_PATTERN
from densecell_client.messages.replies import Grant
from densecell_client.radio import Radio
from densecell_client.scheduling.rounds import Rounds

Statistic = Literal["mean", "scheduled"]

DEFAULT_REPORT_INTERVAL_S = 10.0
DEFAULT_WINDOW = 4
_MAX_WINDOW = 1000
_NOT_WELCOME = (401, 403, 404)
_NOT_WORTH_REPEATING = (400, 413, 422)
_MAX_WAIT_S = 25.0  # under the idle timeout of common proxies
_MIN_PATIENCE_S = 1.0  # a busy controller is not helped by cells that hang up and ask again
_MIN_RENEWAL_S = 0.25  # in case the controller does not hold a heartbeat
_STALE_AFTER_S = 5.0  # past the time when the next measurement was due
_SHUTDOWN_S = 5.0


def _check_settings(ids: dict[str, str], intervals_s: dict[str, float], window: int, statistic: str) -> None:
    for name, value in ids.items():
        if not re.fullmatch(ID_PATTERN, value):
            raise InvalidInputError(f"{value!r} is not an id: use up to 64 letters, digits, '.', '_' or '-'", name)
    for name, interval_s in intervals_s.items():
        if not 0 < interval_s < math.inf:
            raise InvalidInputError(f"must be a number of seconds above 0, not {interval_s}", name)
    if intervals_s["measure_interval_s"] > intervals_s["report_interval_s"]:
        raise InvalidInputError("must not be longer than the report interval", "measure_interval_s")
    if not isinstance(window, int) or not 1 <= window <= _MAX_WINDOW:
        raise InvalidInputError(f"must be a whole number from 1 to {_MAX_WINDOW}, not {window}", "window")
    if statistic not in get_args(Statistic):
        raise InvalidInputError(f"must be 'mean' or 'scheduled', not {statistic!r}", "statistic")


class Agent:
    """Runs one cell's radio under a controller. Many can share an event loop.

    Args:
        client: Holds the cell's token. The caller closes it.
        report_interval_s: Time between reports.
        measure_interval_s: Time between measurements, each of which schedules the users anew. By default one a report.
        window: How many of the latest measurements a report averages.
        statistic: The gain to report on a subchannel: the `mean` of the users, or that of the user `scheduled` there.
    """

    def __init__(
        self,
        client: Client,
        network: str,
        cell: str,
        radio: Radio,
        *,
        report_interval_s: float = DEFAULT_REPORT_INTERVAL_S,
        measure_interval_s: float | None = None,
        window: int = DEFAULT_WINDOW,
        statistic: Statistic = "mean",
    ) -> None:
        measure_interval_s = report_interval_s if measure_interval_s is None else measure_interval_s
        intervals_s = {"report_interval_s": report_interval_s, "measure_interval_s": measure_interval_s}
        _check_settings({"network": network, "cell": cell}, intervals_s, window, statistic)
        if missing := [name for name in ("measure", "apply", "off") if not callable(getattr(radio, name, None))]:
            raise InvalidInputError(f"{type(radio).__name__} has no {'() or '.join(missing)}() method", "radio")
        self._client, self._network, self._cell, self._radio = client, network, cell, radio
        self._report_interval_s, self._measure_interval_s = report_interval_s, measure_interval_s
        self._statistic = statistic
        self._window, self._rounds, self._transmitter = Window(window), Rounds(), Transmitter(radio, cell)
        self._band_trouble = Trouble(cell, "scheduling")
        self._applied_grant: int | None = None  # outlives its lease: the promise never to go back still stands
        self._measured_s = -math.inf
        self._refusals = 0
        self._loops: list[asyncio.Task[NoReturn]] = []
        self._stopping = False

    @property
    def grant(self) -> Grant | None:
        """The grant that the radio runs on now; None while it is off."""
        lease = self._transmitter.lease
        return None if lease is None else lease.grant

    async def run(self) -> NoReturn:
        """Work until cancelled, outlasting every failure of the controller or the radio; then turn the radio off.

        Raises `DensecellError` if the radio is still not off five seconds after that.
        """
        if self._loops:
            raise DensecellError(f"the agent of {self._cell} is already running")
        measured, report_due, applying = asyncio.Event(), asyncio.Event(), asyncio.Lock()
        self._transmitter.stop()  # an earlier process may have left it on
        self._stopping = False
        self._loops = [
            asyncio.create_task(self._measure_forever(measured, report_due)),
            asyncio.create_task(self._report_forever(report_due)),
            asyncio.create_task(self._heartbeat_forever(applying)),
            asyncio.create_task(self._reschedule_forever(measured, applying)),
        ]
        try:
            crashed, _ = await asyncio.wait(self._loops, return_when=asyncio.FIRST_COMPLETED)
            crashed.pop().result()
        finally:
            self._stopping = True
            self._transmitter.stop()
            await self._wind_down()

    async def _wind_down(self) -> None:
        give_up_s = time.monotonic() + _SHUTDOWN_S
        while time.monotonic() < give_up_s:
            # Cancelled again and again, since an HTTP library can swallow a cancellation while it connects.
            if not [loop for loop in self._loops if loop.cancel()] and self._transmitter.is_off:
                break
            await asyncio.sleep(0.02)
        if not self._transmitter.is_off:
            raise RadioError(f"the radio of {self._cell} did not turn off, and may still be transmitting")
        self._loops = []

    def _failed(self, error: DensecellError, trouble: Trouble) -> float | None:
        """Log it, go off if the controller disowns the cell, and return how long the controller asks us to wait."""
        if not isinstance(error, RefusedError):
            trouble.note(error, error.__cause__)
            return None
        message = str(error) if not error.field or error.field in error.detail else f"{error.field}: {error}"
        if error.status in _NOT_WELCOME:
            self._refusals += 1  # voids the replies that are still on their way
            self._transmitter.stop()
            message += "; the radio is off"
        trouble.note(message)
        return error.retry_after_s

    # Measuring and reporting

    def _measure(self) -> Channels:
        return read_measurement(call_radio("measure", self._radio.measure), self._cell)

    def _record(self, channels: Channels) -> None:
        self._rounds.begin(channels)
        grant = self.grant if self._statistic == "scheduled" else None
        self._window.add(channels, None if grant is None else self._rounds.scheduled_user(grant))
        self._measured_s = time.monotonic()

    async def _measure_forever(self, measured: asyncio.Event, report_due: asyncio.Event) -> NoReturn:
        trouble, backoff, next_report_s = Trouble(self._cell, "measuring"), Backoff(), -math.inf
        while True:
            started_s = time.monotonic()
            try:
                self._record(await asyncio.wrap_future(workers.submit(self._measure)))
            except DensecellError as error:
                self._failed(error, trouble)
                await asyncio.sleep(min(backoff.next_pause_s(), self._measure_interval_s))
                continue
            trouble.over()
            backoff.reset()
            measured.set()
            if started_s >= next_report_s - self._measure_interval_s / 2:
                next_report_s = started_s + self._report_interval_s
                report_due.set()
            await asyncio.sleep(started_s + self._measure_interval_s - time.monotonic())

    async def _report_forever(self, due: asyncio.Event) -> NoReturn:
        trouble, backoff = Trouble(self._cell, "reporting"), Backoff()
        while True:
            await due.wait()
            due.clear()
            if time.monotonic() - self._measured_s > self._measure_interval_s + _STALE_AFTER_S:
                continue  # the controller dates a report by its receipt, and would take old news for new
            try:
                await self._client.report(self._network, self._cell, self._window.report())
            except DensecellError as error:
                await asyncio.sleep(backoff.next_pause_s(self._failed(error, trouble)))
                if not (isinstance(error, RefusedError) and error.status in _NOT_WORTH_REPEATING):
                    due.set()
            else:
                trouble.over()
                backoff.reset()

    # Grants

    async def _heartbeat_forever(self, applying: asyncio.Lock) -> NoReturn:
        trouble, backoff, may_wait = Trouble(self._cell, "heartbeat"), Backoff(), True
        while True:
            try:
                await self._heartbeat(applying, may_wait)
            except DensecellError as error:
                retry_after_s, lease = self._failed(error, trouble), self._transmitter.lease
                may_wait = False
                await asyncio.sleep(backoff.next_pause_s(retry_after_s, lease.remaining_s if lease else math.inf))
            else:
                may_wait = True
                trouble.over()
                backoff.reset()

    async def _ask(self, wait_s: float, current: Lease | None) -> Lease:
        # While a lease is live, give up on a request that hangs in time to try another.
        patience_s = None if current is None else wait_s + max((current.remaining_s - wait_s) / 2, _MIN_PATIENCE_S)
        sent_s = time.monotonic()
        try:
            async with asyncio.timeout(patience_s):
                grant = await self._client.heartbeat(self._network, self._cell, self._applied_grant, wait_s)
        except TimeoutError:
            raise UnreachableError("no answer in time") from None
        if not len(grant.uplink_dbm) == len(grant.downlink_dbm) == len(grant.interference_dbm):
            raise UnreachableError("ignored a grant whose lists differ in length")
        return Lease(grant, sent_s)

    async def _heartbeat(self, applying: asyncio.Lock, may_wait: bool) -> None:
        current, acknowledged, refusals, wait_s = self._transmitter.lease, self._applied_grant, self._refusals, 0.0
        if current is not None and may_wait:
            wait_s = max(0.0, min(current.grant.lease_s / 3, current.remaining_s / 2, _MAX_WAIT_S))
        lease = await self._ask(wait_s, current)
        async with applying:
            if refusals != self._refusals:
                raise UnreachableError("ignored a grant that was asked for before the cell was refused")
            if acknowledged is not None and lease.grant.grant < acknowledged:
                raise UnreachableError("ignored a grant older than the one applied")
            if not lease.remaining_s > 0:
                raise UnreachableError("ignored a grant that arrived after its lease had ended")
            await self._apply(lease)
            self._applied_grant = lease.grant.grant
        if lease.grant.grant == acknowledged:
            await asyncio.sleep(lease.sent_s + min(wait_s, _MIN_RENEWAL_S) - time.monotonic())
        else:
            log.debug("%s: applied grant %d of plan %s", self._cell, lease.grant.grant, lease.grant.plan_version)
        if current is None:
            log.info("%s: running on grant %d", self._cell, lease.grant.grant)

    async def _reschedule_forever(self, measured: asyncio.Event, applying: asyncio.Lock) -> NoReturn:
        trouble = Trouble(self._cell, "applying")
        while True:
            await measured.wait()
            async with applying:
                measured.clear()
                if (lease := self._transmitter.lease) is None:
                    continue
                try:
                    await self._apply(lease)
                    trouble.over()
                except RadioError as error:
                    self._failed(error, trouble)

    async def _apply(self, lease: Lease) -> None:
        if self._stopping:
            raise asyncio.CancelledError
        if self._rounds.fits(lease.grant):
            self._band_trouble.over()
        else:
            subchannels = len(lease.grant.downlink_dbm)
            self._band_trouble.note(f"the radio does not measure the network's {subchannels} subchannels; staying idle")
        await self._transmitter.apply(lease, self._rounds.schedule(lease.grant, lease.deadline_s))
