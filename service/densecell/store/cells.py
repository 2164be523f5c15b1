"""Cells' configs, and what the controller knows of each."""

import json
from dataclasses import dataclass

from pydantic_core import to_json

from densecell.documents.changes import Wish, put_fields
from densecell.store.askers import OWNER, Asker, etag
from densecell.store.client import Store
from densecell.store.edits import Stored, Write, carry_out, no_cell
from densecell.store.keys import Part, network_key
from densecell.store.ledger import read_grant
from densecell.store.networks import page_of_ids
from densecell_client.messages import CellConfig, CellState
from densecell_client.messages.replies import Page

_CELLS_AT_ONCE = 100  # each may have a grant of 512 subchannels


def config_etag(config: CellConfig) -> str:
    """Of the config alone: a report or a grant must not fail an operator's If-Match."""
    return etag(to_json(config, include=set(CellConfig.model_fields)))


async def _write(
    store: Store, network: str, cell: str, fields: bytes | None, creates: bool, asker: Asker
) -> tuple[CellConfig, bool]:
    """Returns the config as it now is, or last was, and whether the cell is new."""

    def check(stored: Stored) -> None:
        text = stored.configs.get(cell)
        asker.check(config_etag(CellConfig.model_validate_json(text)) if text else None, "the cell")

    before, found = await carry_out(store, network, Write(Wish(None, {cell: fields}, creates=creates), check, asker))
    return CellConfig.model_validate_json((before.configs | found.configs)[cell]), bool(found.added)


async def put_cell(
    store: Store, network: str, cell: str, config: CellConfig, asker: Asker = OWNER
) -> tuple[CellConfig, bool]:
    return await _write(store, network, cell, put_fields(config), True, asker)


async def patch_cell(store: Store, network: str, cell: str, fields: bytes, asker: Asker = OWNER) -> CellConfig:
    return (await _write(store, network, cell, fields, False, asker))[0]


async def delete_cell(store: Store, network: str, cell: str, asker: Asker = OWNER) -> None:
    await _write(store, network, cell, None, False, asker)


async def _read_cells(store: Store, network: str, ids: list[str]) -> list[CellState]:
    return [
        CellState(
            id=cell.decode(),
            report_age_s=None if age_ms < 0 else age_ms / 1000,
            stale=bool(stale),
            grant=read_grant(grant) if grant else None,
            lease_remaining_s=lease_ms / 1000 if grant else None,
            **json.loads(config),
        )
        for cell, config, age_ms, stale, grant, lease_ms in await store.run("read_cells", network, *ids)
    ]


async def get_cell(store: Store, network: str, cell: str) -> CellState:
    if found := await _read_cells(store, network, [cell]):
        return found[0]
    raise no_cell(network, cell)


async def list_cells(store: Store, network: str, cursor: str | None, limit: int) -> Page[CellState]:
    ids, next_cursor = await page_of_ids(store, network_key(network, Part.CELLS), cursor, limit)
    items = []
    for start in range(0, len(ids) or 1, _CELLS_AT_ONCE):  # at least once, which finds a missing network
        items += await _read_cells(store, network, ids[start : start + _CELLS_AT_ONCE])
    return Page(items=items, next_cursor=next_cursor)


async def fresh_cells(store: Store, network: str, report_ttl_s: float) -> set[str]:
    oldest_ms = max(1, (await store.read_clock()).now_ms - report_ttl_s * 1000)
    found = await store.redis.zrange(network_key(network, Part.REPORTED), oldest_ms, "+inf", byscore=True)
    return {cell.decode() for cell in found}


@dataclass(frozen=True, slots=True)
class Admission:
    """What the API needs to know of a cell before it reads the cell's request."""

    digest: str  # '' if the cell has no token
    subchannels: int


async def admission(store: Store, network: str, cell: str) -> Admission:
    """The cell '' is the macro."""
    digest, subchannels = await (
        store.run("admission", network, cell) if cell else store.run("macro_admission", network)
    )
    return Admission(digest.decode(), subchannels)
