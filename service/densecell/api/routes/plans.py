"""Plans: making one, the history, and what-ifs."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from starlette.responses import Response

from densecell.api.bodies import off_the_loop, read_document
from densecell.api.context import PAGE_ITEMS, CellId, Limit, NetworkId, NumberCursor, json_reply, services
from densecell.api.describe import errors, takes
from densecell.api.routes.networks import snapshot_reply
from densecell.control.history import plan_diff
from densecell.control.requests import ask_planner
from densecell.documents import sizes
from densecell.documents.packed.inputs import Inputs
from densecell.documents.plans.csv_table import plan_csv
from densecell.store import plans
from densecell.store.errors import NotFoundError
from densecell.store.keys import Part
from densecell.store.turns import Answer
from densecell_client.messages import CellPlan, Plan, PlanSummary, Snapshot, WhatIf, WhatIfResult
from densecell_client.messages.operations import PlanDiff
from densecell_client.messages.replies import Page

router = APIRouter(prefix="/v1/networks/{network}", tags=["plans"], responses=errors(401, 404, 422, 503))

_NUMBER = "[0-9]{1,15}"
Version = Annotated[
    str, Path(pattern=f"^(latest|{_NUMBER})$", description="A number, or `latest`.", examples=["latest"])
]
_From = Annotated[
    str | None, Query(alias="from", pattern=f"^(latest|{_NUMBER})$", description="By default, the plan before it.")
]


async def read_part(request: Request, network: str, version: str, part: Part) -> tuple[int, bytes]:
    wanted: plans.Version = "latest" if version == "latest" else int(version)
    return await plans.read_plan(services(request).store, network, wanted, part)


async def ask(request: Request, network: str, what_if: WhatIf | None = None) -> Answer:
    shared, asker = services(request), request.scope["asker"]
    return await ask_planner(
        shared.store, shared.events, network, what_if, shared.planner is not None, request.is_disconnected, asker
    )


def _prefers_csv(accept: str) -> bool:
    quality = {}
    for entry in accept.lower().replace(" ", "").split(","):
        media_type, *parameters = entry.split(";")
        given = next((parameter[2:] for parameter in parameters if parameter.startswith("q=")), "1")
        quality[media_type] = float(given) if given.replace(".", "", 1).isdecimal() else 0.0
    return quality.get("text/csv", 0.0) > quality.get("application/json", 0.0)


def _as_csv(document: bytes) -> bytes:
    return plan_csv(Plan.model_validate_json(document))


def _cell_part(document: bytes, cell: str) -> bytes | None:
    """Cut from the stored text, in which a cell is a flat object: parsing 20,000 cells for one would take a second."""
    start = document.find(b'{"id":"%b","uplink_dbm"' % cell.encode())
    return None if start < 0 else document[start : document.index(b"}", start) + 1]


@router.post("/plans", status_code=201, response_model=Plan, responses=errors(429))
async def create_plan(request: Request, network: NetworkId) -> Response:
    """Plan now from the fresh reports, and publish."""
    answer = await ask(request, network)
    return json_reply(answer.body, 201, {"location": f"/v1/networks/{network}/plans/{answer.version}"})


@router.get("/plans", response_model=Page[PlanSummary])
async def list_plans(
    request: Request, network: NetworkId, cursor: NumberCursor = None, limit: Limit = PAGE_ITEMS
) -> Response:
    """The plans that are still kept, newest first."""
    before = None if cursor is None else int(cursor)
    return json_reply(await plans.list_plans(services(request).store, network, before, limit))


@router.get(
    "/plans/{version}", response_model=Plan, responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
)
async def get_plan(request: Request, network: NetworkId, version: Version) -> Response:
    """One plan: as JSON, or with `Accept: text/csv` as one row per cell."""
    number, document = await read_part(request, network, version, Part.DOCUMENTS)
    if not _prefers_csv(request.headers.get("accept", "")):
        return json_reply(document, headers={"vary": "accept"})
    table = await off_the_loop(request, len(document), _as_csv, document)
    headers = {"vary": "accept", "content-disposition": f'attachment; filename="{network}-plan-{number}.csv"'}
    return Response(table, headers=headers, media_type="text/csv")


@router.get("/plans/{version}/cells/{cell}", response_model=CellPlan)
async def get_cell_plan(request: Request, network: NetworkId, version: Version, cell: CellId) -> Response:
    number, document = await read_part(request, network, version, Part.DOCUMENTS)
    if (part := _cell_part(document, cell)) is None:
        raise NotFoundError(f"cell '{cell}' is not in plan {number}")
    return json_reply(part)


@router.get("/plans/{version}/snapshot", response_model=Snapshot)
async def get_plan_snapshot(request: Request, network: NetworkId, version: Version) -> Response:
    """The plan's exact input. `densecell solve` gives the same powers from it."""
    _, packed = await read_part(request, network, version, Part.INPUTS)
    return snapshot_reply(await asyncio.to_thread(Inputs.from_bytes, packed))


@router.get("/plans/{version}/diff", response_model=PlanDiff)
async def diff_plans(request: Request, network: NetworkId, version: Version, earlier: _From = None) -> Response:
    """What differs from another plan: settings, configs, cells and rates."""
    number, document = await read_part(request, network, version, Part.DOCUMENTS)
    other, other_document = await read_part(request, network, earlier or str(number - 1), Part.DOCUMENTS)
    inputs = [(await read_part(request, network, str(each), Part.INPUTS))[1] for each in (other, number)]
    documents = [other_document, document]
    return json_reply(await off_the_loop(request, max(map(len, documents)), plan_diff, documents, inputs))


@router.post("/what-if", response_model=WhatIfResult, responses=errors(429), openapi_extra=takes(WhatIf))
async def what_if(request: Request, network: NetworkId) -> Response:
    """Plan with other settings or configs, and compare. Nothing is published or changed."""
    changes = await read_document(request, WhatIf, sizes.WHAT_IF)
    return json_reply((await ask(request, network, changes)).body)
