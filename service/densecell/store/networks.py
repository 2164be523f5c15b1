"""Networks' settings, and their snapshots."""

from dataclasses import dataclass

from pydantic_core import to_json

from densecell.documents.changes import Wish, edits_between, imported_fields, put_fields
from densecell.documents.packed.inputs import Inputs
from densecell.documents.packed.report import report_size
from densecell.store.askers import OWNER, Asker
from densecell.store.client import Store
from densecell.store.edits import Reports, Stored, Write, carry_out, read_stored
from densecell.store.edits import no_network as no_network
from densecell.store.event_log import event_json
from densecell.store.keys import Part, Shared, network_key
from densecell_client.messages import Network, NetworkState
from densecell_client.messages.replies import Page


@dataclass(frozen=True)
class Load:
    """A snapshot's cells, as the store takes them."""

    configs: dict[str, bytes]
    reports: Reports


async def page_of_ids(store: Store, key: str, cursor: str | None, limit: int) -> tuple[list[str], str | None]:
    """Ids after the cursor in alphabetical order, and the next cursor."""
    found = await store.redis.zrangebylex(key, f"({cursor}" if cursor else "-", "+", 0, limit + 1)
    ids = [member.decode() for member in found[:limit]]
    return ids, ids[-1] if len(found) > limit else None


async def _write(
    store: Store, network: str, wish: Wish, asker: Asker, reports: Reports | None = None
) -> tuple[Network, bool]:
    """Returns the settings as they now are, and whether the network is new."""

    def check(stored: Stored) -> None:
        asker.check(stored.settings_etag(), "the network")

    event = ("snapshot_imported", f"imported a snapshot (cells: {len(wish.cells)})") if reports else None
    before, found = await carry_out(store, network, Write(wish, check, asker, event, reports))
    return found.settings, before.settings is None


async def put_network(store: Store, network: str, settings: Network, asker: Asker = OWNER) -> tuple[Network, bool]:
    return await _write(store, network, Wish(put_fields(settings)), asker)


async def patch_network(store: Store, network: str, fields: bytes, asker: Asker = OWNER) -> Network:
    return (await _write(store, network, Wish(fields, creates=False), asker))[0]


async def settings_json(store: Store, network: str) -> bytes:
    """With today's fields, whichever release stored them."""
    text: bytes | None = await store.redis.hget(network_key(network, Part.STATE), "settings")
    if text is None:
        raise no_network(network)
    return to_json(Network.model_validate_json(text))


async def delete_network(store: Store, network: str, asker: Asker = OWNER) -> None:
    while True:
        if (stored := await read_stored(store, network, [])).settings is None:
            raise no_network(network)
        asker.check(stored.settings_etag(), "the network")
        edits = list(edits_between(None, stored.settings, None))
        event = event_json(asker, network, "network_deleted", "deleted the network", edits=edits)
        if await store.run("delete_network", network, asker.digest, event, stored.text):
            return


async def forget_macro(store: Store, network: str, asker: Asker = OWNER) -> None:
    event = event_json(asker, network, "macro_forgotten", "dropped the macro's reports and their correction")
    await store.run("forget_macro", network, asker.digest, event)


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


def import_arguments(inputs: Inputs) -> Load:
    """Apart from `import_snapshot`, so that a large one can be prepared off the event loop."""
    rows = sum(report_size(cell.report) for cell in inputs.cells)
    reports = Reports([(cell.id, cell.report) for cell in inputs.cells], rows, inputs.macro_correction_db)
    return Load({cell.id: imported_fields(cell.config) for cell in inputs.cells}, reports)


async def import_snapshot(
    store: Store, network: str, settings: Network, load: Load, asker: Asker = OWNER
) -> tuple[Network, bool]:
    wish = Wish(put_fields(settings), load.configs, settings_path="network.", cell_path="cells[{index}].config.")
    return await _write(store, network, wish, asker, load.reports)
