"""The store as the rest of the service sees it: a Redis client, and the scripts that run there."""

import asyncio
import contextlib
import logging
import re
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.client import Pipeline

from densecell.store.connecting.batching import Batcher
from densecell.store.connecting.clock import Instant
from densecell.store.connecting.continuity import refuse_if_newer
from densecell.store.connecting.pool import CONNECTIONS, TIMEOUT_S, Command, Link
from densecell.store.connecting.rights import check_rights, refuse_a_cluster
from densecell.store.errors import (
    BusyError,
    ConflictError,
    NotFoundError,
    PreconditionError,
    ScriptError,
    TokenError,
    UnavailableError,
)
from densecell.store.keys import Shared
from densecell.store.scripts import RESULT_PREFIX, Script, script_sources
from densecell_client.errors import InvalidInputError

log = logging.getLogger(__name__)

_STARTUP_PATIENCE_S = 10.0
_REPLICA_PATIENCE_MS = 3000

_REFUSAL = re.compile(r"REFUSED (\w+)\|([^|]*)\|([^|]*)\|")
# Redis also reports these as a script's errors, since it was the script's command that it turned down.
_SERVER_SAID_NO = re.compile(
    r"\b(OOM|MISCONF|READONLY|NOREPLICAS|MASTERDOWN|NOPERM|ACL|BUSY)\b|can't (run|access)|killed"
)
_TIME_OF_SENDING = "time of sending"  # filled in once the command has left its queue
_REFUSALS = {"missing": NotFoundError, "precondition": PreconditionError, "token": TokenError, "busy": BusyError}


class _Reads(Pipeline):
    async def execute(self, raise_on_error: bool = True) -> list[Any]:
        commands = list(self.command_stack)
        try:
            return await super().execute(raise_on_error)
        except exceptions.OutOfMemoryError:  # a full server refuses any MULTI, but also the writes that it keeps out
            self.command_stack, self.is_transaction = commands, False
            return await super().execute(raise_on_error)


class Store:
    """The other modules of this package are typed functions over it."""

    def __init__(self, url: str, after_scripts: Callable[[], None] | None = None) -> None:
        """`after_scripts` is called once scripts have run, before anyone learns their results."""
        self._scripts = {name: Script.of(source) for name, source in script_sources().items()}
        self.link = Link(url, self._scripts["continuity"].source)
        self.redis: Any = Redis.from_pool(self.link.pool)  # its own hints give sync and async results as one union
        self.deaf = False  # the server refuses our subscription
        self._after_scripts = after_scripts
        self._batcher = Batcher(self._exchange)
        self._unbatched = asyncio.Semaphore(CONNECTIONS)

    async def run(self, script: str, network: str, *arguments: bytes | str | float) -> Any:
        found = self._scripts[script]
        keys = (1, RESULT_PREFIX + secrets.token_hex(12)) if found.runs_once else (0,)
        send = self._batcher.submit if found.kind == "cell" else self._write if found.kind == "write" else self._send

        async def attempt(expected_ms: str) -> Any:
            reply = await send(("EVALSHA", found.sha, *keys, network, *arguments, expected_ms))
            if isinstance(reply, exceptions.NoScriptError):  # a restarted server
                reply = await send(("EVAL", found.source, *keys, network, *arguments, expected_ms))
            return reply

        reply = await attempt(_TIME_OF_SENDING)
        if isinstance(reply, Exception) and "REFUSED clock|" in str(reply):
            await self.read_clock()
            reply = await attempt("")  # the clock is right now, so this one may be as slow as it likes
        if not isinstance(reply, Exception):
            return reply
        if refusal := _REFUSAL.search(str(reply)):
            kind, field, reason = refusal.groups()
            raise ConflictError(reason, field) if kind == "conflict" else _REFUSALS[kind](reason)
        if (
            type(reply) is exceptions.ResponseError
            and "script" in str(reply)
            and not _SERVER_SAID_NO.search(str(reply))
        ):
            log.error("a bug in densecell: the store's script %s failed: %s", script, reply, extra={"network": network})
            raise ScriptError(f"the script {script} failed: {reply}")
        raise reply

    def reads(self) -> Any:
        """A pipeline whose reads are of one instant."""
        return _Reads(self.link.pool, self.redis.response_callbacks, transaction=True, shard_hint=None)

    async def read_clock(self) -> Instant:
        """The time that scripts go by. Calling it now and then keeps this process able to notice a step."""
        return await self.link.clock.read(lambda has_stepped: self.run("clock", "", has_stepped))

    async def open(self) -> None:
        """Wait for the server. Refuse a cluster, a user that lacks rights, and data that a newer release wrote."""
        deadline_s = time.monotonic() + _STARTUP_PATIENCE_S
        while True:
            try:
                await self._check_rights()
                await self.link.look()
                return await self._learn_fence()
            except exceptions.RedisError as error:
                refuse_if_newer(error)
                if isinstance(cause := error.__cause__ or error, exceptions.AuthenticationError):
                    raise InvalidInputError(f"the store refused the credentials: {cause}", "--redis-url") from error
                if time.monotonic() > deadline_s and not isinstance(error, exceptions.BusyLoadingError):
                    raise UnavailableError(f"cannot use the store: {error}") from error
                await asyncio.sleep(0.05)

    async def probe(self) -> None:
        """Raise unless the store takes writes."""
        try:
            await self.link.look()
        except exceptions.ResponseError as error:
            refuse_if_newer(error)
            raise
        await self.redis.incr(Shared.PROBE)

    async def close(self) -> None:
        await self.link.close()
        await self.redis.aclose()

    async def _exchange(self, commands: list[Command]) -> list[Any]:
        expected_ms = self.link.clock.expected_ms() or ""
        timed = [(*command[:-1], expected_ms) if command[-1] is _TIME_OF_SENDING else command for command in commands]
        replies = await self.link.exchange(timed)
        if self._after_scripts:
            self._after_scripts()
        return replies

    async def _send(self, command: Command) -> Any:
        async with self._turn():
            return (await self._exchange([command]))[0]

    async def _write(self, command: Command) -> Any:
        """An operator's change is acknowledged only once it would outlast a failover to any replica."""
        async with self._turn():
            server, needed = (await self.link.look()).server, self.link.replicas_to_wait_for()
            while True:
                wait: list[Command] = [("WAIT", needed, _REPLICA_PATIENCE_MS)] if needed else []
                reply, *counts = await self._exchange([command, *wait])
                assert self.link.finding is not None
                if server == self.link.finding.server:
                    break
                # The count was another server's. The script does not run twice on this one.
                server, needed = self.link.finding.server, self.link.replicas_to_wait_for()
        if not isinstance(reply, Exception) and any(isinstance(count, Exception) or count < needed for count in counts):
            raise UnavailableError(
                "the change was made, but a replica of the store has not confirmed it, so a failover could undo it; "
                "send it again until it is acknowledged"
            )
        return reply

    @contextlib.asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await self._unbatched.acquire()
        except TimeoutError:
            raise exceptions.TimeoutError("every connection to the store is in use") from None
        try:
            yield
        finally:
            self._unbatched.release()

    async def _check_rights(self) -> None:
        connection = self.link.new_connection(checked=False)  # that check needs rights of its own
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await refuse_a_cluster(connection)
                sources = [script.source for script in self._scripts.values()]
                await check_rights(connection, self._scripts["missing_rights"].source, sources)
        except TimeoutError:
            raise exceptions.TimeoutError("it does not answer") from None
        finally:
            await connection.disconnect(nowait=True)

    async def _learn_fence(self) -> None:
        """Without Sentinels, a primary that is cut off stops only when it misses its replicas."""
        with contextlib.suppress(exceptions.ResponseError):  # managed servers often hide CONFIG
            found = await self.redis.config_get("min-replicas-*")
            if not self.link.sentinels and int(found.get("min-replicas-to-write", 0)):
                self.link.terms.fence_ms += 1000 * int(found["min-replicas-max-lag"])
