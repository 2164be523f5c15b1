"""Runs functions in another process: off the event loop and its GIL, and where an overrun can be killed.

Calls and replies lie in a file in memory that both processes have open, and the pipes only say whose turn it is.
Through a pipe, a network's megabytes would take dozens of switches between the two.
"""

import asyncio
import contextlib
import os
import pickle
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import AsyncIterator, Callable
from typing import Any, ParamSpec, TypeVar

from cachetools import LRUCache

from densecell_client.errors import DensecellError, InvalidInputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_YOUR_TURN = b"."
_KEPT_BYTES = 1 << 24  # a large network should not stay in memory, and a small one should not fault in new pages
_REMEMBERED_KEYS = 1000


class ChildError(DensecellError):
    """The function raised, or its process died."""


def _new_tray() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("densecell-call")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _put(tray: int, value: object) -> None:
    os.lseek(tray, 0, os.SEEK_SET)
    with os.fdopen(tray, "wb", closefd=False) as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def _take(tray: int) -> Any:
    os.lseek(tray, 0, os.SEEK_SET)
    with os.fdopen(tray, "rb", closefd=False) as file:
        value = pickle.load(file)
    if os.fstat(tray).st_size > _KEPT_BYTES:
        os.ftruncate(tray, 0)
    return value


async def _take_aside(tray: int) -> Any:
    """A large reply is read in a thread, or the event loop would answer nobody meanwhile."""

    def take(own_tray: int) -> Any:  # its own descriptor, since a cancelled call closes the first
        try:
            return _take(own_tray)
        finally:
            os.close(own_tray)

    return await asyncio.to_thread(take, os.dup(tray)) if os.fstat(tray).st_size > _KEPT_BYTES else _take(tray)


class Child:
    """One process, started on first use and again after it dies. One call at a time."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._tray: int | None = None

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.returncode is None

    async def call(
        self, function: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        """Cancelling the call kills the process. `InvalidInputError` comes through as it is."""
        if self._process is None or self._tray is None or not self.alive:
            await self.close()
            self._tray = _new_tray()
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve({os.getpid()}, {self._tray})"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                pass_fds=[self._tray],
                start_new_session=True,  # Ctrl-C is for the parent, which lets the call finish
            )
        process, tray = self._process, self._tray
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            _put(tray, (function, args, kwargs))
            process.stdin.write(_YOUR_TURN)
            await process.stdout.readexactly(len(_YOUR_TURN))
            reply: tuple[_Result, DensecellError | None] = await _take_aside(tray)
        except (asyncio.IncompleteReadError, OSError, RuntimeError) as error:  # RuntimeError: uvloop's closed pipe
            await self.close()
            raise ChildError(f"its process died with status {process.returncode}") from error
        except BaseException:
            await self.close()
            raise
        result, failure = reply
        if failure is not None:
            raise failure
        return result

    async def close(self) -> None:
        if self._tray is not None:
            os.close(self._tray)
            self._tray = None
        if (process := self._process) is not None:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()


class Children:
    """A few processes. Work under one key goes back to the one that had it last, if that one is free."""

    def __init__(self, count: int) -> None:
        self._all = [Child() for _ in range(count)]
        self._idle = list(self._all)
        self._free = asyncio.Semaphore(count)
        self._last: LRUCache[str, Child] = LRUCache(_REMEMBERED_KEYS)

    @contextlib.asynccontextmanager
    async def borrowed(self, key: str = "") -> AsyncIterator[Child]:
        async with self._free:
            # A running one before a new one: a second process starts only if two are ever needed at once.
            child = max(self._idle, key=lambda idle: (idle.alive, idle is self._last.get(key)))
            self._idle.remove(child)
            self._last[key] = child
            try:
                yield child
            finally:
                self._idle.append(child)

    async def close(self) -> None:
        for child in self._all:
            await child.close()


def die_with_parent(parent_pid: int) -> None:
    """So that `kill -9` of the parent leaves no orphan, whatever this process is busy with."""

    def follow() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _answer(tray: int) -> None:
    try:
        function, args, kwargs = _take(tray)
        _put(tray, (function(*args, **kwargs), None))
    except InvalidInputError as error:
        _put(tray, (None, error))
    except Exception as error:
        traceback.print_exc()
        _put(tray, (None, ChildError(f"{type(error).__name__}: {error}")))


def _serve(parent_pid: int, tray: int) -> None:
    die_with_parent(parent_pid)
    replies = os.dup(1)
    os.dup2(2, 1)  # so that a stray print cannot pass for a reply
    while os.read(0, len(_YOUR_TURN)):
        _answer(tray)
        os.write(replies, _YOUR_TURN)
