"""A planner on the job engine. Any number can share one store."""

import asyncio
import contextlib
import logging
import os
import secrets
import socket
import time
from collections.abc import Callable
from datetime import timedelta

import docket
from redis.exceptions import RedisError

from densecell.control.planner import SOLVER_PROCESSES, Planner, PlannerSettings
from densecell.store import turns
from densecell.store.connection import Store
from densecell.store.events import Events, woken
from densecell.store.keys import Shared

log = logging.getLogger(__name__)

_REDELIVERY = timedelta(seconds=6)  # a live worker renews its jobs four times as often; a dead one's go elsewhere
_TICK_S = 1.0


class Worker:
    def __init__(self, store: Store, events: Events, settings: PlannerSettings, on_ready: Callable[[], None]) -> None:
        self._store, self._events = store, events
        self._planner = Planner(store, settings)
        self._name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._on_ready = on_ready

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
                await asyncio.wait([warming, stopping], return_when=asyncio.FIRST_COMPLETED)
                if not warming.cancel():
                    await self._work(stop)
                finished.set()
        finally:
            await self._planner.close()

    async def _show_presence(self, finished: asyncio.Event) -> None:
        while not finished.is_set():
            with contextlib.suppress(RedisError):
                await turns.announce_worker(self._store, self._name)
            await woken(finished, _TICK_S)
        with contextlib.suppress(RedisError):
            await turns.retire_worker(self._store, self._name)

    async def _work(self, stop: asyncio.Event) -> None:
        async def turn(network: str, epoch: str) -> None:
            await self._planner.take_turn(network, epoch)

        async with docket.Docket(Shared.JOBS.value, self._store.url, execution_ttl=timedelta(0)) as jobs:
            jobs.register(turn)
            engine = docket.Worker(
                jobs,
                name=self._name,
                concurrency=SOLVER_PROCESSES,
                redelivery_timeout=_REDELIVERY,
                reconnection_delay=timedelta(seconds=0.5),
                scheduling_resolution=timedelta(seconds=_TICK_S),  # idle: the due set does the scheduling
                schedule_automatic_tasks=False,
            )
            async with asyncio.TaskGroup() as group, engine:  # leaving `engine` drains it
                group.create_task(engine.run_forever())
                await asyncio.sleep(0)  # it has to have started, or it would miss being told to stop
                self._on_ready()
                log.info("the planner is ready")
                await self._dispatch(jobs, stop)

    async def _dispatch(self, jobs: docket.Docket, stop: asyncio.Event) -> None:
        """Turn due networks into jobs. The engine drops a key that it already has, so none piles up."""
        wake = asyncio.Event()
        offered: dict[tuple[str, str], float] = {}
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: wake.set())
        while not stop.is_set():
            with self._events.watch(wake, "due"):
                next_due_s, now_s = _TICK_S, time.monotonic()
                with contextlib.suppress(RedisError):
                    due, next_due_s = await turns.due_turns(self._store)
                    # Offered again each tick, in case the store failed under the job.
                    offered = {turn: at_s for turn, at_s in offered.items() if now_s - at_s < _TICK_S}
                    for network, epoch in due:
                        if (network, epoch) not in offered:
                            await jobs.add("turn", key=f"{network}:{epoch}")(network, epoch)
                            offered[network, epoch] = now_s
                await woken(wake, min(next_due_s + 0.001, _TICK_S))
