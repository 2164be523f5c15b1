"""Serving the app over HTTP or HTTPS."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Iterator
from pathlib import Path

import uvicorn

from densecell.api.app import create_app
from densecell.api.connections import Connection, keep_time
from densecell.api.context import Services
from densecell_client.errors import InvalidInputError

_BACKLOG = 8192  # a whole fleet reconnects at once after a restart
_DRAIN_S = 15


def listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError) as error:
        raise InvalidInputError(f"cannot listen on {host} port {port}: {error}") from error


def check_tls(cert: Path | None, key: Path | None) -> None:
    if cert is None:
        if key is not None:
            raise InvalidInputError("needs --tls-cert too", "--tls-key")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InvalidInputError(
            f"cannot load a PEM certificate and its unencrypted key: {error}", "--tls-cert"
        ) from error


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the command handles them, since the planner and the store must stop after us


async def serve_http(
    services: Services, listener: socket.socket, cert: Path | None, key: Path | None, stop: asyncio.Event
) -> None:
    """Serve until `stop` is set, then answer the held heartbeats and let other requests finish."""
    config = uvicorn.Config(
        create_app(services),
        http=Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=_BACKLOG,
        timeout_graceful_shutdown=_DRAIN_S,
        ssl_certfile=cert,
        ssl_keyfile=key,
    )
    server = _Server(config)
    async with asyncio.TaskGroup() as group:
        group.create_task(server.serve([listener]))
        clock = group.create_task(keep_time(server.server_state.connections))
        await stop.wait()
        clock.cancel()
        services.events.drain()
        server.should_exit = True
