"""Notices what no request would: the address leads to another server now, or only new connections get answers."""

import asyncio
import contextlib
import logging
import time

from redis.exceptions import RedisError

from densecell.store.connecting.pool import Link

log = logging.getLogger(__name__)

_EVERY_S = 0.5
_DIAL_TIMEOUT_S = 2.0
_OVERTAKEN = 3  # new connections that were answered while an old one was not
_SILENT_ROUNDS_WHEN_STOPPING = 4  # counted, not timed: a stall of our own is no silence of the store


class Watch:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._new, self._old = link.new_connection(), link.new_connection()
        link.connections.discard(self._new)  # so that it can still find a store that has been given up

    async def run(self) -> None:
        pinging, overtaken = asyncio.create_task(self._ping()), 0
        try:
            while True:
                await asyncio.sleep(_EVERY_S)
                if pinging.done():
                    pinging, overtaken = asyncio.create_task(self._ping()), 0
                elif overtaken >= _OVERTAKEN:
                    log.warning("the open connections to the store have gone silent, and are being replaced")
                    self._link.cut_all()
                overtaken += await self._dial()
        finally:
            pinging.cancel()
            await self._new.disconnect(nowait=True)

    async def follow_sentinels(self) -> None:
        """Asks early, so that no request has to wait for them, and frees the calls that hang on an old primary."""
        named = None
        while sentinels := self._link.sentinels:
            with contextlib.suppress(RedisError):
                await sentinels.primary(0)
            try:
                before, named = named, await sentinels.primary()
                if before not in {None, named}:
                    log.warning("the Sentinels name a new primary, %s port %d", *named)
                    self._link.cut_all()
                    self._new.cut()
            except RedisError:
                self._link.cut_all()  # this side of a cut must not answer reads either
            await asyncio.sleep(_EVERY_S)

    async def hurry_after(self, stop: asyncio.Event) -> None:
        """Once the process is stopping, calls fail at once for as long as the store is silent."""
        silent_rounds = 0
        while True:
            answered_s = self._link.answered_s
            await asyncio.sleep(_EVERY_S)
            silent_rounds = silent_rounds + 1 if self._link.answered_s == answered_s else 0
            self._link.given_up = stop.is_set() and silent_rounds >= _SILENT_ROUNDS_WHEN_STOPPING
            if self._link.given_up:
                self._link.cut_all()

    async def _ping(self) -> None:
        with contextlib.suppress(RedisError):
            await self._old.send_command("PING")
            await self._old.read_response()
            self._link.answered_s = time.monotonic()

    async def _dial(self) -> bool:
        """Making a connection checks the server, and cuts all others if it is a new one."""
        try:
            async with asyncio.timeout(_DIAL_TIMEOUT_S):
                await self._new.connect()
        except (RedisError, TimeoutError):
            return False
        finally:
            await self._new.disconnect(nowait=True)
        return True
