"""One HTTP connection: uvicorn's, with limits on what a client may make it wait for or hold."""

import asyncio
import logging
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from densecell.api.problems import problem

log = logging.getLogger(__name__)

_MAX_HEAD_BYTES = 64 << 10  # the request line and the headers
_PATIENCE_S = 15  # for a whole head, and for a body that stalls
_KEEP_ALIVE_S = 75  # between requests, and for a reply that is not being read
_TICK_S = 1
_SLOWEST_BYTES_PER_S = 1024
_LINGER_S = 2  # closing with input unread resets the connection, and the client may never see why


class Connection(HttpToolsProtocol):
    """Time passes in `tick`, so requests need no timers, and a stall of this process is not held against clients."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._waited_s = self._unread_s = 0.0
        self._head_bytes = self._unsent_bytes = 0
        self._mid_request = self._refused = False

    def data_received(self, data: bytes) -> None:
        while data and not self._refused:
            self._head_bytes += len(data)  # until the parser shows that they were something else
            try:
                self.parser.feed_data(data)
                data = b""
            except httptools.HttpParserUpgrade as upgrade:
                data = self._decline_upgrade() + data[upgrade.args[0] :]
            except httptools.HttpParserError:
                self._refuse(400, "this is not a valid HTTP/1.1 request")
            if self._head_bytes > _MAX_HEAD_BYTES:
                self._refuse_head()

    def _decline_upgrade(self) -> bytes:
        """The head again without its offer, such as `Upgrade: h2c`, which makes the parser skip the body."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._refuse(400, "this is not a proxy")
        self.parser, self._head_bytes = httptools.HttpRequestParser(self), 0
        lines = [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([b"%b %b HTTP/%b" % (method, self.url, version), *lines, b"", b""])

    def on_message_begin(self) -> None:
        self._mid_request, self._waited_s = True, 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if self._head_bytes > _MAX_HEAD_BYTES:  # which may have counted some of the body
            self._head_bytes = len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)
        if self._head_bytes > _MAX_HEAD_BYTES:
            self._refuse_head()
        self._head_bytes = self._waited_s = 0
        if not (self._refused or self.parser.should_upgrade()):
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self._waited_s:
            self._waited_s = max(0, self._waited_s - len(body) / _SLOWEST_BYTES_PER_S)
        if not self._refused:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if not (self._refused or self.parser.should_upgrade()):
            self._mid_request, self._waited_s, self._head_bytes = False, 0, 0
            super().on_message_complete()

    def on_response_complete(self) -> None:
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():
            self.flow.resume_reading()  # and no keep-alive timer, which costs more than all of our checks

    def _refuse_head(self) -> None:
        self._refuse(431, f"the address and the headers are larger than their limit of {_MAX_HEAD_BYTES >> 10} KiB")

    def _refuse(self, status: int, detail: str) -> None:
        if self._refused:
            return
        self._refused, cycle = True, self.cycle
        answered = cycle is not None and cycle.response_started and not cycle.response_complete
        if not answered:
            reply = problem(status, detail, headers={"connection": "close"})
            lines = [b"%b: %b\r\n" % header for header in reply.raw_headers]
            self.transport.write(b"".join([STATUS_LINE[status], *lines, b"\r\n", reply.body]))
        if cycle is not None:
            cycle.disconnected = True
            cycle.message_event.set()
        if self.transport.can_write_eof():
            self.transport.write_eof()
        self.loop.call_later(_LINGER_S, self.transport.abort)

    def shutdown(self) -> None:
        if self._refused:
            self.transport.abort()
        else:
            super().shutdown()

    def _is_our_turn(self) -> bool:
        cycle = self.cycle
        if cycle is None or cycle.response_complete:
            return False
        return not cycle.more_body or cycle.waiting_for_100_continue or self.flow.read_paused

    def tick(self) -> None:
        unsent_bytes = self.transport.get_write_buffer_size()
        self._unread_s = self._unread_s + _TICK_S if 0 < unsent_bytes == self._unsent_bytes else 0
        self._unsent_bytes = unsent_bytes
        if self._unread_s > _KEEP_ALIVE_S:
            self.transport.abort()
        if self._refused or self.transport.is_closing() or self._is_our_turn():
            return
        self._waited_s += _TICK_S
        if self._waited_s <= (_PATIENCE_S if self._mid_request or self.cycle is None else _KEEP_ALIVE_S):
            return
        if self._mid_request:
            self._refuse(408, f"the rest of the request did not come within {_PATIENCE_S} s")
        else:
            self.transport.close()


async def keep_time(connections: set[Any]) -> None:
    while True:
        await asyncio.sleep(_TICK_S)
        for connection in list(connections):
            try:
                connection.tick()
            except (OSError, RuntimeError) as error:  # it was closed under us, which must not end the server
                log.debug("could not time a connection: %s", error)
