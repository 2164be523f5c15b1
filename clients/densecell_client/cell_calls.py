"""The two calls that a cell makes."""

from densecell_client.messages.replies import (
    Grant,
)
from densecell_client.messages.requests import Heartbeat, Report
from densecell_client.transport import Transport, read_reply, route


class CellCalls(Transport):
    async def report(self, network: str, cell: str, report: Report) -> None:
        await self._send("POST", f"{route(network, cell)}/reports", report)

    async def heartbeat(self, network: str, cell: str, applied_grant: int | None = None, wait_s: float = 0.0) -> Grant:
        body = Heartbeat(applied_grant=applied_grant, wait_s=wait_s)
        return read_reply(Grant, await self._send("POST", f"{route(network, cell)}/heartbeat", body, wait_s))
