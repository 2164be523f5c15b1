"""Runs functions in another process: off the event loop and its GIL, and where an overrun can be killed."""

import asyncio
import contextlib
import os
import pickle
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from densecell_client.errors import DensecellError, InvalidInputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_LENGTH = struct.Struct("<Q")
_PIPE_BUFFER_BYTES = 1 << 22


class ChildError(DensecellError):
    """The function raised, or its process died."""


class Child:
    """One process, started on first use and again after it dies. One call at a time."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.returncode is None

    async def call(
        self, function: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        """Cancelling the call kills the process. `InvalidInputError` comes through as it is."""
        if self._process is None or not self.alive:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve({os.getpid()})"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                limit=_PIPE_BUFFER_BYTES,
                start_new_session=True,  # Ctrl-C is for the parent, which lets the call finish
            )
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        call = pickle.dumps((function, args, kwargs))
        try:
            process.stdin.write(_LENGTH.pack(len(call)))
            process.stdin.write(call)
            (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
            reply: tuple[_Result, DensecellError | None] = pickle.loads(await process.stdout.readexactly(length))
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
        if (process := self._process) is not None:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def die_with_parent(parent_pid: int) -> None:
    """So that `kill -9` of the parent leaves no orphan, whatever this process is busy with."""

    def follow() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _serve(parent_pid: int) -> None:
    die_with_parent(parent_pid)
    calls, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a stray print cannot corrupt a reply
    while header := calls.read(_LENGTH.size):
        function, args, kwargs = pickle.loads(calls.read(*_LENGTH.unpack(header)))
        try:
            reply = pickle.dumps((function(*args, **kwargs), None))
        except InvalidInputError as error:
            reply = pickle.dumps((None, error))
        except Exception as error:
            traceback.print_exc()
            reply = pickle.dumps((None, ChildError(f"{type(error).__name__}: {error}")))
        replies.write(_LENGTH.pack(len(reply)))
        replies.write(reply)
        replies.flush()
        del args, kwargs, reply  # a large network should not stay in memory while we idle
