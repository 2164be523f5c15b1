"""Sends the commands of many requests down one connection together.

A rollout wakes every cell at once. One at a time, they would queue unfairly for the pool's connections and each pay for
its own round trip and fsync.
"""

import asyncio
from collections import deque
from typing import Any

_MAX_BATCH = 12  # small, so that the store works on one batch while we work on the replies to another
_MAX_IN_FLIGHT = 4


class Batcher:
    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._waiting: deque[tuple[tuple[object, ...], asyncio.Future[Any]]] = deque()
        self._senders: set[asyncio.Task[object] | None] = set()

    async def execute(self, *command: object) -> Any:
        reply: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._waiting.append((command, reply))
        if len(self._senders) < _MAX_IN_FLIGHT:
            self._senders.add(asyncio.create_task(self._send_all()))
        result = await reply
        if isinstance(result, Exception):
            raise result
        return result

    async def _send_all(self) -> None:
        try:
            while self._waiting:
                await self._send_batch()
        finally:
            self._senders.discard(asyncio.current_task())

    async def _send_batch(self) -> None:
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _MAX_BATCH))]
        pipeline = self._redis.pipeline(transaction=False)
        for command, _ in batch:
            pipeline.execute_command(*command)
        try:
            results = await pipeline.execute(raise_on_error=False)
        except Exception as error:
            batch += self._waiting  # or each batch behind this one would wait out its own timeout
            self._waiting.clear()
            results = [type(error)(*error.args) for _ in batch]  # one each, since raising adds to its traceback
        for (_, reply), result in zip(batch, results, strict=True):
            if not reply.cancelled():
                reply.set_result(result)
