"""A controller on loopback whose every answer a test can script."""

import asyncio
import contextlib
import inspect
import json
import time
from urllib.parse import parse_qsl, urlsplit

TOKEN = "cell-secret-123"


async def until(condition, timeout_s=20):
    give_up_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < give_up_s, "the condition never held"
        await asyncio.sleep(0.005)


def problem(status, detail="no", field=None, retry_after_s=None):
    headers = {} if retry_after_s is None else {"retry-after": retry_after_s}
    return status, {"title": "Refused", "status": status, "detail": detail, "field": field}, headers


async def hang(_request):
    await asyncio.Event().wait()


class Controller:
    """`on_report` and `on_heartbeat` take a body and give (status, body, headers), or None to drop the connection."""

    def __init__(self, subchannels=4, lease_s=30.0, tls=None):
        self.grant = {"plan_version": 1, "lease_s": lease_s, "settled": True}
        self.set_grant(1, 10.0, subchannels)
        self.reports, self.heartbeats = [], []  # a heartbeat is its body, and `at_s`
        self.report_queries, self.farewells = [], []
        self.on_report, self.on_heartbeat = self.accept, self.hold
        self.on_leaving = self.answer
        self._tls, self._connections = tls, set()

    def set_grant(self, number, power_dbm, subchannels=4):
        powers = {"uplink_dbm": [power_dbm - 5] * subchannels, "downlink_dbm": [power_dbm] * subchannels}
        self.grant = {**self.grant, **powers, "grant": number, "interference_dbm": [None] * subchannels}

    def accept(self, _request):
        return 202, {}, {}

    def answer(self, _request):
        return 200, self.grant, {}

    async def hold(self, request):
        until_s = time.monotonic() + min(request["wait_s"], self.grant["lease_s"] / 3)
        while request["applied_grant"] == self.grant["grant"] and time.monotonic() < until_s:
            await asyncio.sleep(0.005)
        return self.answer(request)

    def acknowledged(self):
        return [heartbeat["applied_grant"] for heartbeat in self.heartbeats]

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        self.url = f"{'https' if self._tls else 'http'}://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_exception):
        self._server.close()
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections)

    async def _respond(self, reader):
        first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
        body = json.loads(await reader.readexactly(int(headers["content-length"])))
        if headers["authorization"] != f"Bearer {TOKEN}":
            return problem(401, "unknown token")
        if "/reports" in first:
            self.report_queries.append(dict(parse_qsl(urlsplit(first.split()[1]).query)))
            self.reports.append(body)
            reply = self.on_report(body)
        elif body.get("leaving"):
            self.farewells.append(body)
            reply = self.on_leaving(body)
        else:
            self.heartbeats.append({**body, "at_s": time.monotonic()})
            reply = self.on_heartbeat(body)
        return await reply if inspect.isawaitable(reply) else reply

    async def _serve(self, reader, writer):
        self._connections.add(asyncio.current_task())
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
            while reply := await self._respond(reader):
                status, body, headers = reply
                content = json.dumps(body)
                lines = [f"{name}: {value}" for name, value in {**headers, "content-length": len(content)}.items()]
                writer.write("\r\n".join([f"HTTP/1.1 {status} Scripted", *lines, "", content]).encode())
