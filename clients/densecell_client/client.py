"""A typed HTTP client for operators and cells."""

from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

import httpx
import numpy as np
from pydantic_core import to_json

from densecell_client.cell_calls import CellCalls
from densecell_client.errors import InvalidInputError, UnreachableError
from densecell_client.messages.arrays import plain
from densecell_client.messages.fields import FORMAT_VERSION
from densecell_client.messages.operations import Applied, Event, Manifest, PlanDiff
from densecell_client.messages.replies import (
    CellPlan,
    CellState,
    NetworkState,
    Page,
    Plan,
    PlanSummary,
    Status,
    WhatIfResult,
)
from densecell_client.messages.requests import CellConfig, MacroReport, Network, Snapshot, WhatIf, omitted_settings
from densecell_client.paging import pages
from densecell_client.token_calls import TokenCalls
from densecell_client.transport import Version, read_reply, route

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


def _if_match(etag: str | None) -> dict[str, str] | None:
    return None if etag is None else {"if-match": etag}


class Client(CellCalls, TokenCalls):
    """Talks to one controller. An operator's token opens every method; a cell's opens `report` and `heartbeat`.

    Methods raise `RefusedError` for an error status, and `UnreachableError` when there is no usable answer.
    With `if_match`, a value from `etag`, a change is refused with status 412 if someone else made one since.
    """

    # Networks and cells

    def networks(self) -> AsyncIterator[NetworkState]:
        return pages(self._send, Page[NetworkState], "/v1/networks")

    async def put_network(self, network: str, settings: Network, *, if_match: str | None = None) -> None:
        await self._send("PUT", route(network), _written(Network, settings), headers=_if_match(if_match))

    async def patch_network(self, network: str, changes: Mapping[str, Any], *, if_match: str | None = None) -> Network:
        """Change the given settings and no others. Returns them all."""
        body = to_json(plain(changes)).decode()
        return read_reply(Network, await self._send("PATCH", route(network), body, headers=_if_match(if_match)))

    async def etag(self, network: str, cell: str | None = None) -> str:
        """Of the network's settings, or of a cell's config. Take it before you read what you mean to change."""
        response = await self._send("GET", route(network, cell))
        if "etag" not in response.headers:
            raise UnreachableError(f"{response.url} answered without an ETag; a proxy must pass that header on")
        return response.headers["etag"].removeprefix("W/")  # a proxy that compresses marks it as weak

    async def get_network(self, network: str) -> Network:
        return read_reply(Network, await self._send("GET", route(network)))

    async def delete_network(self, network: str, *, if_match: str | None = None) -> None:
        await self._send("DELETE", route(network), headers=_if_match(if_match))

    async def status(self, network: str) -> Status:
        return read_reply(Status, await self._send("GET", f"{route(network)}/status"))

    def cells(self, network: str) -> AsyncIterator[CellState]:
        return pages(self._send, Page[CellState], f"{route(network)}/cells")

    async def put_cell(self, network: str, cell: str, config: CellConfig, *, if_match: str | None = None) -> None:
        await self._send("PUT", route(network, cell), _written(CellConfig, config), headers=_if_match(if_match))

    async def patch_cell(
        self, network: str, cell: str, changes: Mapping[str, Any], *, if_match: str | None = None
    ) -> CellConfig:
        """Change the given fields of its config and no others. Returns them all."""
        body, path = to_json(plain(changes)).decode(), route(network, cell)
        return read_reply(CellConfig, await self._send("PATCH", path, body, headers=_if_match(if_match)))

    async def get_cell(self, network: str, cell: str) -> CellState:
        return read_reply(CellState, await self._send("GET", route(network, cell)))

    async def delete_cell(self, network: str, cell: str, *, if_match: str | None = None) -> None:
        await self._send("DELETE", route(network, cell), headers=_if_match(if_match))

    # Manifests, events and going back

    async def _apply(self, method: str, path: str, body: Manifest | WhatIf | None, **flags: bool) -> Applied:
        query = httpx.QueryParams({name: "true" for name, is_set in flags.items() if is_set})
        return read_reply(Applied, await self._send(method, f"{path}?{query}", body, _SLOW_CALL_S))

    async def get_manifest(self, network: str) -> Manifest:
        return read_reply(Manifest, await self._send("GET", f"{route(network)}/manifest", None, _SLOW_CALL_S))

    async def put_manifest(
        self, network: str, manifest: Manifest, *, dry_run: bool = False, prune: bool = False
    ) -> Applied:
        """Make the network what the manifest says, all or nothing. `prune` deletes the cells that it does not list."""
        return await self._apply("PUT", f"{route(network)}/manifest", manifest, dry_run=dry_run, prune=prune)

    async def apply_what_if(self, network: str, changes: WhatIf, *, dry_run: bool = False) -> Applied:
        """Make the changes of a what-if, all or nothing."""
        return await self._apply("PATCH", f"{route(network)}/manifest", changes, dry_run=dry_run)

    async def restore_plan(self, network: str, version: Version, *, dry_run: bool = False) -> Applied:
        """Put back that plan's settings and configs, and plan for today's reports."""
        return await self._apply("POST", f"{route(network, plan=version)}/restore", None, dry_run=dry_run)

    async def diff_plans(self, network: str, from_version: Version, to_version: Version = "latest") -> PlanDiff:
        path = f"{route(network, plan=to_version)}/diff?{httpx.QueryParams({'from': from_version})}"
        return read_reply(PlanDiff, await self._send("GET", path, None, _SLOW_CALL_S))

    def events(self, network: str | None = None) -> AsyncIterator[Event]:
        """Newest first. With no network: of named tokens, and of networks that were created or deleted."""
        return pages(self._send, Page[Event], "/v1/events" if network is None else f"{route(network)}/events", 100)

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
        return pages(self._send, Page[PlanSummary], f"{route(network)}/plans")

    async def get_plan(self, network: str, version: Version = "latest") -> Plan:
        return _read_plan(await self._send("GET", route(network, plan=version)))

    async def get_cell_plan(self, network: str, cell: str, version: Version = "latest") -> CellPlan:
        return read_reply(CellPlan, await self._send("GET", route(network, cell, plan=version)))

    async def what_if(self, network: str, changes: WhatIf) -> WhatIfResult:
        return read_reply(WhatIfResult, await self._send("POST", f"{route(network)}/what-if", changes, _SLOW_CALL_S))

    # The macro

    async def report_macro(self, network: str, interference_dbm: float | Sequence[float]) -> None:
        """What the macro hears from the small cells: one number, or one for each subchannel."""
        body = MacroReport(interference_dbm=np.asarray(interference_dbm, float).tolist())
        await self._send("POST", f"{route(network)}/macro/reports", body)

    async def forget_macro_reports(self, network: str) -> None:
        """Drop the macro's reports and the correction that came of them, as when its reporter is gone for good."""
        await self._send("DELETE", f"{route(network)}/macro")
