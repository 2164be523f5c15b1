"""Looks at every network now and then: audits its books, and logs alerts as they start and end."""

import asyncio
import contextlib
import logging

from redis.exceptions import RedisError

from densecell.control.arrivals import Arrivals
from densecell.control.status import network_status
from densecell.store import edits, ledger, networks
from densecell.store.client import Store
from densecell.store.errors import NotFoundError, ScriptError, UnavailableError
from densecell.store.status import note_alerts
from densecell.store.wakeups import woken

log = logging.getLogger(__name__)

_ROUND_S = 2.0
_BETWEEN_NETWORKS_S = 0.005
_START_UP_ROUNDS = 5  # in which a planner may still be starting
_LOGGED_CELLS = 20


async def _look(store: Store, network: str, starting: bool) -> None:
    await edits.clear_departed(store, network)
    await ledger.audit(store, network)
    status = await network_status(store, network)
    alerts = [alert for alert in status.alerts if not (starting and alert.kind == "no_planner")]
    started, ended = await note_alerts(store, network, alerts)
    for alert in started:
        details = {"network": network, "alert": alert.kind, "cells": alert.cells[:_LOGGED_CELLS]}
        named = f" Cells: {', '.join(alert.cells[:_LOGGED_CELLS])}" if alert.cells else ""
        log.warning("%s: alert %s: %s%s", network, alert.kind, alert.detail, named, extra=details)
    for kind in ended:
        log.info("%s: alert %s is over", network, kind, extra={"network": network, "alert": kind})


async def _look_forever(store: Store, stop: asyncio.Event) -> None:
    rounds = 0
    while not stop.is_set():
        try:
            for network in await networks.network_ids(store):
                with contextlib.suppress(NotFoundError, ScriptError):  # the store has logged that
                    await _look(store, network, rounds < _START_UP_ROUNDS)
                await asyncio.sleep(_BETWEEN_NETWORKS_S)
            rounds += 1
        except (RedisError, UnavailableError):  # requests and probes tell of that
            rounds = 0
        except Exception:
            log.exception("cannot look for alerts")
        await woken(stop, _ROUND_S)


async def watch(store: Store, arrivals: Arrivals, stop: asyncio.Event) -> None:
    """Runs in every API replica until `stop` is set."""
    looking = asyncio.create_task(_look_forever(store, stop))
    await arrivals.run(store, stop)
    looking.cancel()
