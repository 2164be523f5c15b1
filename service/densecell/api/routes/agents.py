"""The two routes that a cell's own token opens."""

import re
from collections.abc import Awaitable, Callable

from fastapi import APIRouter, Request
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from densecell.api.access import CellPass
from densecell.api.bodies import read_document
from densecell.api.context import CellId, NetworkId, json_reply, services
from densecell.api.describe import errors, takes
from densecell.api.routes import macro
from densecell.documents import sizes
from densecell.documents.parsing import ID_RULE
from densecell.store import reports
from densecell.store.errors import TokenError
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Grant, Report
from densecell_client.messages.fields import ID_PATTERN
from densecell_client.messages.requests import Heartbeat, check_report

router = APIRouter(
    prefix="/v1/networks/{network}/cells/{cell}", tags=["agents"], responses=errors(401, 404, 422, 429, 503)
)

_Route = Callable[[Request, str, str], Awaitable[Response]]
_ORDER_RULES = dict.fromkeys(("agent", "sender"), (re.compile(ID_PATTERN).fullmatch, ID_RULE)) | {
    "sequence": (re.compile(r"[0-9]{1,15}").fullmatch, "must be a whole number of up to 15 digits")
}
_ID_SCHEMA = {"type": "string", "pattern": ID_PATTERN}
_ORDER_PARAMETERS = [
    {"name": name, "in": "query", "schema": schema, "description": text}
    for name, schema, text in (
        ("agent", _ID_SCHEMA, "The id in this agent's heartbeats."),
        ("sender", _ID_SCHEMA, "In place of `agent`: any id that tells this sender from others."),
        ("sequence", {"type": "integer", "minimum": 0}, "Rises with each report. One that comes late is dropped."),
    )
]


def _origin(request: Request) -> reports.Origin:
    arrived_ms = services(request).arrivals.earliest_ms()
    given: dict[str, str] = {}
    for name, _, value in (part.partition("=") for part in request.scope["query_string"].decode("latin-1").split("&")):
        if name in _ORDER_RULES:
            is_valid, rule = _ORDER_RULES[name]
            if name in given or not is_valid(value):
                raise InvalidInputError("is given twice" if name in given else rule, name)
            given[name] = value
    if (sender := given.get("agent", given.get("sender"))) is None:
        return reports.Origin(arrived_ms)
    if "sequence" not in given:
        raise InvalidInputError("must go with agent or sender", "sequence")
    return reports.Origin(arrived_ms, sender, int(given["sequence"]), "agent" in given)


async def _checked_report(request: Request, admitted: CellPass) -> Report:
    document = await read_document(request, Report, sizes.report_limits(admitted.subchannels))
    try:
        check_report(document, admitted.cell, admitted.subchannels)
    except InvalidInputError:  # the number of subchannels may have changed since the pass was made
        check_report(document, admitted.cell, (await admitted.renewed() if admitted.renewed else admitted).subchannels)
    return document


@router.post(
    "/reports",
    status_code=202,
    response_class=Response,
    responses=errors(409),
    openapi_extra=takes(Report) | {"parameters": _ORDER_PARAMETERS},
)
async def report(request: Request, network: NetworkId, cell: CellId) -> Response:
    """Store the cell's channel statistics, in place of its last ones."""
    shared, origin = services(request), _origin(request)
    admitted: CellPass = request.scope["cell_pass"]
    document = await _checked_report(request, admitted)
    await reports.put_report(shared.store, network, cell, admitted.digest, document, origin)
    shared.counters.reports.inc()
    return Response(status_code=202)


@router.post("/heartbeat", response_model=Grant, responses=errors(409), openapi_extra=takes(Heartbeat))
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


def _checking_again(route: _Route) -> _Route:
    """A refusal drops the remembered pass, so a revoked token gets 401 and cannot use up the cell's allowance."""

    async def checked(request: Request, network: str, cell: str) -> Response:
        try:
            return await route(request, network, cell)
        except (TokenError, InvalidInputError):
            if renewed := request.scope["cell_pass"].renewed:
                await renewed()
            raise

    return checked


BY_ACTION: dict[str, _Route] = {
    "reports": _checking_again(report),
    "heartbeat": _checking_again(heartbeat),
    "macro": lambda request, network, _: macro.report_macro(request, network),
}
