"""A process's connections to the store: each is checked when it is made, and all are dropped when they go bad."""

import asyncio
import math
import time
import weakref
from collections.abc import Sequence
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio import BlockingConnectionPool
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from densecell.store.connecting.clock import StoreClock
from densecell.store.connecting.continuity import Finding, Terms
from densecell.store.connecting.sentinels import FENCE_S, Place, Sentinels
from densecell.store.connecting.url import read_address
from densecell_client.errors import InvalidInputError

TIMEOUT_S = 8.0  # importing the largest snapshot keeps the store busy for a few seconds
CONNECTIONS = 64
_CONNECT_TIMEOUT_S = 2.0
_LATELY_S = 3.0
_MOST_CUTS = 2  # in one failover: when the old server refuses a write, and when the new one answers

Command = tuple[bytes | str | float, ...]


class _Linked:
    """Mixed into the client's class for a TCP, TLS or Unix connection."""

    _writer: asyncio.StreamWriter | None

    def __init__(self, *, link: "Link", **options: Any) -> None:
        super().__init__(**options)
        self.place: Place | None = None
        self._link = link
        self._dialling: asyncio.Timeout | None = None
        link.connections.add(self)

    async def _connect(self) -> None:
        if self._link.given_up and self in self._link.connections:
            raise OSError("the store does not answer, and this process is stopping")
        self._dialling = dialling = asyncio.timeout(None)
        try:
            async with dialling:
                if self._link.sentinels:
                    self.host, self.port = self.place = await self._link.sentinels.primary()
                await super()._connect()  # type: ignore[misc]
        except TimeoutError:
            if dialling.expired():  # as a timeout, it would pass for a silent server, and the call would be given up
                raise ConnectionAbortedError("this process has dropped its connections") from None
            raise
        finally:
            self._dialling = None
        if dialling.when() is not None:  # it got through just as it was cut
            self.cut()

    def cut(self) -> None:
        """Whoever is using it gets an error at once. A polite close would wait for the other end."""
        if self._dialling is not None and not self._dialling.expired():
            self._dialling.reschedule(0)
        if self._writer is not None:
            self._writer.transport.abort()


class Link:
    def __init__(self, url: str, continuity_source: str) -> None:
        address = read_address(url)
        self.sentinels = Sentinels(address) if address.sentinels else None
        self.terms = Terms(sentinel=self.sentinels is not None, fence_ms=round(FENCE_S * 1000))
        self.clock = StoreClock()
        self.finding: Finding | None = None
        self.answered_s = -math.inf
        self.given_up = False
        self.connections: weakref.WeakSet[_Linked] = weakref.WeakSet()
        self._continuity_source = continuity_source
        self._spare: list[Any] = []
        self._cuts = 0
        defaults: dict[str, Any] = {
            "max_connections": CONNECTIONS,
            "timeout": TIMEOUT_S,
            "socket_timeout": TIMEOUT_S,
            "socket_connect_timeout": _CONNECT_TIMEOUT_S,
            "protocol": 2,
            # Once, for a connection that died with the last server.
            "retry": Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
        }
        try:
            self.pool: Any = BlockingConnectionPool(
                connection_class=type("Connection", (_Linked, address.connection_class), {}),
                link=self,
                redis_connect_func=self._greet,
                **defaults | address.options,
            )
            self.pool.make_connection()  # connects to nothing, but tries the address's options
        except (TypeError, ValueError, exceptions.RedisError) as error:
            raise InvalidInputError(
                "has an option after '?' that the Redis client does not know", "--redis-url"
            ) from error

    def new_connection(self, checked: bool = True) -> Any:
        """Its user sets the time limits: one for each reply would be much of a report's cost."""
        options = {"socket_timeout": None, "retry": None} | ({} if checked else {"redis_connect_func": None})
        return self.pool.connection_class(**self.pool.connection_kwargs | options)

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """Send the commands down one connection, and again if it fails. A refusal stands in its reply's place."""
        packed = [hiredis.pack_command(command) for command in commands]  # type: ignore[arg-type]  # its hint allows one word
        try:
            return await self._attempt(packed)
        except exceptions.TimeoutError:
            if time.monotonic() - self.answered_s > _LATELY_S:  # it is the server that is silent, not the connection
                raise
            self.cut_all()
        except exceptions.ReadOnlyError:
            self.cut_all()
        except exceptions.ConnectionError:
            pass
        for _ in range(_MOST_CUTS):
            cuts = self._cuts
            try:
                return await self._attempt(packed, afresh=True)
            except exceptions.ConnectionError:
                if self._cuts == cuts or self.given_up:  # else another call saw the same failover, and cut ours
                    raise
        return await self._attempt(packed, afresh=True)

    async def look(self) -> Finding:
        """Check the server again now."""
        (reply,) = await self.exchange([self.terms.command(self._continuity_source, self.clock.expected_ms())])
        if isinstance(reply, Exception):
            raise reply
        return self._note(reply)

    def replicas_to_wait_for(self) -> int:
        """All that could be promoted. A majority is not enough, since the Sentinels may choose one of the others."""
        if self.finding is None:
            return 0
        promotable = self.sentinels.promotable - {self.finding.run_id} if self.sentinels else ()
        return max(self.finding.recent_replicas, len(promotable))

    def cut_all(self, but: object = None) -> None:
        self._cuts += 1
        for connection in list(self.connections):
            if connection is not but:
                connection.cut()

    async def close(self) -> None:
        self.given_up = True
        self.cut_all()
        for connection in list[Any](self.connections):
            await connection.disconnect(nowait=True)
        if self.sentinels:
            await self.sentinels.close()

    async def _attempt(self, packed: list[bytes], afresh: bool = False) -> list[Any]:
        connection = self._spare.pop() if self._spare else self.new_connection()
        replies = []
        try:
            async with asyncio.timeout(TIMEOUT_S):
                if afresh:
                    await connection.disconnect(nowait=True)
                await connection.send_packed_command(packed, check_health=False)
                for _ in packed:
                    try:
                        replies.append(await connection.read_response())
                    except exceptions.ResponseError as refusal:
                        replies.append(refusal.with_traceback(None))
                # After the replies: only then is it known that they were made in time.
                if self.sentinels and connection.place != await self.sentinels.primary():
                    raise exceptions.ReadOnlyError("the server is no longer the primary")
        except TimeoutError:
            raise exceptions.TimeoutError(f"no answer in {TIMEOUT_S:g} s") from None
        finally:
            self._spare.append(connection)  # the client closes one that failed or was cancelled in mid-reply
        for reply in replies:
            if isinstance(reply, exceptions.ReadOnlyError):
                raise reply
        return replies

    async def _greet(self, connection: Any) -> None:
        await connection.on_connect()
        await connection.send_command(
            *self.terms.command(self._continuity_source, self.clock.expected_ms()), check_health=False
        )
        try:
            self._note(await connection.read_response(), connection)
        except exceptions.ReadOnlyError:
            self.cut_all(but=connection)
            raise

    def _note(self, reply: bytes, connection: object = None) -> Finding:
        last, self.finding = self.finding, Finding.from_reply(reply)
        self.answered_s = time.monotonic()
        self.terms.seen_counter = max(self.terms.seen_counter, self.finding.counter)
        if last is not None and last.server != self.finding.server:
            self.cut_all(but=connection)  # they lead to the server that this one has replaced
        if self.finding.closed_ms:
            raise exceptions.ConnectionError("the primary has changed, and the old one may not have stopped yet")
        return self.finding
