"""Asking for grants, applying them, and acknowledging them."""

import asyncio
import contextlib
import math
import random
import time
from collections.abc import Callable, Mapping
from typing import NoReturn

from densecell_client.agent.clock import now_s
from densecell_client.agent.station import Station, is_conflict
from densecell_client.agent.transmitter import Lease, RadioError
from densecell_client.agent.trouble import Backoff, log
from densecell_client.cell_calls import AgentRun
from densecell_client.client import Client
from densecell_client.errors import DensecellError, RefusedError, UnreachableError
from densecell_client.messages.fields import MAX_GRANT, MAX_SUBCHANNELS
from densecell_client.messages.replies import Grant

_MAX_WAIT_S = 25.0  # under the idle timeout of common proxies
_MIN_PATIENCE_S = 1.0  # a busy controller is not helped by cells that hang up and ask again
_MIN_RENEWAL_S = 0.25  # in case the controller does not hold a heartbeat
_RIVAL_RETRY_S = 0.8, 1.2
_OLD_CONTROLLER_S = 300.0
_MIN_POWER_DBM, _MAX_POWER_DBM = -400, 70


def _check(grant: Grant) -> None:
    """What would stop the agent further on, such as a number that no heartbeat can acknowledge."""
    if not 0 < len(grant.uplink_dbm) == len(grant.downlink_dbm) == len(grant.interference_dbm) <= MAX_SUBCHANNELS:
        raise UnreachableError("ignored a grant whose lists differ in length")
    powers_dbm = [*filter(None, grant.uplink_dbm), *filter(None, grant.downlink_dbm)]
    rest = sum(filter(None, grant.interference_dbm), grant.lease_s + grant.held_s + (grant.min_subchannel_dbm or 0))
    rest += grant.macro_room_db
    in_range = 0 <= grant.grant <= MAX_GRANT and max(powers_dbm, default=0) <= _MAX_POWER_DBM
    if not (in_range and math.isfinite(sum(powers_dbm, rest))):
        raise UnreachableError("ignored a grant with impossible numbers")


class Heartbeats:
    def __init__(self, client: Client, run: AgentRun, station: Station, applied: Grant | None) -> None:
        self.applied = applied  # outlives its lease: the promise never to go back still stands
        self._client, self._run, self._station = client, run, station
        self._may_hold_the_cell = self._had_lease = False
        self._takes_troubles_s = -math.inf  # when to try them again on a controller of an earlier release

    async def forever(self, report_now: Callable[[], None]) -> NoReturn:
        station, backoff, was_cut_off = self._station, Backoff(), False
        trouble = station.troubles.about("heartbeat")
        while True:
            try:
                if not await self._renew(report_now, was_cut_off):
                    continue
            except DensecellError as error:
                retry_after_s = None if isinstance(error, RadioError) else station.failed(error, trouble)
                lease = station.transmitter.lease
                pause_s = backoff.next_pause_s(retry_after_s, lease.remaining_s if lease else math.inf)
                was_cut_off = True
                await asyncio.sleep(random.uniform(*_RIVAL_RETRY_S) if is_conflict(error, "agent") else pause_s)
            else:
                was_cut_off = False
                trouble.over()
                backoff.reset()

    async def leave(self) -> None:
        """Call only once the radio is off: the controller gives the cell's share away at once."""
        if self._may_hold_the_cell:
            with contextlib.suppress(Exception):  # the lease runs out anyway, and the client may be closed by now
                await self._send(0.0, {"leaving": True})

    async def _send(self, wait_s: float, fields: Mapping[str, object]) -> Lease:
        run, sent_s, applied = self._run, now_s(), None if self.applied is None else self.applied.grant
        troubles = self._station.trouble_fields()
        troubles = troubles if sent_s > self._takes_troubles_s and "leaving" not in fields else {}
        run.heartbeat_fields, self._may_hold_the_cell = {**fields, **troubles}, True
        try:
            grant = await self._client.heartbeat(run.network, run.cell, applied, wait_s)
        except RefusedError as error:
            if not troubles or error.status != 422:
                raise
            self._takes_troubles_s = now_s() + _OLD_CONTROLLER_S  # telling of a trouble must not cost the lease
            return await self._send(wait_s, fields)
        _check(grant)
        return Lease(grant, min(sent_s + max(grant.held_s, 0), now_s()))

    def _applied_powers(self, applied: Grant) -> dict[str, object]:
        is_off = self._station.transmitter.is_off
        return {
            name: [None if is_off or power is None else max(power, _MIN_POWER_DBM) for power in powers_dbm]
            for name, powers_dbm in (
                ("applied_uplink_dbm", applied.uplink_dbm),
                ("applied_downlink_dbm", applied.downlink_dbm),
            )
        }

    async def _ask(self, wait_s: float, report_now: Callable[[], None]) -> Lease:
        try:
            return await self._send(wait_s, {})
        except RefusedError as error:
            self._may_hold_the_cell = not is_conflict(error, "agent")
            if self.applied is None or not is_conflict(error, "applied_downlink_dbm"):
                raise
        log.warning("%s: the controller has forgotten grant %d; telling it", self._station.cell, self.applied.grant)
        self._station.booked.rewind()
        report_now()
        return await self._send(0.0, self._applied_powers(self.applied))

    def _wait_s(self, current: Lease | None, was_cut_off: bool) -> float:
        station = self._station
        if current is None or was_cut_off or station.renew_now.asked:
            return 0.0
        if station.rounds.guards and station.booked.rose_since(current.start_s):
            return 0.0  # a fresh lease lets the schedule use the higher gain
        all_clear_s = max(station.troubles.next_end_s() - time.monotonic(), _MIN_RENEWAL_S)
        return max(0.0, min(current.grant.lease_s / 3, current.remaining_s / 2, all_clear_s, _MAX_WAIT_S))

    async def _renew(self, report_now: Callable[[], None], was_cut_off: bool) -> bool:
        """False if the heartbeat was given up for one that is not held."""
        station, acknowledged = self._station, self.applied
        current, refusals = station.transmitter.lease, station.refusals
        wait_s, sent_s = self._wait_s(current, was_cut_off), now_s()
        station.renew_now.asked = False
        # While a lease is live, give up on a request that hangs in time to try another.
        patience_s = None if current is None else wait_s + max((current.remaining_s - wait_s) / 2, _MIN_PATIENCE_S)
        try:
            async with (station.renew_now.timeout if wait_s else asyncio.timeout)(patience_s):
                lease = await self._ask(wait_s, report_now)
        except TimeoutError:
            if wait_s and station.renew_now.asked:
                return False
            raise UnreachableError("no answer in time") from None
        async with station.applying:
            if refusals != station.refusals:
                raise UnreachableError("ignored a grant that was asked for before the cell was refused")
            if acknowledged is not None and lease.grant.grant < acknowledged.grant:
                raise UnreachableError("ignored a grant older than the one applied")
            if not lease.remaining_s > 0:
                raise UnreachableError("ignored a grant that arrived after its lease had ended")
            if is_back := station.transmitter.lease is None and (self._had_lease or was_cut_off):
                station.booked.forget()
            await station.apply(lease, in_passing=not lease.grant.settled)
            self.applied, self._had_lease = lease.grant, True
        if is_back or was_cut_off:
            report_now()
        if current is None:
            log.info("%s: running on grant %d", station.cell, lease.grant.grant)
        if acknowledged is not None and lease.grant.grant == acknowledged.grant:
            await asyncio.sleep(sent_s + min(wait_s, _MIN_RENEWAL_S) - now_s())
        else:
            log.debug("%s: applied grant %d of plan %s", station.cell, lease.grant.grant, lease.grant.plan_version)
        return True
