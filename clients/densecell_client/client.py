"""A typed HTTP client for operators and cells."""

from collections.abc import AsyncIterator, Sequence
from typing import TypeVar

import httpx
import numpy as np

from densecell_client.cell_calls import CellCalls
from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import FORMAT_VERSION
from densecell_client.messages.replies import (
    CellPlan,
    CellState,
    CellToken,
    NetworkState,
    Page,
    Plan,
    PlanSummary,
    Status,
    WhatIfResult,
)
from densecell_client.messages.requests import CellConfig, MacroReport, Network, Snapshot, WhatIf, omitted_settings
from densecell_client.transport import Version, read_reply, route

_Listed = TypeVar("_Listed", NetworkState, CellState, PlanSummary)

_SLOW_CALL_S = 300.0  # planning and snapshots of the largest networks; the controller gives up sooner


def _written(model: type[Network | CellConfig], document: Network | CellConfig) -> str:
    """What was read has more fields than may be written, such as a cell's grant."""
    return document.model_dump_json(include=model.model_fields.keys() - omitted_settings(document))


def _written_snapshot(snapshot: Snapshot) -> str:
    cells = {index: {"config": omitted_settings(cell.config)} for index, cell in enumerate(snapshot.cells)}
    return snapshot.model_dump_json(exclude={"network": omitted_settings(snapshot.network), "cells": cells})


def _read_plan(response: httpx.Response) -> Plan:
    plan = read_reply(Plan, response)
    if plan.format_version > FORMAT_VERSION:
        raise InvalidInputError(f"{plan.format_version} is newer than this client reads; upgrade it", "format_version")
    return plan


class Client(CellCalls):
    """Talks to one controller. The operator's token opens every method; a cell's opens `report` and `heartbeat`.

    Methods raise `RefusedError` for an error status, and `UnreachableError` when there is no usable answer.
    """

    async def _pages(self, page_type: type[Page[_Listed]], path: str) -> AsyncIterator[_Listed]:
        query = {"limit": "1000"}
        while True:
            page = read_reply(page_type, await self._send("GET", f"{path}?{httpx.QueryParams(query)}"))
            for item in page.items:
                yield item
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    # Networks and cells

    def networks(self) -> AsyncIterator[NetworkState]:
        return self._pages(Page[NetworkState], "/v1/networks")

    async def put_network(self, network: str, settings: Network) -> None:
        await self._send("PUT", route(network), _written(Network, settings))

    async def get_network(self, network: str) -> Network:
        return read_reply(Network, await self._send("GET", route(network)))

    async def delete_network(self, network: str) -> None:
        await self._send("DELETE", route(network))

    async def status(self, network: str) -> Status:
        return read_reply(Status, await self._send("GET", f"{route(network)}/status"))

    def cells(self, network: str) -> AsyncIterator[CellState]:
        return self._pages(Page[CellState], f"{route(network)}/cells")

    async def put_cell(self, network: str, cell: str, config: CellConfig) -> None:
        await self._send("PUT", route(network, cell), _written(CellConfig, config))

    async def get_cell(self, network: str, cell: str) -> CellState:
        return read_reply(CellState, await self._send("GET", route(network, cell)))

    async def delete_cell(self, network: str, cell: str) -> None:
        await self._send("DELETE", route(network, cell))

    async def create_token(self, network: str, cell: str) -> str:
        """A new token for the cell. The last one stops working."""
        return read_reply(CellToken, await self._send("POST", f"{route(network, cell)}/token")).token

    # Snapshots and plans

    async def put_snapshot(self, network: str, snapshot: Snapshot) -> None:
        await self._send("PUT", f"{route(network)}/snapshot", _written_snapshot(snapshot), _SLOW_CALL_S)

    async def get_snapshot(self, network: str, plan: Version | None = None) -> Snapshot:
        """What a plan would be made from now or, given a plan's version, what that plan was made from."""
        return read_reply(
            Snapshot, await self._send("GET", f"{route(network, plan=plan)}/snapshot", None, _SLOW_CALL_S)
        )

    async def create_plan(self, network: str) -> Plan:
        """Plan now and publish."""
        return _read_plan(await self._send("POST", f"{route(network)}/plans", None, _SLOW_CALL_S))

    def plans(self, network: str) -> AsyncIterator[PlanSummary]:
        """The plans that are still kept, newest first."""
        return self._pages(Page[PlanSummary], f"{route(network)}/plans")

    async def get_plan(self, network: str, version: Version = "latest") -> Plan:
        return _read_plan(await self._send("GET", route(network, plan=version)))

    async def get_cell_plan(self, network: str, cell: str, version: Version = "latest") -> CellPlan:
        return read_reply(CellPlan, await self._send("GET", route(network, cell, plan=version)))

    async def what_if(self, network: str, changes: WhatIf) -> WhatIfResult:
        return read_reply(WhatIfResult, await self._send("POST", f"{route(network)}/what-if", changes, _SLOW_CALL_S))

    # The macro

    async def create_macro_token(self, network: str) -> str:
        """A new token for `report_macro`. The last one stops working."""
        return read_reply(CellToken, await self._send("POST", f"{route(network)}/macro/token")).token

    async def report_macro(self, network: str, interference_dbm: float | Sequence[float]) -> None:
        """What the macro hears from the small cells: one number, or one for each subchannel."""
        body = MacroReport(interference_dbm=np.asarray(interference_dbm, float).tolist())
        await self._send("POST", f"{route(network)}/macro/reports", body)

    async def forget_macro_reports(self, network: str) -> None:
        """Drop the macro's reports and the correction that came of them, as when its reporter is gone for good."""
        await self._send("DELETE", f"{route(network)}/macro")
