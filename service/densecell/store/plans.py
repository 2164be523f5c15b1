"""Reading the history of published plans. They are written at the end of a planner's turn."""

from typing import Literal

from densecell.store.client import Store
from densecell.store.errors import NotFoundError
from densecell.store.keys import Part, network_key
from densecell.store.networks import no_network
from densecell.store.publication import whole_text
from densecell_client.messages import PlanSummary
from densecell_client.messages.replies import Page

Version = int | Literal["latest"]


async def _kept_versions(store: Store, network: str) -> range:
    oldest, latest = await store.redis.hmget(network_key(network, Part.STATE), "oldest", "version")
    if latest is None:
        raise no_network(network)
    return range(int(oldest), int(latest) + 1)


async def read_plan(store: Store, network: str, version: Version, part: Part) -> tuple[int, bytes]:
    """The plan's number, and its document or its packed snapshot."""
    while True:
        kept = await _kept_versions(store, network)
        if not kept:
            raise NotFoundError(f"network '{network}' has no plan yet")
        number = kept[-1] if version == "latest" else version
        if number not in kept:
            raise NotFoundError(f"there is no plan {number}; the history holds {kept[0]} to {kept[-1]}")
        stored: bytes | None = await store.redis.hget(network_key(network, part), number)
        if text := stored and await whole_text(store, network, stored):  # else a newer plan pushed it out in between
            return number, text


async def list_plans(store: Store, network: str, before: int | None, limit: int) -> Page[PlanSummary]:
    """Newest first."""
    cursor, found = await store.run("list_plans", network, before or 0, limit)
    items = [PlanSummary.model_validate_json(text) for text in found]
    return Page(items=items, next_cursor=str(cursor) if cursor else None)
