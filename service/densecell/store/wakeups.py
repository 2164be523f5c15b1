"""One subscription per process, which wakes whatever is waiting on the store.

Topics: `grants NETWORK`, `room NETWORK`, `cell NETWORK CELL`, `due` and `answer ID`. An event is only a hint to look
again, so losing one costs time and never safety. `soon TOPIC` gives the topic a moment to come anyway, as `grants`
does with a new plan, so that its watchers are not woken twice.
"""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Coroutine, Iterator

from redis.exceptions import NoPermissionError, RedisError

from densecell.store.client import Store
from densecell.store.keys import Shared

_RECONNECT_S = 0.2
_PING_S = 5.0
_WOKEN_AT_ONCE = 8
_SOON, _SOON_S = "soon ", 0.2


async def woken(event: asyncio.Event, timeout_s: float) -> bool:
    """Wait for the event or the timeout, and say whether it was the event."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()


@contextlib.asynccontextmanager
async def in_background(work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        while not task.done():  # a read that times out at the same moment swallows the cancellation
            task.cancel()
            await asyncio.wait([task], timeout=0.1)


def _wake_in_turns(events: list[asyncio.Event]) -> None:
    """A few in each pass of the event loop: a plan wakes every cell, and other requests should not wait for all."""
    for _ in range(min(len(events), _WOKEN_AT_ONCE)):
        events.pop().set()
    if events:
        asyncio.get_running_loop().call_soon(_wake_in_turns, events)


class Events:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._watchers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._coming: dict[str, asyncio.TimerHandle] = {}
        self.draining = False

    @contextlib.contextmanager
    def watch(self, event: asyncio.Event, *topics: str) -> Iterator[None]:
        """Clear the event, and set it at the next of any of the topics. Look inside the block, then wait.

        A watch fires once. Were it to stay, each acknowledgement in a rollout would visit every held heartbeat.
        """
        event.clear()
        for topic in topics:
            self._watchers[topic].add(event)
        try:
            yield
        finally:
            for topic in topics:
                self._watchers[topic].discard(event)
                if not self._watchers[topic]:
                    del self._watchers[topic]

    def drain(self) -> None:
        """The process is stopping: nobody should wait any longer than they must."""
        self.draining = True
        self._wake_all()

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        async with in_background(self._listen()):
            yield

    def _wake_all(self) -> None:
        for watchers in self._watchers.values():
            for event in watchers:
                event.set()

    async def _listen(self) -> None:
        while True:
            try:
                await self._subscribe()
            except NoPermissionError:
                self._store.deaf = True
            except (RedisError, OSError):
                pass
            await asyncio.sleep(_RECONNECT_S)

    async def _subscribe(self) -> None:
        """Returns when the connection has gone silent."""
        async with self._store.redis.pubsub() as subscription:
            await subscription.subscribe(Shared.EVENTS)
            pinged = False
            while (message := await subscription.get_message(timeout=_PING_S)) or not pinged:
                if pinged := message is None:
                    await subscription.ping()  # or a dead link would look like a quiet one
                elif message["type"] == "subscribe":
                    self._store.deaf = False
                    self._wake_all()  # anything may have happened while we were away
                elif message["type"] == "message":
                    self._announce(message["data"].decode())

    def _announce(self, topic: str) -> None:
        if topic.startswith(_SOON):
            if (topic := topic.removeprefix(_SOON)) not in self._coming:
                self._coming[topic] = asyncio.get_running_loop().call_later(_SOON_S, self._announce, topic)
            return
        if coming := self._coming.pop(topic, None):
            coming.cancel()
        _wake_in_turns(list(self._watchers.pop(topic, ())))
