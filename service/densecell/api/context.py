"""What routes share: the process's services, and the types of their parameters."""

from dataclasses import dataclass, field, replace
from typing import Annotated

from fastapi import Depends, Header, Path, Query, Request
from pydantic import BaseModel
from pydantic_core import to_json
from starlette.responses import Response

from densecell.api.metrics import Counters
from densecell.control.arrivals import Arrivals
from densecell.control.grants import Heartbeats
from densecell.store.askers import Asker
from densecell.store.client import Store
from densecell.store.wakeups import Events
from densecell.supervision.local_planner import LocalPlanner
from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import ID_PATTERN

NetworkId = Annotated[str, Path(pattern=ID_PATTERN, examples=["campus"])]
CellId = Annotated[str, Path(pattern=ID_PATTERN, examples=["lobby"])]
Limit = Annotated[int, Query(ge=1, le=1000, description="Most items on a page.")]
Cursor = Annotated[str | None, Query(pattern=ID_PATTERN, description="The last page's `next_cursor`.")]
NumberCursor = Annotated[str | None, Query(pattern="^[0-9]{1,15}$", description="The last page's `next_cursor`.")]
DryRun = Annotated[bool, Query(description="Change nothing, and predict the effect on rates.")]
PAGE_ITEMS = 100


@dataclass(frozen=True)
class Services:
    store: Store
    events: Events
    heartbeats: Heartbeats
    operator_digest: str
    cell_requests_per_s: float
    planner: LocalPlanner | None
    counters: Counters = field(default_factory=Counters)
    arrivals: Arrivals = field(default_factory=Arrivals)


def services(request: Request) -> Services:
    """Not a FastAPI dependency, because the gateway calls the cells' routes itself."""
    found: Services = request.app.state.services
    return found


def json_reply(document: BaseModel | bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    body = document if isinstance(document, bytes) else to_json(document)
    return Response(body, status, headers, "application/json")


async def _asker(request: Request) -> Asker:
    """A write that was meant as a dry run must never be made, so one that is misspelt or misplaced is refused."""
    known = {parameter.alias for parameter in request.scope["route"].dependant.query_params}
    if any(name.lower().startswith("dry") and name not in known for name in request.query_params):
        raise InvalidInputError("only a manifest and a restore have a dry run, as ?dry_run=true", "dry_run")
    asker: Asker = request.scope["asker"]
    return asker


Asking = Annotated[Asker, Depends(_asker)]


async def _asker_with_conditions(
    request: Request,
    asker: Asking,
    if_match: Annotated[str | None, Header(description="Go ahead only if it still has this ETag.")] = None,
    if_none_match: Annotated[str | None, Header(description="Go ahead only if it has another; * for none.")] = None,
) -> Asker:
    """Either header may come in several lines, and one that is empty matches nothing."""
    match, none_match = (request.headers.getlist(name) for name in ("if-match", "if-none-match"))
    return replace(
        asker, if_match=",".join(match) if match else None, if_none_match=",".join(none_match) if none_match else None
    )


AskingIf = Annotated[Asker, Depends(_asker_with_conditions)]


def tagged_reply(asker: Asker, document: BaseModel | bytes, tag: str, what: str) -> Response:
    """For a GET. No cache may keep it, since a cell's ETag covers its config and not its grant."""
    headers = {"etag": tag, "cache-control": "no-store"}
    return Response(None, 304, headers) if asker.has_seen(tag, what) else json_reply(document, 200, headers)
