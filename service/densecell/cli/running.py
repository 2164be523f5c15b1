"""Starting and stopping the long-running processes, each part in its order."""

import asyncio
import contextlib
import gc
import logging
import math
import os
import re
import resource
import signal
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path

import uvloop

from densecell import logs
from densecell.api.access import digest_of, new_token
from densecell.api.context import Services
from densecell.api.server import check_tls, listen, serve_http
from densecell.cli.options import TOKEN_FILE, TOKEN_VARIABLE, find_operator_token
from densecell.control.planner import PlannerSettings
from densecell.control.worker import Worker
from densecell.store.connection import Store
from densecell.store.embedded import embedded_store
from densecell.store.events import Events
from densecell.store.turns import HistoryLimits
from densecell_client.errors import InvalidInputError

log = logging.getLogger(__name__)

_ADVISED_TOKEN_CHARACTERS = 16
_OPEN_FILES = 65_536  # each held heartbeat is one


@dataclass(frozen=True)
class HttpSettings:
    host: str
    port: int
    tls_cert: Path | None
    tls_key: Path | None
    cell_requests_per_s: float


def finite(value: float, option: str) -> float:
    if not math.isfinite(value):
        raise InvalidInputError("must be a finite number", option)
    return value


def planner_settings(solve_timeout_s: float, history_plans: int, history_mib: int) -> PlannerSettings:
    history = HistoryLimits(history_plans, history_mib << 20)
    return PlannerSettings(finite(solve_timeout_s, "--solve-timeout-s"), history)


def run(main: Callable[[asyncio.Event], Awaitable[None]], log_level: str, exit_with_stdin: bool = False) -> None:
    """Run `main` with an event that SIGTERM, SIGINT and SIGHUP set."""

    async def supervised() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # leave nohup its way
                loop.add_signal_handler(number, stop.set)

        def stdin_closed() -> None:
            loop.remove_reader(0)
            stop.set()

        if exit_with_stdin:
            loop.add_reader(0, stdin_closed)
        await main(stop)

    logs.configure(log_level)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
    gc.freeze()  # so that full collections, which stall every request, skip what was imported
    uvloop.run(supervised())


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


@contextlib.asynccontextmanager
async def _connected(url: str) -> AsyncIterator[tuple[Store, Events]]:
    store = Store(url)
    try:
        await store.open()
        events = Events(store)
        async with events.listening():
            yield store, events
    finally:
        await store.close()


async def controller(
    http: HttpSettings, data_dir: Path, redis_url: str | None, planner: PlannerSettings | None, stop: asyncio.Event
) -> None:
    check_tls(http.tls_cert, http.tls_key)
    operator_digest = digest_of(_operator_token(data_dir).encode())
    async with contextlib.AsyncExitStack() as stack:
        if redis_url is None:
            _make_folder(data_dir)
            redis_url = await stack.enter_async_context(embedded_store(data_dir))
        listener = stack.enter_context(listen(http.host, http.port))
        store, events = await stack.enter_async_context(_connected(redis_url))
        worker = None if planner is None else Worker(store, events, planner)
        services = Services(
            store, events, operator_digest, http.cell_requests_per_s, lambda: worker is None or worker.ready
        )
        host = f"[{http.host}]" if ":" in http.host else http.host
        url = f"{'https' if http.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"
        print(url, file=sys.stdout, flush=True)
        log.info("listening on %s", url)

        drained = asyncio.Event()  # requests that wait for a plan need the planner until they are answered
        async with asyncio.TaskGroup() as group:
            if worker is not None:
                group.create_task(worker.run(drained))
            await serve_http(services, listener, http.tls_cert, http.tls_key, stop)
            drained.set()
    log.info("stopped")


async def lone_planner(redis_url: str, planner: PlannerSettings, stop: asyncio.Event) -> None:
    async with _connected(redis_url) as (store, events):
        await Worker(store, events, planner).run(stop)
    log.info("stopped")
