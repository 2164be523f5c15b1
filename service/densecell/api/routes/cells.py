"""Cells, as the operator manages them."""

from fastapi import APIRouter, Request
from starlette.responses import Response

from densecell.api.bodies import read_document
from densecell.api.context import (
    PAGE_ITEMS,
    AskingIf,
    CellId,
    Cursor,
    Limit,
    NetworkId,
    json_reply,
    services,
    tagged_reply,
)
from densecell.api.describe import CONDITIONAL_GET, errors, takes
from densecell.documents.changes import CellChanges
from densecell.store import cells
from densecell_client.messages import CellConfig, CellState
from densecell_client.messages.replies import Page

router = APIRouter(prefix="/v1/networks/{network}/cells", tags=["cells"], responses=errors(401, 404, 422, 503))


@router.get("", response_model=Page[CellState])
async def list_cells(
    request: Request, network: NetworkId, cursor: Cursor = None, limit: Limit = PAGE_ITEMS
) -> Response:
    return json_reply(await cells.list_cells(services(request).store, network, cursor, limit))


@router.put(
    "/{cell}",
    response_model=CellConfig,
    responses={201: {"model": CellConfig, "description": "The cell is new."}} | errors(409, 412, 429),
    openapi_extra=takes(CellConfig),
)
async def put_cell(request: Request, network: NetworkId, cell: CellId, asker: AskingIf) -> Response:
    """Create a cell, or replace its config.

    Fields left out take their defaults, but `enabled` and the limits of its radio keep their stored values.
    """
    given = await read_document(request, CellConfig)
    config, created = await cells.put_cell(services(request).store, network, cell, given, asker)
    return json_reply(config, 201 if created else 200, {"etag": cells.config_etag(config)})


@router.patch("/{cell}", response_model=CellConfig, responses=errors(409, 412, 429), openapi_extra=takes(CellChanges))
async def patch_cell(request: Request, network: NetworkId, cell: CellId, asker: AskingIf) -> Response:
    """Change the given fields of its config, and no others."""
    changes = (await read_document(request, CellChanges)).model_dump_json(exclude_unset=True)
    config = await cells.patch_cell(services(request).store, network, cell, changes.encode(), asker)
    return json_reply(config, 200, {"etag": cells.config_etag(config)})


@router.get("/{cell}", response_model=CellState, responses=CONDITIONAL_GET)
async def get_cell(request: Request, network: NetworkId, cell: CellId, asker: AskingIf) -> Response:
    """Its config and its state. The ETag is that of the config alone."""
    state = await cells.get_cell(services(request).store, network, cell)
    return tagged_reply(asker, state, cells.config_etag(state), "the cell")


@router.delete("/{cell}", status_code=204, responses=errors(412, 429))
async def delete_cell(request: Request, network: NetworkId, cell: CellId, asker: AskingIf) -> None:
    """Delete a cell. Its share of the macro limit stays reserved until its lease ends."""
    await cells.delete_cell(services(request).store, network, cell, asker)
