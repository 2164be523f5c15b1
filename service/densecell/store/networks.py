"""Networks' settings, and their snapshots."""

import hashlib
import json

from densecell.documents.packed import Inputs
from densecell.store.connection import Store
from densecell.store.errors import NotFoundError
from densecell.store.keys import Part, Shared, network_key
from densecell.store.ledger import audit
from densecell_client.messages import Network, NetworkState
from densecell_client.messages.replies import Page


def no_network(network: str) -> NotFoundError:
    return NotFoundError(f"there is no network '{network}'")


def etag(settings_json: bytes) -> str:
    """SHA-1, because that is the hash that the scripts can check If-Match with."""
    return f'"{hashlib.sha1(settings_json, usedforsecurity=False).hexdigest()}"'


async def page_of_ids(store: Store, key: str, cursor: str | None, limit: int) -> tuple[list[str], str | None]:
    """Ids after the cursor in alphabetical order, and the next cursor."""
    found = await store.redis.zrangebylex(key, f"({cursor}" if cursor else "-", "+", 0, limit + 1)
    ids = [member.decode() for member in found[:limit]]
    return ids, ids[-1] if len(found) > limit else None


async def put_network(store: Store, network: str, settings: Network, if_match: str = "") -> bool:
    """Returns whether the network is new."""
    return bool(await store.run("put_network", network, settings.model_dump_json(), if_match))


async def settings_json(store: Store, network: str) -> bytes:
    text: bytes | None = await store.redis.hget(network_key(network, Part.STATE), "settings")
    if text is None:
        raise no_network(network)
    return text


async def delete_network(store: Store, network: str, if_match: str = "") -> None:
    await store.run("delete_network", network, if_match)


async def network_ids(store: Store) -> list[str]:
    return [member.decode() for member in await store.redis.zrange(Shared.NETWORKS, 0, -1)]


async def list_networks(store: Store, cursor: str | None, limit: int) -> Page[NetworkState]:
    ids, next_cursor = await page_of_ids(store, Shared.NETWORKS, cursor, limit)
    pipeline = store.redis.pipeline(transaction=False)
    for network in ids:
        pipeline.hget(network_key(network, Part.STATE), "settings")
    items = [
        NetworkState(id=network, **dict(Network.model_validate_json(text)))
        for network, text in zip(ids, await pipeline.execute(), strict=True)
        if text is not None
    ]
    return Page(items=items, next_cursor=next_cursor)


def import_arguments(inputs: Inputs) -> list[bytes | str]:
    """Apart from `import_snapshot`, so that a large one can be prepared off the event loop."""
    cells = (part for cell in inputs.cells for part in (cell.id, cell.config.model_dump_json(), cell.report))
    return [json.dumps(inputs.macro_correction_db), *cells]


async def import_snapshot(
    store: Store, network: str, settings: Network, cell_arguments: list[bytes | str], if_match: str = ""
) -> bool:
    """All or nothing. Returns whether the network is new."""
    created = await store.run("import_snapshot", network, settings.model_dump_json(), if_match, *cell_arguments)
    await audit(store, network)
    return bool(created)
