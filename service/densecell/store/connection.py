"""The connection to Redis, and the scripts that run there."""

import asyncio
import contextlib
import logging
import re
import time
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from densecell.store.batching import Batcher
from densecell.store.errors import (
    BusyError,
    ConflictError,
    NotFoundError,
    PreconditionError,
    TokenError,
    UnavailableError,
)
from densecell.store.keys import STORE_FORMAT, Shared
from densecell.store.scripts import script_sources
from densecell_client.errors import InvalidInputError

log = logging.getLogger(__name__)

_TIMEOUT_S = 8.0  # importing the largest snapshot keeps the store busy for a few seconds
_STARTUP_PATIENCE_S = 10.0
_CONNECTIONS = 64

_BATCHED = {"admission", "report", "heartbeat", "macro_admission", "macro_report"}  # what cells and the macro call
_REFUSAL = re.compile(r"REFUSED (\w+)\|([^|]*)\|([^|]*)\|")
_REFUSALS = {"missing": NotFoundError, "precondition": PreconditionError, "token": TokenError, "busy": BusyError}
_RAISE_FORMAT = """
local format = math.max(tonumber(redis.call('GET', KEYS[1]) or 0), tonumber(ARGV[1]))
redis.call('SET', KEYS[1], format)
return format
"""


class Store:
    """One pool of connections. The other modules of this package are typed functions over it."""

    def __init__(self, url: str) -> None:
        try:
            pool = BlockingConnectionPool.from_url(
                url,
                max_connections=_CONNECTIONS,
                timeout=_TIMEOUT_S,
                socket_timeout=_TIMEOUT_S,
                socket_connect_timeout=2.0,
                protocol=2,
                # Once, for a connection that died with the last server. No script does harm when it is repeated.
                retry=Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
            )
            pool.make_connection()  # connects to nothing, but tries the address's options
        except TypeError as error:
            raise InvalidInputError(
                "has an option after '?' that the Redis client does not know", "--redis-url"
            ) from error
        except ValueError as error:  # its text can quote the password
            raise InvalidInputError("is not a redis://, rediss:// or unix:// address", "--redis-url") from error
        self.url = url
        self.redis: Any = Redis.from_pool(pool)  # its own hints give sync and async results as one union
        self._scripts = {name: self.redis.register_script(source) for name, source in script_sources().items()}
        self._batcher = Batcher(self.redis)

    async def run(self, script: str, network: str, *arguments: bytes | str | float) -> Any:
        try:
            if script in _BATCHED:
                with contextlib.suppress(exceptions.NoScriptError):  # a restarted server; the plain call loads it
                    return await self._batcher.execute("EVALSHA", self._scripts[script].sha, 0, network, *arguments)
            return await self._scripts[script](args=(network, *arguments))
        except exceptions.ResponseError as error:
            if refusal := _REFUSAL.search(str(error)):
                kind, field, reason = refusal.groups()
                raise (ConflictError(reason, field) if kind == "conflict" else _REFUSALS[kind](reason)) from None
            raise

    async def open(self) -> None:
        """Wait for the server, and refuse data that a newer release wrote."""
        deadline_s = time.monotonic() + _STARTUP_PATIENCE_S
        while True:
            try:
                await self._check_format()
                break
            except exceptions.AuthenticationError as error:
                raise InvalidInputError(f"the store refused the credentials: {error}", "--redis-url") from error
            except exceptions.RedisError as error:
                if time.monotonic() > deadline_s and not isinstance(error, exceptions.BusyLoadingError):
                    raise UnavailableError(f"cannot use the store: {error}") from error
                await asyncio.sleep(0.05)
        await self._warn_if_forgetful()

    async def probe(self) -> None:
        """Raise unless the store takes writes."""
        await self._check_format()
        await self.redis.incr(Shared.PROBE)

    async def close(self) -> None:
        await self.redis.aclose()

    async def _check_format(self) -> None:
        found = await self.redis.get(Shared.FORMAT)
        if found is None or int(found) < STORE_FORMAT:  # the scripts read the older layout as it is
            found = await self.redis.eval(_RAISE_FORMAT, 1, Shared.FORMAT, STORE_FORMAT)
        if int(found) > STORE_FORMAT:
            raise InvalidInputError(
                f"the store has format version {int(found)}, newer than this release reads ({STORE_FORMAT}); "
                "upgrade densecell"
            )

    async def _warn_if_forgetful(self) -> None:
        needed = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
        try:
            found = await self.redis.config_get(*needed)
        except exceptions.ResponseError:  # managed servers often hide CONFIG
            return
        for name, value in needed.items():
            if found.get(name, value) != value:
                log.warning("the store can lose reservations and acknowledged writes: set %s to %s", name, value)
