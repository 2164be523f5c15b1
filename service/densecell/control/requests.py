"""Asking the planners for a plan or a what-if, and waiting for the answer."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable

from starlette.requests import ClientDisconnect

from densecell.store import networks, turns
from densecell.store.askers import OWNER, Asker
from densecell.store.client import Store
from densecell.store.errors import UnavailableError
from densecell.store.turns import Answer
from densecell.store.wakeups import Events, woken
from densecell_client.errors import InvalidInputError
from densecell_client.messages import WhatIf

_PATIENCE_S = 240.0
_PATIENCE_WITHOUT_WORKERS_S = 3.0  # after an outage of the store, live ones need a moment to show themselves
_LOOK_S = 1.0
_HANG_UP_LOOK_S = 0.02


async def _never() -> bool:
    return False


async def _woken_for_caller(wake: asyncio.Event, hung_up: Callable[[], Awaitable[bool]]) -> bool | None:
    """Whether the event came within _LOOK_S; None if the caller left first."""
    until_s = time.monotonic() + _LOOK_S
    while not await hung_up():
        if await woken(wake, _HANG_UP_LOOK_S) or time.monotonic() > until_s:
            return wake.is_set()
    return None


async def ask_planner(
    store: Store,
    events: Events,
    network: str,
    what_if: WhatIf | None,
    expect_one: bool,
    hung_up: Callable[[], Awaitable[bool]] = _never,
    asker: Asker = OWNER,
) -> Answer:
    """With `expect_one`, a planner is on its way even if none is running now.

    The request of a caller who hangs up is dropped, unless a planner has already begun on it.
    """
    if await hung_up():
        raise ClientDisconnect
    request_id, wake = secrets.token_hex(12), asyncio.Event()
    started_s = worker_seen_s = time.monotonic()
    queued = await turns.ask(store, network, request_id, what_if, _PATIENCE_S, asker)
    while True:
        with events.watch(wake, f"answer {request_id}"):
            if answer := await turns.take_answer(store, request_id):
                break
            answered = await _woken_for_caller(wake, hung_up)
        if answered:
            continue
        if answered is None:
            await turns.withdraw(store, network, queued)
            raise ClientDisconnect
        await networks.settings_json(store, network)  # raises if the network was deleted, and the request with it
        now_s = time.monotonic()
        if expect_one or await turns.live_workers(store):
            worker_seen_s = now_s
        deserted = now_s - worker_seen_s > _PATIENCE_WITHOUT_WORKERS_S
        if deserted or now_s - started_s > _PATIENCE_S:
            await turns.withdraw(store, network, queued)
            if deserted:
                raise UnavailableError("no planner is running; start `densecell worker`")
            raise UnavailableError(f"no planner answered within {_PATIENCE_S:g} s")
    if answer.kind == "invalid":
        raise InvalidInputError(answer.body.decode(), answer.field)
    if answer.kind == "failed":
        raise UnavailableError(answer.body.decode())
    return answer
