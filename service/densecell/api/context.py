"""What routes share: the process's services, and the types of their parameters."""

from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Header, Path, Query, Request
from pydantic import BaseModel
from pydantic_core import to_json
from starlette.responses import Response

from densecell.api.metrics import Counters
from densecell.control.arrivals import Arrivals
from densecell.control.grants import Heartbeats
from densecell.store.connection import Store
from densecell.store.events import Events
from densecell.supervision.local_planner import LocalPlanner
from densecell_client.messages.fields import ID_PATTERN

NetworkId = Annotated[str, Path(pattern=ID_PATTERN, examples=["campus"])]
CellId = Annotated[str, Path(pattern=ID_PATTERN, examples=["lobby"])]
Limit = Annotated[int, Query(ge=1, le=1000, description="Most items on a page.")]
Cursor = Annotated[str | None, Query(pattern=ID_PATTERN, description="The last page's `next_cursor`.")]
IfMatch = Annotated[str | None, Header(description="Go ahead only if the network still has this ETag.")]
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
