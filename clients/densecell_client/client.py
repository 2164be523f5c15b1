"""A typed HTTP client for operators and cells."""

import functools
import re
import ssl
from collections.abc import AsyncIterator
from os import PathLike
from typing import Literal, Self, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from densecell_client.errors import InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages.fields import FORMAT_VERSION, ID_PATTERN
from densecell_client.messages.replies import (
    CellPlan,
    CellState,
    CellToken,
    Grant,
    NetworkState,
    Page,
    Plan,
    PlanSummary,
    Problem,
    Status,
    WhatIfResult,
)
from densecell_client.messages.requests import CellConfig, Heartbeat, Network, Report, Snapshot, WhatIf

_Model = TypeVar("_Model", bound=BaseModel)
_Listed = TypeVar("_Listed", NetworkState, CellState, PlanSummary)
_Version = int | Literal["latest"]

_SLOW_CALL_S = 300.0  # planning and snapshots of the largest networks; the controller gives up sooner


@functools.cache
def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    # Shared, because loading the trust store costs more time and memory than the rest of an agent.
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InvalidInputError(f"cannot use '{ca_file}' as a CA certificate: {error}") from error


def _path(network: str, cell: str | None = None, *, plan: _Version | None = None) -> str:
    for name, value in (("network", network), ("cell", cell)):
        if value is not None and not re.fullmatch(ID_PATTERN, value):
            raise InvalidInputError(f"{value!r} is not an id: use up to 64 letters, digits, '.', '_' or '-'", name)
    plan_part = "" if plan is None else f"/plans/{plan if plan == 'latest' else int(plan)}"
    return f"/v1/networks/{network}{plan_part}" + ("" if cell is None else f"/cells/{cell}")


def _only(model: type[_Model], document: _Model) -> _Model:
    """What was read has more fields than may be written, such as a cell's grant."""
    return model.model_construct(**{name: getattr(document, name) for name in model.model_fields})


def _refusal(response: httpx.Response) -> RefusedError:
    retry_after = response.headers.get("retry-after", "")
    retry_after_s = float(retry_after) if retry_after.isdecimal() else None
    try:
        problem = Problem.model_validate_json(response.content)
    except ValidationError:  # a proxy's page, say
        return RefusedError(response.status_code, response.reason_phrase, None, retry_after_s)
    return RefusedError(response.status_code, problem.detail, problem.field, retry_after_s)


def _read(model: type[_Model], response: httpx.Response) -> _Model:
    try:
        return model.model_validate_json(response.content, extra="ignore")
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise UnreachableError(
            f"{response.url} did not answer with a {model.__name__}: {where} {first['msg']}"
        ) from error


def _read_plan(response: httpx.Response) -> Plan:
    plan = _read(Plan, response)
    if plan.format_version > FORMAT_VERSION:
        raise InvalidInputError(f"{plan.format_version} is newer than this client reads; upgrade it", "format_version")
    return plan


class Client:
    """Talks to one controller. The operator's token opens every method; a cell's opens `report` and `heartbeat`.

    Methods raise `RefusedError` for an error status, and `UnreachableError` when there is no usable answer.
    """

    def __init__(
        self,
        url: str,
        token: str,
        *,
        ca_file: str | PathLike[str] | None = None,
        timeout_s: float = 10.0,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        if not re.fullmatch(r"https?://[^/\s]+(/\S*)?", url):
            raise InvalidInputError(f"{url!r} is not an address such as http://127.0.0.1:8000", "url")
        if not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise InvalidInputError("must be printable ASCII without spaces, and not empty", "token")
        self._timeout_s = timeout_s
        try:
            self._http = httpx.AsyncClient(
                base_url=url,
                headers={"authorization": f"Bearer {token}"},
                verify=_tls_context(None if ca_file is None else str(ca_file)),
                limits=httpx.Limits(keepalive_expiry=60),  # under the controller's, so that we close first
                transport=transport,
            )
        except httpx.InvalidURL as error:
            raise InvalidInputError(str(error), "url") from error

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def _send(self, method: str, path: str, body: BaseModel | None = None, extra_s: float = 0) -> httpx.Response:
        try:
            response = await self._http.request(
                method,
                path,
                content=None if body is None else body.model_dump_json(),
                headers=None if body is None else {"content-type": "application/json"},
                timeout=httpx.Timeout(self._timeout_s, read=self._timeout_s + extra_s),
            )
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise UnreachableError(f"no answer from {self._http.base_url}: {cause}") from error
        if not response.is_success:
            raise _refusal(response)
        return response

    async def _pages(self, page_type: type[Page[_Listed]], path: str) -> AsyncIterator[_Listed]:
        query = {"limit": "1000"}
        while True:
            page = _read(page_type, await self._send("GET", f"{path}?{httpx.QueryParams(query)}"))
            for item in page.items:
                yield item
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    # Networks and cells

    def networks(self) -> AsyncIterator[NetworkState]:
        return self._pages(Page[NetworkState], "/v1/networks")

    async def put_network(self, network: str, settings: Network) -> None:
        await self._send("PUT", _path(network), _only(Network, settings))

    async def get_network(self, network: str) -> Network:
        return _read(Network, await self._send("GET", _path(network)))

    async def delete_network(self, network: str) -> None:
        await self._send("DELETE", _path(network))

    async def status(self, network: str) -> Status:
        return _read(Status, await self._send("GET", f"{_path(network)}/status"))

    def cells(self, network: str) -> AsyncIterator[CellState]:
        return self._pages(Page[CellState], f"{_path(network)}/cells")

    async def put_cell(self, network: str, cell: str, config: CellConfig) -> None:
        await self._send("PUT", _path(network, cell), _only(CellConfig, config))

    async def get_cell(self, network: str, cell: str) -> CellState:
        return _read(CellState, await self._send("GET", _path(network, cell)))

    async def delete_cell(self, network: str, cell: str) -> None:
        await self._send("DELETE", _path(network, cell))

    async def create_token(self, network: str, cell: str) -> str:
        """A new token for the cell. The last one stops working."""
        return _read(CellToken, await self._send("POST", f"{_path(network, cell)}/token")).token

    # Snapshots and plans

    async def put_snapshot(self, network: str, snapshot: Snapshot) -> None:
        await self._send("PUT", f"{_path(network)}/snapshot", snapshot, _SLOW_CALL_S)

    async def get_snapshot(self, network: str, plan: _Version | None = None) -> Snapshot:
        """What a plan would be made from now or, given a plan's version, what that plan was made from."""
        return _read(Snapshot, await self._send("GET", f"{_path(network, plan=plan)}/snapshot", None, _SLOW_CALL_S))

    async def create_plan(self, network: str) -> Plan:
        """Plan now and publish."""
        return _read_plan(await self._send("POST", f"{_path(network)}/plans", None, _SLOW_CALL_S))

    def plans(self, network: str) -> AsyncIterator[PlanSummary]:
        """The plans that are still kept, newest first."""
        return self._pages(Page[PlanSummary], f"{_path(network)}/plans")

    async def get_plan(self, network: str, version: _Version = "latest") -> Plan:
        return _read_plan(await self._send("GET", _path(network, plan=version)))

    async def get_cell_plan(self, network: str, cell: str, version: _Version = "latest") -> CellPlan:
        return _read(CellPlan, await self._send("GET", _path(network, cell, plan=version)))

    async def what_if(self, network: str, changes: WhatIf) -> WhatIfResult:
        return _read(WhatIfResult, await self._send("POST", f"{_path(network)}/what-if", changes, _SLOW_CALL_S))

    # What a cell calls

    async def report(self, network: str, cell: str, report: Report) -> None:
        await self._send("POST", f"{_path(network, cell)}/reports", report)

    async def heartbeat(self, network: str, cell: str, applied_grant: int | None = None, wait_s: float = 0.0) -> Grant:
        body = Heartbeat(applied_grant=applied_grant, wait_s=wait_s)
        return _read(Grant, await self._send("POST", f"{_path(network, cell)}/heartbeat", body, wait_s))
