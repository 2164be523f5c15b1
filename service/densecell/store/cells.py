"""Cells' configs, tokens and reports."""

import json
from dataclasses import dataclass

from densecell.store.connection import Store
from densecell.store.errors import NotFoundError
from densecell.store.keys import Part, network_key
from densecell.store.ledger import read_grant
from densecell.store.networks import page_of_ids
from densecell_client.messages import CellConfig, CellState
from densecell_client.messages.replies import Page


async def put_cell(store: Store, network: str, cell: str, config: CellConfig) -> bool:
    """Returns whether the cell is new."""
    return bool(await store.run("put_cell", network, cell, config.model_dump_json()))


async def delete_cell(store: Store, network: str, cell: str) -> None:
    await store.run("delete_cell", network, cell)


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
    raise NotFoundError(f"there is no cell '{cell}' in network '{network}'")


async def list_cells(store: Store, network: str, cursor: str | None, limit: int) -> Page[CellState]:
    ids, next_cursor = await page_of_ids(store, network_key(network, Part.CELLS), cursor, limit)
    return Page(items=await _read_cells(store, network, ids), next_cursor=next_cursor)


async def put_token(store: Store, network: str, cell: str, digest: str) -> None:
    await store.run("put_token", network, cell, digest)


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
