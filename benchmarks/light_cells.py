"""Cells that speak the protocol and do nothing else, so that a load test measures the controller and not its load."""

import asyncio
import json
import random
import re
import time
from urllib.parse import urlsplit

_GRANT = re.compile(rb'"grant":(\d+)')
_LENGTH = re.compile(rb"content-length: (\d+)")


class Connection:
    """HTTP/1.1 with keep-alive. httpx costs more per request than the service does."""

    def __init__(self, url):
        self.address, self.writer = urlsplit(url), None

    async def request(self, method, path, token, body=b""):
        if self.writer is None:
            self.reader, self.writer = await asyncio.open_connection(self.address.hostname, self.address.port)
        head = f"{method} {path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\ncontent-length: {len(body)}"
        self.writer.write(head.encode() + b"\r\n\r\n" + body)
        head = await self.reader.readuntil(b"\r\n\r\n")
        reply = await self.reader.readexactly(int(_LENGTH.search(head)[1]))
        if not head.startswith(b"HTTP/1.1 2"):
            raise RuntimeError(f"{method} {path}: {reply.decode()}")
        return reply

    def close(self):
        if self.writer is not None:
            self.writer.close()


class LightCell:
    def __init__(self, network, cell, url):
        self.url, self.path, self.token = url, f"{network.path}/cells/{cell.id}", network.token(cell.id)
        self.report, self.body = cell.report, cell.report.model_dump_json().encode()
        self.lapses = self.requests = 0

    def shift(self, **changes_db):
        """Report these spectra so much higher than at the start."""
        moved = {name: [round(db + by, 2) for db in getattr(self.report, name)] for name, by in changes_db.items()}
        self.body = self.report.model_copy(update=moved).model_dump_json().encode()

    async def send_report(self, connection):
        await connection.request("POST", f"{self.path}/reports", self.token, self.body)
        self.requests += 1

    async def keep_reporting(self, every_s, fading_db=0):
        connection = Connection(self.url)
        try:
            await asyncio.sleep(random.uniform(0, every_s))
            while True:
                started_s = time.monotonic()
                if fading_db:
                    self.shift(macro_gain_db=random.uniform(-fading_db, fading_db))
                await self.send_report(connection)
                await asyncio.sleep(started_s + every_s - time.monotonic())
        finally:
            connection.close()

    async def keep_heartbeating(self, lease_s, start_within_s):
        """As the agent does: acknowledge at once, and let the controller hold the reply for a third of the lease."""
        connection, applied, lease_ends_s = Connection(self.url), None, float("inf")
        try:
            await asyncio.sleep(random.uniform(0, start_within_s))
            while True:
                sent_s, body = time.monotonic(), json.dumps({"applied_grant": applied, "wait_s": lease_s / 3})
                reply = await connection.request("POST", f"{self.path}/heartbeat", self.token, body.encode())
                self.lapses += time.monotonic() > lease_ends_s
                self.requests += 1
                applied, lease_ends_s = int(_GRANT.search(reply)[1]), sent_s + lease_s
        finally:
            connection.close()
