"""Networks' settings, and their snapshots."""

import hashlib
import math
from dataclasses import dataclass

from densecell.documents.packed import CellInput, Inputs
from densecell.store.connection import Store
from densecell.store.errors import NotFoundError
from densecell.store.keys import Part, Shared, network_key
from densecell.store.ledger import pack_macro_gain
from densecell_client.messages import CellConfig, Network, NetworkState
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
    subchannels = inputs.network.subchannels
    return [
        part
        for cell in inputs.cells
        for part in (cell.id, cell.config.model_dump_json(), cell.report, pack_macro_gain(cell.report, subchannels))
    ]


async def import_snapshot(
    store: Store, network: str, settings: Network, cell_arguments: list[bytes | str], if_match: str = ""
) -> bool:
    """All or nothing. Returns whether the network is new."""
    return bool(await store.run("import_snapshot", network, settings.model_dump_json(), if_match, *cell_arguments))


@dataclass(frozen=True)
class Reading:
    """A network at one instant, still as the store has it: cheap to get, and to hand to another process."""

    now_ms: int
    settings: Network
    revision: str
    changes: str
    version: int
    placed: int  # cells that the latest plan still has a place for
    configs: dict[bytes, bytes]
    reports: dict[bytes, bytes]
    fresh: list[bytes]
    next_stale_ms: int | None

    def inputs(self) -> Inputs:
        """The cells with a fresh report, by id."""
        cells = [
            CellInput(cell.decode(), CellConfig.model_validate_json(self.configs[cell]), self.reports[cell])
            for cell in sorted(self.fresh)
        ]
        return Inputs(self.settings, cells)


async def read_network(store: Store, network: str) -> Reading:
    pipeline = store.redis.pipeline(transaction=True)
    pipeline.time()
    pipeline.hmget(network_key(network, Part.STATE), "settings", "revision", "changes", "version")
    pipeline.hgetall(network_key(network, Part.CONFIGS))
    pipeline.hgetall(network_key(network, Part.REPORTS))
    pipeline.zrange(network_key(network, Part.REPORTED), 0, -1, withscores=True)
    pipeline.hlen(network_key(network, Part.TARGETS))
    (seconds, microseconds), state, configs, reports, reported, placed = await pipeline.execute()
    text, revision, changes, version = state
    if text is None:
        raise no_network(network)
    settings = Network.model_validate_json(text)
    now_ms, ttl_ms = seconds * 1000 + microseconds // 1000, settings.report_ttl_s * 1000
    fresh = [(cell, at_ms) for cell, at_ms in reported if at_ms and now_ms - at_ms <= ttl_ms]
    return Reading(
        now_ms=now_ms,
        settings=settings,
        revision=revision.decode(),
        changes=changes.decode(),
        version=int(version),
        placed=placed,
        configs=configs,
        reports=reports,
        fresh=[cell for cell, _ in fresh],
        next_stale_ms=math.floor(fresh[0][1] + ttl_ms) + 1 if fresh else None,
    )
