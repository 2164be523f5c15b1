"""What the long-running commands share: signals, logs and the connection to the store."""

import asyncio
import contextlib
import gc
import resource
import signal
from collections.abc import AsyncIterator, Awaitable, Callable

import uvloop

from densecell import logs
from densecell.store.client import Store
from densecell.store.connecting.watchdog import Watch
from densecell.store.troubles import warn_if_forgetful
from densecell.store.wakeups import Events, in_background

_OPEN_FILES = 65_536  # each held heartbeat is one


class _StoppedError(Exception):
    """Told to stop while it was still waiting for the store."""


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
        with contextlib.suppress(_StoppedError):
            await main(stop)

    logs.configure(log_level)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
    gc.freeze()  # so that full collections, which stall every request, skip what was imported
    uvloop.run(supervised())


async def _unless_stopped(work: Awaitable[None], stop: asyncio.Event) -> None:
    working, stopping = asyncio.ensure_future(work), asyncio.create_task(stop.wait())
    await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    if working.cancel():
        raise _StoppedError
    working.result()


@contextlib.asynccontextmanager
async def connected(
    url: str, stop: asyncio.Event, after_scripts: Callable[[], None] | None = None
) -> AsyncIterator[tuple[Store, Events]]:
    store = Store(url, after_scripts)
    try:
        await _unless_stopped(store.open(), stop)
        events, watch = Events(store), Watch(store.link)
        async with (
            events.listening(),
            in_background(watch.run()),
            in_background(watch.follow_sentinels()),
            in_background(watch.hurry_after(stop)),
        ):
            await warn_if_forgetful(store)
            yield store, events
    finally:
        await store.close()
