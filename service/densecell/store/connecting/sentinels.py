"""Which server is the primary, by the word of a majority of the Sentinels.

A primary that is cut off does not know that it has been replaced. So a process uses a server only for FENCE_S after it
asked, and a majority named that server. Any two majorities share a Sentinel, and no Sentinel goes back to an older
choice. Hence, FENCE_S after a majority has named a new primary, no process passes on an answer from the old one.
"""

import asyncio
import contextlib
import math
import time
from collections import Counter
from typing import Any

from redis import exceptions

from densecell.store.connecting.url import Address

FENCE_S = 2.0
_TIMEOUT_S = 1.5
_DOWN_PERIODS = 10  # Sentinel promotes no replica whose link has been down for more of them

Place = tuple[str, int]


def _promotable(replicas: list[list[bytes]]) -> set[str]:
    """The run ids of those that a Sentinel would choose from, by its reply to `SENTINEL REPLICAS`."""
    return {
        replica[b"runid"].decode()
        for replica in (dict(zip(words[::2], words[1::2], strict=True)) for words in replicas)
        if replica[b"runid"]
        and b"s_down" not in replica[b"flags"]
        and int(replica.get(b"slave-priority", 1))
        and int(replica.get(b"master-link-down-time", 0)) <= _DOWN_PERIODS * int(replica[b"down-after-milliseconds"])
    }


class _Sentinel:
    def __init__(self, address: Address, options: dict[str, Any]) -> None:
        self._service, self._name = address.service, f"{options['host']}:{options['port']}"
        self._connection = address.connection_class(**options, protocol=2, socket_timeout=None)
        self._turn = asyncio.Lock()
        self.promotable: set[str] = set()

    async def vote(self) -> Place | exceptions.RedisError:
        try:
            async with asyncio.timeout(_TIMEOUT_S), self._turn:
                named = await self._ask("GET-MASTER-ADDR-BY-NAME")
                with contextlib.suppress(exceptions.ResponseError):  # without this right, the primary's count must do
                    self.promotable = _promotable(await self._ask("REPLICAS"))
        except TimeoutError:
            return exceptions.ConnectionError(f"{self._name} does not answer")
        except exceptions.AuthenticationError:
            return exceptions.AuthenticationError(f"{self._name} needs the right sentinel_password")
        except exceptions.RedisError as error:
            return exceptions.ConnectionError(f"{self._name}: {error}")
        if not named:
            return exceptions.ConnectionError(f"{self._name} watches no primary called '{self._service}'")
        return named[0].decode(), int(named[1])

    async def close(self) -> None:
        await self._connection.disconnect(nowait=True)

    async def _ask(self, question: str) -> Any:
        await self._connection.send_command("SENTINEL", question, self._service)
        return await self._connection.read_response()


class Sentinels:
    def __init__(self, address: Address) -> None:
        self._all = [_Sentinel(address, options) for options in address.sentinels]
        self._named: Place | None = None
        self._asked_s = -math.inf
        self._poll: asyncio.Task[None] | None = None
        self._votes: set[asyncio.Task[Place | exceptions.RedisError]] = set()
        self._refusal = exceptions.RedisError()
        self.silent: set[_Sentinel] = set()

    @property
    def promotable(self) -> set[str]:
        """The run ids of the replicas that any Sentinel could promote, whether or not the primary knows of them."""
        return {run_id for sentinel in self._all if sentinel not in self.silent for run_id in sentinel.promotable}

    async def primary(self, max_age_s: float = FENCE_S) -> Place:
        """As a majority named it when asked at most `max_age_s` before this call."""
        oldest_s = time.monotonic() - max_age_s
        while self._asked_s < oldest_s:
            if self._poll is None or self._poll.done():
                self._poll = asyncio.create_task(self._ask_all())
            before_s = self._asked_s
            await asyncio.shield(self._poll)
            if self._asked_s == before_s:
                raise type(self._refusal)(*self._refusal.args)
        assert self._named is not None
        return self._named

    async def close(self) -> None:
        tasks = [*self._votes, *filter(None, [self._poll])]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for sentinel in self._all:
            await sentinel.close()

    async def _vote_of(self, sentinel: _Sentinel) -> Place | exceptions.RedisError:
        vote = await sentinel.vote()
        (self.silent.add if isinstance(vote, Exception) else self.silent.discard)(sentinel)
        return vote

    async def _ask_all(self) -> None:
        asked_s, tally, errors = time.monotonic(), Counter[Place](), []
        votes = [asyncio.create_task(self._vote_of(sentinel)) for sentinel in self._all]
        self._votes = {vote for vote in self._votes if not vote.done()} | set(votes)
        for next_vote in asyncio.as_completed(votes):
            if isinstance(vote := await next_vote, Exception):
                errors.append(vote)
                continue
            tally[vote] += 1
            if 2 * tally[vote] > len(self._all):
                self._named, self._asked_s = vote, asked_s
                return
        locked_out = 2 * sum(isinstance(error, exceptions.AuthenticationError) for error in errors) >= len(self._all)
        kind = exceptions.AuthenticationError if locked_out else exceptions.ConnectionError
        reasons = "; ".join(map(str, errors)) or "they disagree"
        self._refusal = kind(f"no majority of the {len(self._all)} Sentinels names a primary: {reasons}")
