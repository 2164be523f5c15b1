"""The macro's reports."""

from fastapi import APIRouter, Request
from starlette.responses import Response

from densecell.api.access import CellPass
from densecell.api.bodies import read_document
from densecell.api.context import Asking, NetworkId, services
from densecell.api.describe import errors, takes
from densecell.control.correction.reports import take_macro_report
from densecell.store import networks
from densecell_client.messages.requests import MacroReport, check_macro_report

router = APIRouter(prefix="/v1/networks/{network}/macro", tags=["macro"], responses=errors(401, 404, 422, 503))


@router.post(
    "/reports", status_code=202, response_class=Response, responses=errors(409, 429), openapi_extra=takes(MacroReport)
)
async def report_macro(request: Request, network: NetworkId) -> Response:
    """Say what the macro hears from the small cells. If that is over the limit, they are cut at once."""
    admitted: CellPass = request.scope["cell_pass"]
    document = await read_document(request, MacroReport)
    check_macro_report(document, admitted.subchannels)
    await take_macro_report(services(request).store, network, admitted.digest, document)
    return Response(status_code=202)


@router.delete("", status_code=204)
async def forget_macro_reports(request: Request, network: NetworkId, asker: Asking) -> None:
    """Forget the macro's reports and the correction that came of them, as when its reporter is gone for good."""
    await networks.forget_macro(services(request).store, network, asker)
