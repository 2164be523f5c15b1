"""Probes and metrics. They need no token."""

import asyncio

from fastapi import APIRouter, Request
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import PlainTextResponse, Response

from densecell.api.context import services
from densecell.api.describe import errors
from densecell.api.metrics import exposition
from densecell.store.errors import UnavailableError
from densecell_client.errors import InvalidInputError

router = APIRouter(tags=["operations"])

_PROBE_TIMEOUT_S = 2.0


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is running."""
    return {"status": "ok"}


@router.get("/readyz", responses=errors(503))
async def readyz(request: Request) -> dict[str, str]:
    """The store takes writes, and this process's planner, if it has one, has loaded the solvers."""
    shared = services(request)
    try:
        async with asyncio.timeout(_PROBE_TIMEOUT_S):
            await shared.store.probe()
    except TimeoutError as error:
        raise UnavailableError("the store does not answer") from error
    except InvalidInputError as error:
        raise UnavailableError(str(error)) from error
    if shared.planner is not None and not shared.planner.ready:
        raise UnavailableError("the solvers are still loading")
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    shared = services(request)
    return Response(await exposition(shared.store, shared.counters), media_type=CONTENT_TYPE_PLAIN_0_0_4)
