"""Answering a heartbeat: at once if there is a different grant, else when there is one or the wait is over."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from densecell.store import ledger
from densecell.store.connection import Store
from densecell.store.events import Events, woken
from densecell_client.messages import Grant
from densecell_client.messages.requests import Heartbeat

# During a rollout every acknowledgement frees a little room. Waiting briefly for all of it spares each cell a string
# of slightly larger grants, and spares the store a look per cell per acknowledgement.
_WAIT_FOR_FULL_RAISE_S = 1.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 0.8


async def answer_heartbeat(
    store: Store,
    events: Events,
    network: str,
    cell: str,
    digest: str,
    heartbeat: Heartbeat,
    hung_up: Callable[[], Awaitable[bool]],
) -> Grant | None:
    """None if the cell hung up while it waited: a lease for it would only delay the others."""
    started_s, wait_s, pause_s = time.monotonic(), heartbeat.wait_s, _FIRST_PAUSE_S
    news, room = asyncio.Event(), asyncio.Event()
    topics = (f"grants {network}", f"cell {network} {cell}")
    with events.watch(news, *topics), events.watch(room, f"room {network}", *topics):
        while True:
            news.clear()
            room.clear()
            waited_s = time.monotonic() - started_s
            patience: ledger.Patience = "settled" if waited_s < _WAIT_FOR_FULL_RAISE_S else "change"
            if waited_s >= wait_s or events.draining:
                patience = "none"
            reply = await ledger.heartbeat(store, network, cell, digest, heartbeat.applied_grant, patience)
            if isinstance(reply, Grant):
                return reply

            wait_s = min(wait_s, reply.lease_s / 3)
            left_s = started_s + wait_s - time.monotonic()
            if not reply.wants_room:
                await woken(news, left_s)
            elif not await woken(news, min(pause_s, left_s)):
                look_again_s = min(left_s, reply.look_again_s)
                if patience == "settled":
                    look_again_s = min(look_again_s, _WAIT_FOR_FULL_RAISE_S - waited_s)
                await woken(room, look_again_s - pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            if await hung_up():
                return None
