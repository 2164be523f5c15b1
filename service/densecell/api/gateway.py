"""What every request passes through: its id, the access check, errors as problems, counting and logging."""

import logging
import re
import secrets
import time

from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from densecell import logs
from densecell.api.access import Access
from densecell.api.context import Services
from densecell.api.problems import problem_for
from densecell.api.routes import agents

log = logging.getLogger(__name__)

_USABLE_ID = re.compile(rb"[\w.-]{1,64}")
_LOGGED_PATH_CHARACTERS = 200
_ROUTINE = ("/reports", "/heartbeat")
_OF_A_PROXY = re.compile(rb"forwarded$|via$|x-forwarded-|x-real-ip$|x-original-ur[il]$|x-envoy-|x-script-name$")
_LOOPBACK = ("127.0.0.1", "::1")
_SELF_DESCRIPTION = ("/docs", "/openapi.json")


def _shows_a_proxy(scope: Scope) -> bool:
    """nginx adds no header unless it is told to, but speaks HTTP/1.0."""
    headers = dict(scope["headers"])
    if scope["http_version"] == "1.0" or any(map(_OF_A_PROXY.match, headers)):
        return True
    # It was sent to another port of this machine. From elsewhere, that is usually a container's published port.
    port, peer, own = headers.get(b"host", b"").rpartition(b":")[2], scope.get("client"), scope.get("server")
    return bool(peer and own and peer[0] in _LOOPBACK and port.isdigit() and port != str(own[1]).encode())


def _relative(headers: list[tuple[bytes, bytes]], path: str) -> list[tuple[bytes, bytes]]:
    """A `Location` that climbs to our root holds under any prefix that a proxy serves us at.

    Without a proxy it stays a path from the root, which programs may append to our address.
    """
    to_root = b"/".join([b".."] * (path.count("/") - 1)) or b"."
    return [(name, to_root + value if name == b"location" and value[:1] == b"/" else value) for name, value in headers]


class Gateway:
    def __init__(self, app: ASGIApp, services: Services) -> None:
        self._app, self._counters, self._access = app, services.counters, Access(services)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, path = dict(scope["headers"]), scope["path"]
        if scope["method"] == "HEAD":
            scope = {**scope, "method": "GET"}  # the server keeps its own scope, and so leaves out the body
        if path in _SELF_DESCRIPTION:
            scope = {**scope, "root_path": "."}  # makes their addresses relative
        offered = headers.get(b"x-request-id", b"")
        request_id = offered if _USABLE_ID.fullmatch(offered) else secrets.token_hex(8).encode()
        context = logs.request_id.set(request_id.decode())
        started_s, status = time.monotonic(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = [(b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *marks]
                if status == 201 and _shows_a_proxy(scope):
                    message["headers"] = _relative(message["headers"], path)
            await send(message)

        try:
            await self._dispatch(scope, headers.get(b"authorization", b""), receive, send_marked)
        except ClientDisconnect:
            pass
        except Exception as error:
            if status:
                raise
            await problem_for(error)(scope, receive, send_marked)
        finally:
            self._record(scope["method"], path, status, time.monotonic() - started_s)
            logs.request_id.reset(context)
        return None

    async def _dispatch(self, scope: Scope, authorization: bytes, receive: Receive, send: Send) -> None:
        path, app = scope["path"], self._app
        admitted = await self._access.admit(scope, authorization) if path.startswith("/v1") else None
        if admitted is not None and scope["method"] == "POST":
            # The access check has already matched the path; routing it again would be a third of a report's cost.
            scope["cell_pass"] = admitted
            app = await agents.BY_ACTION[admitted.action](Request(scope, receive), admitted.network, admitted.cell)
        await app(scope, receive, send)

    def _record(self, method: str, path: str, status: int, duration_s: float) -> None:
        refused = status >= 400 and path.startswith("/v1")
        if refused:
            self._counters.refusals.labels(status).inc()
        # Thousands of cells and a polling console would bury the refusals and the operator's changes.
        routine = not refused and (method == "GET" or path.endswith(_ROUTINE))
        level = logging.DEBUG if routine else logging.INFO
        if log.isEnabledFor(level):
            shown = ascii(path[:_LOGGED_PATH_CHARACTERS])[1:-1]
            details = {"method": method, "path": shown, "status": status, "duration_s": round(duration_s, 4)}
            log.log(level, "%s %s %d", method, shown, status, extra=details)
