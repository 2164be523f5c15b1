"""Claims the networks that are due, and gives each a turn with the planner. Any number of workers can share a store."""

import asyncio
import contextlib
import logging
import math
import os
import secrets
import socket
import time
from collections.abc import Callable
from pathlib import Path

from cachetools import TTLCache
from redis.exceptions import RedisError

from densecell.control.planner import SOLVER_PROCESSES, Planner, PlannerSettings
from densecell.store import turns
from densecell.store.claims import claim_turns
from densecell.store.client import Store
from densecell.store.wakeups import Events, woken

log = logging.getLogger(__name__)

_TICK_S = 1.0
_RETRY_S = 0.25


class Worker:
    def __init__(
        self,
        store: Store,
        events: Events,
        settings: PlannerSettings,
        on_ready: Callable[[], None],
        alive_file: Path | None = None,
    ) -> None:
        self._store, self._events = store, events
        self._planner = Planner(store, settings)
        self._name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._on_ready, self._alive_file = on_ready, alive_file
        self._in_hand: dict[str, asyncio.Task[None]] = {}
        self._last_epochs: TTLCache[str, str] = TTLCache(maxsize=1000, ttl=_TICK_S)
        self._able_until_s = math.inf
        self._wake = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        """Plan until `stop` is set, then finish the turns in hand.

        The loops watch events instead of being cancelled: a Redis call that times out can swallow a cancellation.
        """
        finished = asyncio.Event()
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._show_presence(finished))
                log.info("loading the solvers; the first start compiles them")
                warming, stopping = group.create_task(self._planner.warm_up()), group.create_task(stop.wait())
                stopping.add_done_callback(lambda _: self._wake.set())
                await asyncio.wait([warming, stopping], return_when=asyncio.FIRST_COMPLETED)
                if not warming.cancel():
                    self._on_ready()
                    log.info("the planner is ready")
                    await self._dispatch(stop)
                finished.set()
        finally:
            await self._planner.close()

    async def _show_presence(self, finished: asyncio.Event) -> None:
        """Once it has tried to claim turns, a worker counts only while it can."""
        while not finished.is_set():
            if time.monotonic() < self._able_until_s:
                with contextlib.suppress(RedisError, OSError):
                    await turns.announce_worker(self._store, self._name)
                    if self._alive_file:
                        self._alive_file.touch()
            await woken(finished, _TICK_S)
        with contextlib.suppress(RedisError):
            await turns.retire_worker(self._store, self._name)

    async def _dispatch(self, stop: asyncio.Event) -> None:
        self._able_until_s = time.monotonic() + 2 * _TICK_S
        while self._in_hand or not stop.is_set():
            with self._events.watch(self._wake, "due"):
                finished = [network for network, turn in self._in_hand.items() if turn.done()]
                for network in finished:
                    del self._in_hand[network]
                room = 0 if stop.is_set() else SOLVER_PROCESSES - len(self._in_hand)
                try:
                    claimed, wait_s = await claim_turns(self._store, self._name, room, self._in_hand, finished)
                    self._able_until_s = time.monotonic() + 2 * _TICK_S
                except RedisError:
                    claimed, wait_s = [], _RETRY_S
                for network, epoch in claimed:
                    self._in_hand[network] = turn = asyncio.create_task(self._take_turn(network, epoch))
                    turn.add_done_callback(lambda _: self._wake.set())
                if self._in_hand or not stop.is_set():
                    await woken(self._wake, wait_s)

    async def _take_turn(self, network: str, epoch: str) -> None:
        if self._last_epochs.get(network) == epoch:  # the last try came to nothing, and this one must not spin
            await asyncio.sleep(_RETRY_S)
        try:
            await self._planner.take_turn(network, epoch)
        except Exception:  # one network's trouble must not stop the others' plans
            log.exception("a turn failed", extra={"network": network})
        self._last_epochs[network] = epoch
