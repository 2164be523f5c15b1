"""Every error, as an RFC 9457 problem."""

import logging
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from redis import exceptions as redis_errors
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.routing import compile_path

from densecell.api.access import ForbiddenError
from densecell.documents.parsing import ID_RULE, MalformedError
from densecell.documents.sizes import TooLargeError
from densecell.store.errors import (
    BusyError,
    ConflictError,
    NotFoundError,
    PreconditionError,
    ScriptError,
    TokenError,
    UnavailableError,
)
from densecell.supervision.child import ChildError
from densecell_client.errors import InvalidInputError
from densecell_client.messages.replies import Problem

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_STATUSES: dict[type[Exception], int] = {  # subclasses before their bases
    MalformedError: 400,
    TokenError: 401,
    ForbiddenError: 403,
    NotFoundError: 404,
    ConflictError: 409,
    PreconditionError: 412,
    TooLargeError: 413,
    InvalidInputError: 422,
    BusyError: 429,
    UnavailableError: 503,
    ChildError: 503,
}
_HEADERS = {401: {"www-authenticate": "Bearer"}, 429: {"retry-after": "1"}, 503: {"retry-after": "1"}}


def problem(status: int, detail: str, field: str | None = None, headers: dict[str, str] | None = None) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, field=field)
    return Response(body.model_dump_json(), status, _HEADERS.get(status, {}) | (headers or {}), MEDIA_TYPE)


def problem_for(error: Exception) -> Response:
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return problem(status, str(error), getattr(error, "field", None))
    if isinstance(error, redis_errors.OutOfMemoryError):
        return problem(503, "the store is full; raise its maxmemory, or delete networks or cells to make room")
    if isinstance(error, redis_errors.RedisError) and not isinstance(error, ScriptError):
        log.warning("the store failed: %s", error)
        return problem(503, "the store is unavailable, or takes no writes; try again shortly")
    log.error("a request failed", exc_info=error)
    return problem(500, "an internal error; the service's log has it under this reply's X-Request-ID")


async def _bad_parameter(_request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    field = str(first["loc"][1])
    reason = first["msg"].replace("Input should be", "must be")
    if first["type"] == "string_pattern_mismatch":
        reasons = {"version": "must be a plan's number, or 'latest'", "cursor": "must be the last page's next_cursor"}
        reason = reasons.get(field, ID_RULE)
    return problem(422, f"{field}: {reason}", field)


async def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    headers = dict(error.headers or {})
    if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:  # the router names only the first route of the path
        for path, operations in request.app.openapi()["paths"].items():
            if compile_path(path)[0].match(request.scope["path"]):
                methods = {*operations, "head"} if "get" in operations else operations
                headers = {"allow": ", ".join(sorted(methods)).upper()}
    return problem(error.status_code, error.detail, headers=headers)


def use_problems(app: FastAPI) -> None:
    """FastAPI's own errors. Ours rise to the gateway."""
    app.add_exception_handler(RequestValidationError, _bad_parameter)
    app.add_exception_handler(HTTPException, _no_route)
