"""Who changed what, and when alerts started and ended."""

from fastapi import APIRouter, Request
from starlette.responses import Response

from densecell.api.context import PAGE_ITEMS, Limit, NetworkId, NumberCursor, json_reply, services
from densecell.api.describe import errors
from densecell.store import event_log
from densecell_client.messages.operations import Event
from densecell_client.messages.replies import Page

router = APIRouter(prefix="/v1", tags=["events"], responses=errors(401, 422, 503))


@router.get("/events", response_model=Page[Event])
async def list_service_events(request: Request, cursor: NumberCursor = None, limit: Limit = PAGE_ITEMS) -> Response:
    """Named tokens that were made or revoked, and networks that were created or deleted. Newest first."""
    before = None if cursor is None else int(cursor)
    return json_reply(await event_log.service_events(services(request).store, before, limit))


@router.get("/networks/{network}/events", response_model=Page[Event], responses=errors(404))
async def list_events(
    request: Request, network: NetworkId, cursor: NumberCursor = None, limit: Limit = PAGE_ITEMS
) -> Response:
    """The network's changes and alerts, newest first."""
    before = None if cursor is None else int(cursor)
    return json_reply(await event_log.network_events(services(request).store, network, before, limit))
