"""Measuring the channels, and reporting them."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Literal, NoReturn

import numpy as np

from densecell_client.agent.clock import now_s
from densecell_client.agent.demand import Demand
from densecell_client.agent.station import Interruption, Station, is_conflict
from densecell_client.agent.statistics import Window
from densecell_client.agent.threads import workers
from densecell_client.agent.transmitter import RadioError, call_radio
from densecell_client.agent.trouble import Backoff
from densecell_client.channels import Channels, read_measurement
from densecell_client.errors import DensecellError, RefusedError
from densecell_client.messages.requests import Report
from densecell_client.radio import Radio
from densecell_client.screening import Screen

Statistic = Literal["mean", "scheduled", "shared"]

_NOT_WORTH_REPEATING = (400, 413, 422)
_STUCK_S = 5.0  # past the time when the next measurement was due
_WITHOUT_GROUPS_S = 600.0


class Reporter:
    def __init__(
        self, station: Station, radio: Radio, window: int, statistic: Statistic, demand: Demand, user_groups: bool
    ) -> None:
        self._demand, self._groups_from_s = demand, -math.inf if user_groups else math.inf
        self._with_groups = self._always_on = False  # by the latest grant
        self._station, self._radio, self._window, self._statistic = station, radio, Window(window), statistic
        self._due = asyncio.Event()
        self._measure_now, self._retry_now = Interruption(), Interruption()
        self._had_users, self._fair = True, False
        self._screen = Screen()
        self._gaps = station.troubles.about("the measurement")

    def report_now(self) -> None:
        """After an outage, in which the controller may have dropped the cell from its plans."""
        self._retry_now.ask()
        if self._station.is_stale:
            self._measure_now.ask()
        else:
            self._due.set()

    def _measure(self) -> Channels:
        lease = self._station.transmitter.lease
        if lease and lease.grant.noise_dbm_per_hz is not None and (subchannel_hz := lease.grant.subchannel_hz or 0) > 0:
            self._screen.noise_dbm = lease.grant.noise_dbm_per_hz + 10 * math.log10(subchannel_hz)
        return read_measurement(call_radio("measure", self._radio.measure), self._station.cell, self._screen)

    def _record(self, channels: Channels) -> None:
        station = self._station
        if channels.left_out:
            whose = f" [{'; '.join(self._screen.whose)}]" if self._screen.whose else ""
            self._gaps.note("; ".join(channels.left_out), kind="readings", private=whose)
        else:
            self._gaps.over()
        if (reading_bps := channels.user_demand_bps) is not None:
            channels = replace(channels, user_demand_bps=self._demand.smoothed(channels.user_ids, reading_bps))
        station.rounds.begin(self._window.at_recent_peaks(channels))
        if self._statistic == "shared":
            if station.fair != self._fair:
                self._fair = station.fair
                self._window.forget_links()
            self._window.add_shared(channels, fair=self._fair)
        elif self._statistic == "scheduled" and (lease := station.transmitter.lease) is not None:
            self._window.add(
                channels, station.rounds.scheduled_user(lease.grant, station.booked.lowest_db(lease.start_s))
            )
        else:
            self._window.add(channels)
        station.measured_s = now_s()
        if (has_users := bool(channels.gain.any())) and not self._had_users:
            self._due.set()  # the cell has no share until the controller knows
        self._had_users = has_users
        if (lease := station.transmitter.lease) is not None:
            with_groups = lease.grant.wants_user_groups and now_s() >= self._groups_from_s
            if with_groups and not self._with_groups and channels.user_demand_bps is not None:
                self._due.set()  # the plan in force was made without them
            self._with_groups, self._always_on = with_groups, lease.grant.always_on

    async def measure_forever(self, interval_s: float, report_interval_s: float) -> NoReturn:
        station, backoff, next_report_s = self._station, Backoff(), -math.inf
        trouble, loop = station.troubles.about("measuring"), asyncio.get_running_loop()
        while True:
            started_s = time.monotonic()
            stuck = loop.call_later(
                interval_s + _STUCK_S, lambda: trouble.note("the radio's measure() has not returned", kind="radio")
            )
            try:
                try:
                    channels = await workers.call(self._measure)
                finally:
                    stuck.cancel()
            except DensecellError as error:
                station.failed(error, trouble, "radio" if isinstance(error, RadioError) else "report")
                await asyncio.sleep(min(backoff.next_pause_s(), interval_s))
                continue
            was_stale, self._measure_now.asked = station.is_stale, False
            self._record(channels)
            trouble.over()
            backoff.reset()
            station.schedule_due.set()
            if was_stale or station.has_outgrown_its_grant or started_s >= next_report_s - interval_s / 2:
                next_report_s = started_s + report_interval_s
                self._due.set()
            await self._measure_now.sleep(started_s + interval_s - time.monotonic())

    async def reschedule_forever(self) -> NoReturn:
        """Whenever one is due, and once more if a measurement is so late that users may have moved."""
        station = self._station
        while True:
            try:
                async with asyncio.timeout(station.fresh_for_s if station.rounds.guards else None):
                    await station.schedule_due.wait()
            except TimeoutError:
                pass
            station.schedule_due.clear()
            await station.reschedule()

    async def _report(self, send: Callable[[Report], Awaitable[None]]) -> None:
        station, report = self._station, self._window.report(with_groups=self._with_groups, always_on=self._always_on)
        if station.booked.sending(np.atleast_1d(report.macro_gain_db)) and station.rounds.guards:
            await station.reschedule()
        await send(report)
        was_unsure = station.booked.unsure
        station.booked.acknowledged(now_s())
        if (was_unsure and station.rounds.guards) or station.has_outgrown_its_grant:
            station.renew_now.ask()  # the grant in hand was checked at a gain that we do not know

    async def report_forever(self, send: Callable[[Report], Awaitable[None]]) -> NoReturn:
        trouble, backoff = self._station.troubles.about("reporting"), Backoff()
        while True:
            await self._due.wait()
            self._due.clear()
            if self._station.is_stale:
                continue  # the controller dates a report by its receipt, and would take old news for new
            self._retry_now.asked = False
            try:
                await self._report(send)
            except DensecellError as error:
                if self._with_groups and is_conflict(error, "neighbor_gain_db"):  # the network is at its size limit
                    self._with_groups, self._groups_from_s = False, now_s() + _WITHOUT_GROUPS_S
                status = error.status if isinstance(error, RefusedError) else None
                is_outage = status is None or status >= 500 or is_conflict(error, "agent")
                is_at_fault = status in (*_NOT_WORTH_REPEATING, 409) and not is_outage
                pause_s = backoff.next_pause_s(self._station.failed(error, trouble, "report" if is_at_fault else None))
                await (self._retry_now.sleep if is_outage else asyncio.sleep)(pause_s)
                if status not in _NOT_WORTH_REPEATING:
                    self._due.set()
            else:
                trouble.over()
                backoff.reset()
