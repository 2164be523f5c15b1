"""What lets a write of a whole network get through: its data goes ahead in batches, and other edits can be held."""

import asyncio
import contextlib
import secrets
from collections.abc import Iterable
from typing import Any

from redis.exceptions import RedisError

from densecell.store.client import Store
from densecell.store.keys import Shared
from densecell.store.publication import batches

_HOLD_MS = 5000  # so long, at most, do edits wait for a writer that has died
_RENEW_S = 1.0


class LargeWrite:
    """As a context, it leaves nothing behind, however the write ends."""

    def __init__(self, store: Store, network: str) -> None:
        self.id = secrets.token_hex(12)
        self._store, self._network = store, network
        self._staged: set[str] = set()
        self._holding: asyncio.Task[None] | None = None

    async def __aenter__(self) -> "LargeWrite":
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._holding:
            self._holding.cancel()
        with contextlib.suppress(RedisError):  # then both run out by themselves
            if self._holding:
                await self._store.run("hold_edits", self._network, self.id, 0)
            if self._staged:
                await self._store.redis.unlink(*self._staged)

    async def stage(self, part: str, fields: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        """Fills a hash that nobody reads, a few megabytes at a time, in place of an earlier one for this part."""
        key, count = f"{Shared.STAGED}{self.id}:{part}", 0
        if key in self._staged:
            await self._store.redis.unlink(key)
        self._staged.add(key)
        for batch in batches(list(fields)):
            await self._store.run("stage", self._network, key, *batch)
            count += len(batch) // 2
        return {"key": key, "count": count}

    async def hold_other_edits(self) -> bool:
        """False if they are held for another write."""
        is_ours = bool(await self._store.run("hold_edits", self._network, self.id, _HOLD_MS))
        if is_ours and not self._holding:
            self._holding = asyncio.create_task(self._renew())
        return is_ours

    async def _renew(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_S)
            with contextlib.suppress(RedisError):
                await self.hold_other_edits()
