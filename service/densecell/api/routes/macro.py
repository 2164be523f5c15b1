"""The macro's token and its reports."""

from fastapi import APIRouter, Request
from starlette.responses import Response

from densecell.api.access import CellPass, digest_of, new_token
from densecell.api.bodies import read_document
from densecell.api.context import NetworkId, json_reply, services
from densecell.api.describe import errors, takes
from densecell.store import reports
from densecell_client.messages.replies import CellToken
from densecell_client.messages.requests import MacroReport, check_macro_report

router = APIRouter(prefix="/v1/networks/{network}/macro", tags=["macro"], responses=errors(401, 404, 422, 503))


@router.post("/token", status_code=201, response_model=CellToken)
async def create_macro_token(request: Request, network: NetworkId) -> Response:
    """Make the macro's token, which opens only its reports. It is shown once, and replaces the last one."""
    token = new_token()
    await reports.put_macro_token(services(request).store, network, digest_of(token.encode()))
    return json_reply(CellToken(token=token), 201, {"cache-control": "no-store"})


@router.post(
    "/reports", status_code=202, response_class=Response, responses=errors(409, 429), openapi_extra=takes(MacroReport)
)
async def report_macro(request: Request, network: NetworkId) -> Response:
    """Say what the macro hears from the small cells. If that is over the limit, they are cut at once."""
    admitted: CellPass = request.scope["cell_pass"]
    document = await read_document(request, MacroReport)
    check_macro_report(document, admitted.subchannels)
    await reports.put_macro_report(services(request).store, network, admitted.digest, document, admitted.subchannels)
    return Response(status_code=202)


@router.delete("", status_code=204)
async def forget_macro_reports(request: Request, network: NetworkId) -> None:
    """Forget the macro's reports and the correction that came of them, as when its reporter is gone for good."""
    await reports.forget_macro_reports(services(request).store, network)
