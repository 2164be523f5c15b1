"""The two routes that a cell's own token opens."""

from fastapi import APIRouter, Request
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from densecell.api.access import CellPass
from densecell.api.bodies import read_document
from densecell.api.context import CellId, NetworkId, json_reply, services
from densecell.api.describe import errors, takes
from densecell.documents import sizes
from densecell.store import cells
from densecell_client.messages import Grant, Report
from densecell_client.messages.requests import Heartbeat, check_report

router = APIRouter(
    prefix="/v1/networks/{network}/cells/{cell}", tags=["agents"], responses=errors(401, 404, 422, 429, 503)
)


@router.post("/reports", status_code=202, response_class=Response, responses=errors(409), openapi_extra=takes(Report))
async def report(request: Request, network: NetworkId, cell: CellId) -> Response:
    """Store the cell's channel statistics, in place of its last ones."""
    shared = services(request)
    admitted: CellPass = request.scope["cell_pass"]
    document = await read_document(request, Report, sizes.report_limits(admitted.subchannels))
    check_report(document, cell, admitted.subchannels)
    await cells.put_report(shared.store, network, cell, admitted.digest, document, admitted.subchannels)
    shared.counters.reports.inc()
    return Response(status_code=202)


@router.post("/heartbeat", response_model=Grant, openapi_extra=takes(Heartbeat))
async def heartbeat(request: Request, network: NetworkId, cell: CellId) -> Response:
    """Acknowledge a grant, and get the current one with a fresh lease."""
    shared = services(request)
    admitted: CellPass = request.scope["cell_pass"]
    document = await read_document(request, Heartbeat)
    grant = await shared.heartbeats.answer(network, cell, admitted.digest, document, request.is_disconnected)
    if grant is None:
        raise ClientDisconnect
    shared.counters.heartbeats.inc()
    return json_reply(grant)


BY_ACTION = {"reports": report, "heartbeat": heartbeat}
