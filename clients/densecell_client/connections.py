"""A short way to the controller for a cell's two calls: h11, which is httpx's own parser, straight on asyncio.

A rollout is three heartbeats for each cell, and httpx's layers would take most of an agent's time for them.
"""

import asyncio
import ssl
import time
from typing import Any, NamedTuple, cast

import h11
import httpx

KEEPALIVE_S = 60.0  # under the controller's, so that we close first
_MAX_IDLE = 20
_MAX_REPLY_BYTES = 1 << 20  # thirty times the largest grant
_NEXT_ADDRESS_S = 0.25  # a host's IPv6 address may lead nowhere


class Answer(NamedTuple):
    head: h11.Response
    content: bytes


class _Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self.loop, self.idle_since_s = asyncio.get_running_loop(), 0.0
        self._parser = h11.Connection(h11.CLIENT)
        self._answer: asyncio.Future[Answer] | None = None
        self._head: h11.Response | None = None
        self._content = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def close(self) -> None:
        if not self.loop.is_closed():
            self._transport.abort()

    def _fail(self, error: Exception) -> None:
        self.close()
        if self._answer is not None and not self._answer.done():
            self._answer.set_exception(error)

    def eof_received(self) -> None:
        if self._head is not None:  # this is how a reply without a length ends
            self.data_received(b"")

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail(exc or ConnectionError("the connection was closed before the reply had arrived"))

    def data_received(self, data: bytes) -> None:
        if self._answer is None or self._answer.done():  # nobody asked
            self.close()
            return
        try:
            self._parser.receive_data(data)
            while (event := self._parser.next_event()) is not h11.NEED_DATA:
                if type(event) is h11.Response:
                    self._head = event
                elif type(event) is h11.Data:
                    self._content += event.data
                    if len(self._content) > _MAX_REPLY_BYTES:
                        raise h11.RemoteProtocolError(f"the reply is over {_MAX_REPLY_BYTES:,} bytes")
                elif type(event) is h11.EndOfMessage and self._head is not None:
                    self._finish(self._answer, self._head)
                    return
                elif type(event) is not h11.InformationalResponse:
                    raise h11.RemoteProtocolError("the reply is not HTTP/1.1")
        except h11.ProtocolError as error:
            self._fail(error)

    def _finish(self, answer: asyncio.Future[Answer], head: h11.Response) -> None:
        answer.set_result(Answer(head, bytes(self._content)))
        self._head, self._content = None, bytearray()
        if self._parser.our_state is self._parser.their_state is h11.DONE and not any(self._parser.trailing_data):
            self._parser.start_next_cycle()
        else:
            self.close()

    def ask(self, request: h11.Request, body: bytes) -> asyncio.Future[Answer]:
        events = request, h11.Data(body), h11.EndOfMessage()
        self._transport.write(b"".join(self._parser.send(event) or b"" for event in events))
        self._answer = self.loop.create_future()
        return self._answer


class Connections:
    """One for each request under way, kept open for the next."""

    def __init__(self, address: httpx.URL, headers: dict[str, str], tls: ssl.SSLContext) -> None:
        self._host, self._prefix = address.raw_host.decode(), address.raw_path.rstrip(b"/")
        self._tls = tls if address.scheme == "https" else None
        self._port = address.port or (80 if self._tls is None else 443)
        self._headers = [("host", address.netloc.decode()), *headers.items()]
        self._idle: list[_Connection] = []
        self._busy: set[_Connection] = set()

    def close(self) -> None:
        for connection in (*self._idle, *self._busy):
            connection.close()
        self._idle.clear()

    async def _take(self, timeout_s: float) -> _Connection:
        loop = asyncio.get_running_loop()
        while self._idle:
            connection = self._idle.pop()
            is_recent = time.monotonic() - connection.idle_since_s < KEEPALIVE_S
            if connection.loop is loop and connection.is_open and is_recent:
                return connection
            connection.close()
        can_race = isinstance(loop, asyncio.BaseEventLoop) and not self._host.replace(".", "").isdecimal()
        options: dict[str, Any] = {"happy_eyeballs_delay": _NEXT_ADDRESS_S} if can_race else {}  # uvloop cannot
        async with asyncio.timeout(timeout_s):
            return (await loop.create_connection(_Connection, self._host, self._port, ssl=self._tls, **options))[1]

    async def post(self, path: str, body: bytes, connect_s: float, answer_s: float) -> Answer:
        headers = [*self._headers, ("content-length", str(len(body)))]
        request = h11.Request(method=b"POST", target=self._prefix + path.encode(), headers=headers)
        self._busy.add(connection := await self._take(connect_s))
        try:
            if not connection.is_open:
                raise ConnectionError("the connection was closed at once")
            async with asyncio.timeout(answer_s):
                answer = await connection.ask(request, body)
        except BaseException:
            connection.close()  # a late reply must not pass for the next request's
            raise
        finally:
            self._busy.discard(connection)
        if len(self._idle) < _MAX_IDLE:
            connection.idle_since_s = time.monotonic()
            self._idle.append(connection)
        else:
            connection.close()
        return answer
