"""A throwaway controller in a child process, which cannot outlive its parent."""

import asyncio
import contextlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import IO

import httpx

from densecell.operator_token import TOKEN_VARIABLE
from densecell_client import DensecellError, InvalidInputError

_READY_S, _STOP_S = 300.0, 20.0
_LOG_TAIL_LINES = 10
# The server stops when our end of its input closes, even by kill -9. The shell is then still there to tidy up.
_THEN_DELETE_FOLDER = 'folder=$1; shift; "$@"; rm -rf -- "$folder"'


@dataclass(frozen=True)
class OwnServer:
    url: str
    token: str


def _environment(token: str) -> dict[str, str]:
    """Without the user's own settings, which could point it at their real store."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("DENSECELL_")}
    return inherited | {TOKEN_VARIABLE: token}


def _bypass_proxies() -> None:
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{listed},127.0.0.1" if listed else "127.0.0.1"


def _check_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InvalidInputError(f"cannot listen on {port}: {error.strerror}; choose another", "--port") from None


def _failure(what: str, log: IO[bytes]) -> DensecellError:
    log.seek(0)
    tail = log.read().decode(errors="replace").splitlines()[-_LOG_TAIL_LINES:]
    return DensecellError("\n".join((f"the controller {what}", *tail)))


async def _url_once_ready(child: "subprocess.Popen[bytes]") -> str:
    assert child.stdout is not None
    url = (await asyncio.to_thread(child.stdout.readline)).decode().strip()
    async with httpx.AsyncClient() as http:
        while True:
            with contextlib.suppress(httpx.TransportError):
                if url and (await http.get(f"{url}/readyz")).is_success:
                    return url
            await asyncio.sleep(0.1)


def _stop(child: "subprocess.Popen[bytes]") -> None:
    assert child.stdin is not None
    child.stdin.close()
    try:
        child.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        os.killpg(child.pid, signal.SIGKILL)
        child.wait()


@contextlib.asynccontextmanager
async def own_server(port: int = 0) -> AsyncIterator[OwnServer]:
    """Ready to plan on entry. If it ends early, the body is cancelled and `DensecellError` raised with its log."""
    _check_free(port)
    _bypass_proxies()
    token, folder = secrets.token_urlsafe(24), tempfile.mkdtemp(prefix="densecell-demo-")
    serve = [sys.executable, "-P", "-m", "densecell", "serve", "--port", str(port), "--data-dir", folder]
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        log = stack.enter_context(tempfile.TemporaryFile("a+b"))
        child = subprocess.Popen(
            ["/bin/sh", "-c", _THEN_DELETE_FOLDER, "sh", folder, *serve, "--log-level", "warning", "--exit-with-stdin"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=_environment(token),
            start_new_session=True,  # Ctrl-C is for us: the agents stop first
        )
        stack.enter_context(child)
        stack.callback(_stop, child)
        try:
            async with asyncio.timeout(_READY_S) as deadline:
                watch = asyncio.create_task(_expire_on_exit(child, deadline))
                stack.callback(watch.cancel)
                url = await _url_once_ready(child)
                deadline.reschedule(None)
                yield OwnServer(url, token)
        except TimeoutError:
            raise _failure("was not ready in time" if child.poll() is None else "stopped unexpectedly", log) from None


async def _expire_on_exit(child: "subprocess.Popen[bytes]", deadline: asyncio.Timeout) -> None:
    while child.poll() is None:
        await asyncio.sleep(0.2)
    deadline.reschedule(0)
