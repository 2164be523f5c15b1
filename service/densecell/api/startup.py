"""Starting and stopping the parts of `densecell serve`, each in its order."""

import asyncio
import contextlib
import logging
import os
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from densecell.api.access import digest_of, new_token
from densecell.api.context import Services
from densecell.api.server import check_tls, listen, serve_http
from densecell.control.grants import Heartbeats
from densecell.control.watch import watch
from densecell.operator_token import TOKEN_FILE, TOKEN_VARIABLE, find_operator_token
from densecell.store.embedded.server import embedded_store
from densecell.supervision.local_planner import LocalPlanner
from densecell.supervision.running import connected
from densecell_client.errors import InvalidInputError

log = logging.getLogger("densecell.cli.controller")

_ADVISED_TOKEN_CHARACTERS = 16


@dataclass(frozen=True)
class HttpSettings:
    host: str
    port: int
    tls_cert: Path | None
    tls_key: Path | None
    cell_requests_per_s: float


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InvalidInputError(f"cannot write to '{folder}': {error.strerror}", "--data-dir") from error


def _operator_token(data_dir: Path) -> str:
    if find_operator_token(data_dir) is None:
        _make_folder(data_dir)
        # Linked into place whole, so that neither a crash nor a second server leaves half a token or two.
        with tempfile.NamedTemporaryFile("w", dir=data_dir) as draft, contextlib.suppress(FileExistsError):
            print(new_token(), file=draft, flush=True)
            os.fsync(draft.fileno())
            os.link(draft.name, data_dir / TOKEN_FILE)
    source = TOKEN_VARIABLE if TOKEN_VARIABLE in os.environ else str(data_dir / TOKEN_FILE)
    token = find_operator_token(data_dir) or ""
    if not re.fullmatch(r"[!-~]+", token):
        raise InvalidInputError("the operator's token must be printable ASCII without spaces, and not empty", source)
    if len(token) < _ADVISED_TOKEN_CHARACTERS:
        log.warning("the operator's token is short enough to guess; use %d characters", _ADVISED_TOKEN_CHARACTERS)
    log.info("the operator's token is in %s", source)
    return token


async def controller(
    http: HttpSettings,
    data_dir: Path,
    redis_url: str | None,
    planner_variables: dict[str, str] | None,
    stop: asyncio.Event,
) -> None:
    check_tls(http.tls_cert, http.tls_key)
    operator_digest = digest_of(_operator_token(data_dir).encode())
    async with contextlib.AsyncExitStack() as stack:
        embedded = None
        if redis_url is None:
            _make_folder(data_dir)
            embedded = await stack.enter_async_context(embedded_store(data_dir))
            redis_url = embedded.url
        listener = stack.enter_context(listen(http.host, http.port))
        store, events = await stack.enter_async_context(
            connected(redis_url, stop, embedded.note_progress if embedded else None)
        )
        planner = None
        if planner_variables is not None:
            planner = LocalPlanner(planner_variables | {"DENSECELL_REDIS_URL": redis_url})
        services = Services(
            store, events, Heartbeats(store, events), operator_digest, http.cell_requests_per_s, planner
        )
        host = f"[{http.host}]" if ":" in http.host else http.host
        url = f"{'https' if http.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"
        print(url, file=sys.stdout, flush=True)
        log.info("listening on %s", url)

        drained = asyncio.Event()  # requests that wait for a plan need the planner until they are answered
        async with asyncio.TaskGroup() as group:
            if planner is not None:
                group.create_task(planner.run(drained))
            group.create_task(watch(store, services.arrivals, drained))
            await serve_http(services, listener, http.tls_cert, http.tls_key, stop)
            drained.set()
    log.info("stopped")
