"""Tokens: named ones, cells' and the macro's. Each is shown once, when it is made."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Request
from pydantic import BaseModel
from starlette.responses import Response

from densecell.api.access import NAMED_PREFIX, digest_of, new_token
from densecell.api.bodies import read_document
from densecell.api.context import PAGE_ITEMS, Asking, CellId, Cursor, Limit, NetworkId, json_reply, services
from densecell.api.describe import errors, takes
from densecell.documents.sizes import Limits
from densecell.store import tokens
from densecell_client.messages.fields import ID_PATTERN, MAX_CELLS
from densecell_client.messages.operations import (
    CellTokens,
    CellTokensRequest,
    Identity,
    NamedToken,
    NewToken,
    TokenHolders,
    TokenRequest,
)
from densecell_client.messages.replies import CellToken, Page

router = APIRouter(prefix="/v1", tags=["tokens"], responses=errors(401, 404, 422, 503))

_Name = Annotated[str, Path(pattern=ID_PATTERN, examples=["wall-display"])]
_LIST_OF_CELLS = Limits("the list of cells", 4 << 20, 10, 10, 10, 2 * MAX_CELLS, f"it may name {MAX_CELLS} cells")


def _shown_once(document: BaseModel) -> Response:
    return json_reply(document, 201, {"cache-control": "no-store"})


def _tokens_and_digests(cells: list[str]) -> tuple[dict[str, str], dict[str, str]]:
    made = {cell: new_token() for cell in cells}
    return made, {cell: digest_of(token.encode()) for cell, token in made.items()}


@router.get("/whoami", response_model=Identity)
async def whoami(asker: Asking) -> Response:
    """The name and the role of the token that asks."""
    return json_reply(Identity(name=asker.name, role=asker.role))


@router.post(
    "/tokens", status_code=201, response_model=NewToken, responses=errors(409), openapi_extra=takes(TokenRequest)
)
async def create_named_token(request: Request, asker: Asking) -> Response:
    """Make a token for a viewer or an operator."""
    wanted, token = await read_document(request, TokenRequest), new_token(NAMED_PREFIX)
    await tokens.put_named(services(request).store, wanted, digest_of(token.encode()), asker)
    return _shown_once(NewToken(name=wanted.name, role=wanted.role, token=token))


@router.get("/tokens", response_model=Page[NamedToken])
async def list_named_tokens(request: Request, cursor: Cursor = None, limit: Limit = PAGE_ITEMS) -> Response:
    return json_reply(await tokens.list_named(services(request).store, cursor, limit))


@router.delete("/tokens/{name}", status_code=204, responses=errors(409))
async def revoke_named_token(request: Request, name: _Name, asker: Asking) -> None:
    """It stops working at once, on every replica."""
    await tokens.revoke_named(services(request).store, name, asker)


@router.get("/networks/{network}/tokens", response_model=TokenHolders)
async def list_token_holders(request: Request, network: NetworkId) -> Response:
    """Which cells have a token, and whether the macro has one."""
    return json_reply(await tokens.holders(services(request).store, network))


@router.post(
    "/networks/{network}/tokens",
    status_code=201,
    response_model=CellTokens,
    responses=errors(409),
    openapi_extra=takes(CellTokensRequest),
)
async def create_cell_tokens(request: Request, network: NetworkId, asker: Asking) -> Response:
    """Make tokens for many cells, all or nothing."""
    store, named = services(request).store, (await read_document(request, CellTokensRequest, _LIST_OF_CELLS)).cells
    without = (await tokens.holders(store, network)).cells_without
    made, digests = await asyncio.to_thread(_tokens_and_digests, without if named is None else named)
    if made:
        await tokens.put_for_cells(store, network, digests, asker, replace=named is not None)
    return _shown_once(CellTokens(tokens=made))


@router.post("/networks/{network}/cells/{cell}/token", status_code=201, response_model=CellToken)
async def create_token(request: Request, network: NetworkId, cell: CellId, asker: Asking) -> Response:
    """Make the cell's token. It replaces the last one."""
    made, digests = _tokens_and_digests([cell])
    await tokens.put_for_cells(services(request).store, network, digests, asker)
    return _shown_once(CellToken(token=made[cell]))


@router.delete("/networks/{network}/cells/{cell}/token", status_code=204)
async def revoke_token(request: Request, network: NetworkId, cell: CellId, asker: Asking) -> None:
    """The cell's agent gets no more grants, so it goes off the air when its lease ends."""
    await tokens.revoke_for_cell(services(request).store, network, cell, asker)


@router.post("/networks/{network}/macro/token", status_code=201, response_model=CellToken)
async def create_macro_token(request: Request, network: NetworkId, asker: Asking) -> Response:
    """Make the macro's token, which opens only its reports. It replaces the last one."""
    token = new_token()
    await tokens.put_for_macro(services(request).store, network, digest_of(token.encode()), asker)
    return _shown_once(CellToken(token=token))


@router.delete("/networks/{network}/macro/token", status_code=204)
async def revoke_macro_token(request: Request, network: NetworkId, asker: Asking) -> None:
    await tokens.put_for_macro(services(request).store, network, "", asker)
