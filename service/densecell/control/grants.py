"""Answering a heartbeat: at once if there is a different grant, else when there is one or the wait is over."""

import asyncio
import math
import random
import time
from collections.abc import Awaitable, Callable

from densecell.store import ledger
from densecell.store.client import Store
from densecell.store.wakeups import Events, woken
from densecell_client.messages import Grant
from densecell_client.messages.requests import Heartbeat

# During a rollout every acknowledgement frees a little room. Waiting briefly for all of it spares each cell a string
# of slightly larger grants, and spares the store a look per cell per acknowledgement.
_WAIT_FOR_FULL_RAISE_S = 1.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 0.8
_LOOKS_PER_S = 1000  # over all cells that wait for room; more would crowd out the acknowledgements that they wait for


class Heartbeats:
    def __init__(self, store: Store, events: Events) -> None:
        self._store, self._events = store, events
        self._wanting_room = 0

    async def answer(
        self, network: str, cell: str, digest: str, heartbeat: Heartbeat, hung_up: Callable[[], Awaitable[bool]]
    ) -> Grant | None:
        """None if the cell hung up while it waited: a lease for it would only delay the others."""
        started_s, wait_s, pause_s = time.monotonic(), heartbeat.wait_s, _FIRST_PAUSE_S
        news, room = asyncio.Event(), asyncio.Event()
        topics = (f"grants {network}", f"cell {network} {cell}")
        while True:
            with self._events.watch(news, *topics), self._events.watch(room, f"room {network}", *topics):
                waited_s = time.monotonic() - started_s
                patience: ledger.Patience = "settled" if waited_s < _WAIT_FOR_FULL_RAISE_S else "change"
                if waited_s >= wait_s or self._events.draining:
                    patience = "none"
                # Only for agents that know of it: to a program of the first release, a renewal is the same grant.
                held_s = math.floor(waited_s * 1000) / 1000 if heartbeat.agent else 0.0
                reply = await ledger.heartbeat(self._store, network, cell, digest, heartbeat, patience, held_s)
                if isinstance(reply, Grant):
                    return reply

                wait_s = min(wait_s, reply.lease_s / 3)
                left_s = started_s + wait_s - time.monotonic()
                if reply.wants_room:
                    look_again_s = reply.look_again_s
                    if patience == "settled":
                        look_again_s = min(look_again_s, _WAIT_FOR_FULL_RAISE_S - waited_s)
                    await self._wait_for_room(news, room, pause_s, look_again_s, left_s)
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                else:
                    await woken(news, left_s)
            if await hung_up():
                return None

    async def _wait_for_room(
        self, news: asyncio.Event, room: asyncio.Event, pause_s: float, look_again_s: float, left_s: float
    ) -> None:
        """Only news cuts the pause short."""
        self._wanting_room += 1
        try:
            pause_s = min(max(pause_s, random.uniform(0.5, 1.5) * self._wanting_room / _LOOKS_PER_S), left_s)
            if not await woken(news, pause_s):
                await woken(room, min(look_again_s, left_s) - pause_s)
        finally:
            self._wanting_room -= 1
