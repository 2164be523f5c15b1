"""The logs of who changed what. The script that makes a change writes its event, through lua/lib/event_log.lua."""

import asyncio
import itertools
from collections.abc import Sequence

from pydantic_core import to_json

from densecell.store.askers import Asker
from densecell.store.client import Store
from densecell.store.errors import NotFoundError
from densecell.store.keys import Part, Shared, network_key
from densecell_client.messages.operations import Edit, Event
from densecell_client.messages.replies import Page

_NAMED_CELLS = 200
_CHANGES_BYTES = 48 << 10


def event_json(
    asker: Asker, network: str | None, action: str, detail: str, cells: Sequence[str] = (), edits: Sequence[Edit] = ()
) -> bytes:
    """An `Event` without what the store adds: its id, its time and the plan's version."""
    sizes = itertools.accumulate(len(to_json(edit)) for edit in edits)
    kept = sum(1 for _ in itertools.takewhile(lambda size: size <= _CHANGES_BYTES, sizes))
    event = {"by": asker.name, "network": network, "action": action, "detail": detail, "cells": cells[:_NAMED_CELLS]}
    return to_json(event | {"changes": edits[:kept], "more_changes": len(edits) - kept})


async def _page(store: Store, logs: list[str], before: int | None, limit: int) -> Page[Event]:
    pipeline, newest = store.reads(), "+inf" if before is None else f"({before}"
    for log in logs:
        pipeline.zrange(log, newest, "-inf", desc=True, byscore=True, offset=0, num=limit + 1)
    texts = list(itertools.chain(*await pipeline.execute()))
    events = await asyncio.to_thread(lambda: [Event.model_validate_json(text) for text in texts])
    events.sort(key=lambda event: -event.id)
    return Page(items=events[:limit], next_cursor=str(events[limit - 1].id) if len(events) > limit else None)


async def service_events(store: Store, before: int | None, limit: int) -> Page[Event]:
    """Of named tokens, and of networks that were created or deleted."""
    return await _page(store, [Shared.CHANGE_LOG], before, limit)


async def network_events(store: Store, network: str, before: int | None, limit: int) -> Page[Event]:
    if await store.redis.hget(network_key(network, Part.STATE), "settings") is not None:
        logs = [network_key(network, part) for part in (Part.CHANGE_LOG, Part.ALERT_LOG)]
        return await _page(store, logs, before, limit)
    mark = b'"network":"%b","action":"network_deleted"' % network.encode()
    for text in await store.redis.zrange(Shared.CHANGE_LOG, 0, -1, desc=True):
        if mark in text:
            event = Event.model_validate_json(text)
            raise NotFoundError(f"network '{network}' was deleted by '{event.by}' at {event.at:%Y-%m-%d %H:%M:%S} UTC")
    raise NotFoundError(f"there is no network '{network}'")
