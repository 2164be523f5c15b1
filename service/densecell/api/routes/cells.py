"""Cells, as the operator manages them."""

from fastapi import APIRouter, Request
from starlette.responses import Response

from densecell.api.access import digest_of, new_token
from densecell.api.bodies import read_document
from densecell.api.context import PAGE_ITEMS, CellId, Cursor, Limit, NetworkId, json_reply, services
from densecell.api.describe import errors, takes
from densecell.store import cells
from densecell_client.messages import CellConfig, CellState
from densecell_client.messages.replies import CellToken, Page

router = APIRouter(prefix="/v1/networks/{network}/cells", tags=["cells"], responses=errors(401, 404, 422, 503))


@router.get("", response_model=Page[CellState])
async def list_cells(
    request: Request, network: NetworkId, cursor: Cursor = None, limit: Limit = PAGE_ITEMS
) -> Response:
    return json_reply(await cells.list_cells(services(request).store, network, cursor, limit))


@router.put(
    "/{cell}",
    response_model=CellConfig,
    responses={201: {"model": CellConfig, "description": "The cell is new."}} | errors(409),
    openapi_extra=takes(CellConfig),
)
async def put_cell(request: Request, network: NetworkId, cell: CellId) -> Response:
    """Create a cell, or replace its config."""
    config = await read_document(request, CellConfig)
    return json_reply(config, 201 if await cells.put_cell(services(request).store, network, cell, config) else 200)


@router.get("/{cell}", response_model=CellState)
async def get_cell(request: Request, network: NetworkId, cell: CellId) -> Response:
    return json_reply(await cells.get_cell(services(request).store, network, cell))


@router.delete("/{cell}", status_code=204)
async def delete_cell(request: Request, network: NetworkId, cell: CellId) -> None:
    """Delete a cell. Its share of the macro limit stays reserved until its lease ends."""
    await cells.delete_cell(services(request).store, network, cell)


@router.post("/{cell}/token", status_code=201, response_model=CellToken)
async def create_token(request: Request, network: NetworkId, cell: CellId) -> Response:
    """Make the cell's token. It is shown once, and replaces the last one."""
    token = new_token()
    await cells.put_token(services(request).store, network, cell, digest_of(token.encode()))
    return json_reply(CellToken(token=token), 201, {"cache-control": "no-store"})
