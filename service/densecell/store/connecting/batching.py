"""Sends the commands of many requests down one connection together.

A rollout wakes every cell at once. One at a time, they would queue unfairly for connections and each pay for its own
round trip and fsync.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from densecell.store.connecting.pool import Command

_MAX_BATCH = 12  # small, so that the store works on one batch while we work on the replies to another
_MAX_IN_FLIGHT = 4


class Batcher:
    def __init__(self, exchange: Callable[[list[Command]], Awaitable[list[Any]]]) -> None:
        self._exchange = exchange
        self._waiting: deque[tuple[Command, asyncio.Future[Any]]] = deque()
        self._senders: set[asyncio.Task[object] | None] = set()
        self._starting = 0  # senders that have yet to take their first batch

    def submit(self, command: Command) -> asyncio.Future[Any]:
        """Gives the reply, or the error in its place."""
        reply: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._waiting.append((command, reply))
        if len(self._senders) < _MAX_IN_FLIGHT and len(self._waiting) > self._starting * _MAX_BATCH:
            self._starting += 1
            self._senders.add(asyncio.create_task(self._send_all()))
        return reply

    async def _send_all(self) -> None:
        self._starting -= 1
        try:
            while self._waiting:
                await self._send_batch()
        finally:
            self._senders.discard(asyncio.current_task())

    async def _send_batch(self) -> None:
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _MAX_BATCH))]
        try:
            results = await self._exchange([command for command, _ in batch])
        except Exception as error:
            batch += self._waiting  # or each batch behind this one would wait out its own timeout
            self._waiting.clear()
            results = [type(error)(*error.args) for _ in batch]  # one each, since raising adds to its traceback
        for (_, reply), result in zip(batch, results, strict=True):
            if not reply.cancelled():
                reply.set_result(result)
