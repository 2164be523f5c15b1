"""Networks: settings, status and snapshots."""

import asyncio
import itertools
from collections.abc import Iterator

from fastapi import APIRouter, Request
from pydantic_core import to_json
from starlette.responses import Response, StreamingResponse

from densecell.api.bodies import check_plugin, read_document, read_snapshot
from densecell.api.context import PAGE_ITEMS, AskingIf, Cursor, Limit, NetworkId, json_reply, services, tagged_reply
from densecell.api.describe import CONDITIONAL_GET, errors, takes
from densecell.control.status import network_status
from densecell.documents.changes import NetworkChanges
from densecell.documents.packed.inputs import Inputs
from densecell.store import networks
from densecell.store.askers import etag
from densecell.store.reading import read_network
from densecell_client.messages import Network, NetworkState, Snapshot, Status
from densecell_client.messages.replies import Page

router = APIRouter(prefix="/v1/networks", tags=["networks"], responses=errors(401, 404, 422, 503))

_CELLS_PER_PIECE = 64
_PUT_RESPONSES = {201: {"model": Network, "description": "The network is new."}} | errors(409, 412, 429)


def _settings_reply(settings: Network, created: bool = False) -> Response:
    return json_reply(settings, 201 if created else 200, {"etag": etag(to_json(settings))})


def snapshot_reply(inputs: Inputs) -> Response:
    def pieces() -> Iterator[bytes]:
        parts = inputs.snapshot_json()
        while piece := b"".join(itertools.islice(parts, _CELLS_PER_PIECE)):
            yield piece

    return StreamingResponse(pieces(), media_type="application/json")


@router.get("", response_model=Page[NetworkState])
async def list_networks(request: Request, cursor: Cursor = None, limit: Limit = PAGE_ITEMS) -> Response:
    return json_reply(await networks.list_networks(services(request).store, cursor, limit))


@router.put("/{network}", response_model=Network, responses=_PUT_RESPONSES, openapi_extra=takes(Network))
async def put_network(request: Request, network: NetworkId, asker: AskingIf) -> Response:
    """Create a network, or replace its settings.

    Fields left out take their defaults, but `link_model` and `solver_plugin` keep their stored values.
    """
    settings = await read_document(request, Network)
    await check_plugin(settings.solver_plugin)
    return _settings_reply(*await networks.put_network(services(request).store, network, settings, asker))


@router.patch(
    "/{network}", response_model=Network, responses=errors(409, 412, 429), openapi_extra=takes(NetworkChanges)
)
async def patch_network(request: Request, network: NetworkId, asker: AskingIf) -> Response:
    """Change the given settings, and no others."""
    changes = (await read_document(request, NetworkChanges)).model_dump(exclude_unset=True)
    await check_plugin(changes.get("solver_plugin"))
    return _settings_reply(await networks.patch_network(services(request).store, network, to_json(changes), asker))


@router.get("/{network}", response_model=Network, responses=CONDITIONAL_GET)
async def get_network(request: Request, network: NetworkId, asker: AskingIf) -> Response:
    text = await networks.settings_json(services(request).store, network)
    return tagged_reply(asker, text, etag(text), "the network")


@router.delete("/{network}", status_code=204, responses=errors(412))
async def delete_network(request: Request, network: NetworkId, asker: AskingIf) -> None:
    """Delete a network with its cells, plans and events. `GET /v1/events` says who did."""
    await networks.delete_network(services(request).store, network, asker)


@router.get("/{network}/status", response_model=Status)
async def get_status(request: Request, network: NetworkId) -> Response:
    """Alerts, the macro's headroom, the rollout, stale cells, and why the last replan was held or published."""
    return json_reply(await network_status(services(request).store, network))


@router.get("/{network}/snapshot", response_model=Snapshot)
async def export_snapshot(request: Request, network: NetworkId) -> Response:
    """What a plan would be made from now: the settings, and the cells that have a fresh report."""
    reading = await read_network(services(request).store, network)
    return snapshot_reply(await asyncio.to_thread(reading.inputs))


@router.put("/{network}/snapshot", response_model=Network, responses=_PUT_RESPONSES, openapi_extra=takes(Snapshot))
async def import_snapshot(request: Request, network: NetworkId, asker: AskingIf) -> Response:
    """Load settings, configs and reports, all or nothing.

    Cells that the snapshot does not list keep their config and token, and are out of plans until they next report.
    """
    settings, load = await read_snapshot(request)
    return _settings_reply(*await networks.import_snapshot(services(request).store, network, settings, load, asker))
