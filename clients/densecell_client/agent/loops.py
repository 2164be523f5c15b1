"""One small base station: measure, report, heartbeat, schedule, apply."""

import asyncio
import contextlib
import contextvars
import math
import re
import time
from collections.abc import Callable, Sequence
from typing import NoReturn, get_args

from densecell_client.agent.demand import Demand
from densecell_client.agent.heartbeats import Heartbeats
from densecell_client.agent.reporter import Reporter
from densecell_client.agent.reporter import Statistic as Statistic
from densecell_client.agent.station import Station
from densecell_client.agent.transmitter import RadioError, Transmitter
from densecell_client.agent.trouble import Troubles
from densecell_client.cell_calls import AgentRun, agent_run
from densecell_client.client import Client
from densecell_client.errors import DensecellError, InvalidInputError
from densecell_client.messages.fields import ID_PATTERN
from densecell_client.messages.replies import Grant
from densecell_client.radio import Radio
from densecell_client.scheduling.rounds import Rounds

DEFAULT_REPORT_INTERVAL_S = 10.0
DEFAULT_WINDOW = 4
_MAX_WINDOW = 1000
_SHUTDOWN_S = 5.0
_LEAVING_S = 1.0


async def _cancel(tasks: Sequence[asyncio.Task[object]], is_done: Callable[[], bool] = lambda: True) -> None:
    give_up_s = time.monotonic() + _SHUTDOWN_S
    # Again and again, since an HTTP library can swallow a cancellation while it connects.
    while ([task for task in tasks if task.cancel()] or not is_done()) and time.monotonic() < give_up_s:
        await asyncio.sleep(0.02)


def _from_any_thread(callback: Callable[[], None]) -> Callable[[], None]:
    loop = asyncio.get_running_loop()

    def call() -> None:
        with contextlib.suppress(RuntimeError):  # a radio that is slow to turn off can outlast the loop
            loop.call_soon_threadsafe(callback)

    return call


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
        raise InvalidInputError(f"must be 'mean', 'scheduled' or 'shared', not {statistic!r}", "statistic")


class Agent:
    """Runs one cell's radio under a controller. Many can share an event loop.

    Args:
        client: Holds the cell's token. The caller closes it.
        report_interval_s: Time between reports.
        measure_interval_s: Time between measurements, each of which schedules the users anew. By default one a report.
        window: How many of the latest measurements a report averages.
        statistic: The gain to report on a subchannel: the `mean` of the users, or that of the user `scheduled` there.
            `shared` is for a radio that picks users itself: it gets the grant's powers, and no users.
        user_groups: Whether reports may describe the users, in groups with no ids, for a solver that reads them.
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
        user_groups: bool = True,
    ) -> None:
        measure_interval_s = report_interval_s if measure_interval_s is None else measure_interval_s
        intervals_s = {"report_interval_s": report_interval_s, "measure_interval_s": measure_interval_s}
        _check_settings({"network": network, "cell": cell}, intervals_s, window, statistic)
        if missing := [name for name in ("measure", "apply", "off") if not callable(getattr(radio, name, None))]:
            raise InvalidInputError(f"{type(radio).__name__} has no {'() or '.join(missing)}() method", "radio")
        self._client, self._network, self._cell, self._radio = client, network, cell, radio
        self._report_interval_s, self._measure_interval_s = report_interval_s, measure_interval_s
        self._window, self._statistic, self._user_groups = window, statistic, user_groups
        self._troubles = Troubles(cell)
        self._transmitter = Transmitter(radio, self._troubles)
        self._applied: Grant | None = None
        self._running = False

    @property
    def grant(self) -> Grant | None:
        """The grant that the radio runs on now; None while it is off."""
        lease = self._transmitter.lease
        return None if lease is None else lease.grant

    async def run(self) -> NoReturn:
        """Work until cancelled, outlasting every failure of the controller or the radio; then turn the radio off.

        Raises `DensecellError` if the radio is still not off five seconds after that.
        """
        if self._running:
            raise DensecellError(f"the agent of {self._cell} is already running")
        self._running = True
        run, context = AgentRun(self._network, self._cell), contextvars.copy_context()
        context.run(agent_run.set, run)
        rounds = Rounds(picks_users=self._statistic != "shared")
        station = Station(self._cell, self._transmitter, self._troubles, rounds, self._measure_interval_s)
        demand = Demand(self._measure_interval_s)
        reporter = Reporter(station, self._radio, self._window, self._statistic, demand, self._user_groups)
        heartbeats = Heartbeats(self._client, run, station, self._applied)
        self._transmitter.on_expiry = _from_any_thread(station.renew_now.ask)
        self._troubles.on_change = _from_any_thread(station.tell_any_news)
        self._transmitter.stop()  # an earlier process may have left it on
        loops = [
            asyncio.create_task(work, context=context.copy())
            for work in (
                reporter.measure_forever(self._measure_interval_s, self._report_interval_s),
                reporter.report_forever(lambda report: self._client.report(self._network, self._cell, report)),
                heartbeats.forever(reporter.report_now),
                reporter.reschedule_forever(),
            )
        ]
        try:
            crashed, _ = await asyncio.wait(loops, return_when=asyncio.FIRST_COMPLETED)
            crashed.pop().result()
        finally:
            station.stopping, self._applied = True, heartbeats.applied
            self._transmitter.stop()
            await _cancel(loops, lambda: self._transmitter.is_off)
            if not self._transmitter.is_off:
                raise RadioError(f"the radio of {self._cell} did not turn off, and may still be transmitting")
            leaving = asyncio.create_task(heartbeats.leave(), context=context)
            try:
                await asyncio.wait([leaving], timeout=_LEAVING_S)
            finally:
                self._running = False
                await _cancel([leaving])
