"""When a request can have reached this process at the earliest, by the store's clock.

A process that was frozen finds old requests in its sockets. Their senders may have given up and sent newer ones through
another replica, and an agent of the first release does not number its reports.
"""

import asyncio
import contextlib
import math
import time

from redis.exceptions import RedisError

from densecell.store.client import Store
from densecell.store.wakeups import woken

_TICK_S = 0.1
_STALL_S = 1.0
_BACKLOG_S = 1.0  # after a stall, requests may be old ones for this long
_SYNC_S = 2.0


class Arrivals:
    def __init__(self) -> None:
        self._store_ahead_s: float | None = None
        self._ticked_s = math.inf
        self._stall_s = (math.inf, -math.inf)

    def earliest_ms(self) -> int:
        """For a request that is being read now; 0 if the store's clock is not known yet."""
        if self._store_ahead_s is None:
            return 0
        now_s = self._tick()
        began_s, ended_s = self._stall_s
        return int(((began_s if now_s - ended_s < _BACKLOG_S else now_s) + self._store_ahead_s) * 1000)

    async def run(self, store: Store, stop: asyncio.Event) -> None:
        syncing = asyncio.create_task(self._follow_clock(store, stop))
        while not await woken(stop, _TICK_S):
            self._tick()
        syncing.cancel()

    def _tick(self) -> float:
        now_s = time.monotonic()
        if now_s - self._ticked_s > _STALL_S:
            self._stall_s = self._ticked_s, now_s
        self._ticked_s = now_s
        return now_s

    async def _follow_clock(self, store: Store, stop: asyncio.Event) -> None:
        while not stop.is_set():
            with contextlib.suppress(RedisError):
                asked_s = time.monotonic()
                now_ms, _ = await store.read_clock()
                if time.monotonic() - asked_s < _STALL_S:  # an error on the late side refuses no sound report
                    self._store_ahead_s = now_ms / 1000 - asked_s
            await woken(stop, _SYNC_S)
