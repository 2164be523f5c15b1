"""The two calls that a cell makes."""

import functools
import itertools
import secrets
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field

from densecell_client.messages.replies import Grant
from densecell_client.messages.requests import Heartbeat, Report
from densecell_client.transport import Transport, read_content, route


@dataclass(slots=True)
class Sender:
    """Numbers its reports, so that the controller can drop one that a later one has overtaken."""

    id: str = field(default_factory=lambda: secrets.token_hex(8))
    sequence: Iterator[int] = field(default_factory=lambda: itertools.count(1))


@dataclass(slots=True)
class AgentRun:
    """What an agent adds to its calls. It goes by context, since subclasses of `Client` fix the methods' arguments."""

    network: str
    cell: str
    sender: Sender = field(default_factory=Sender)
    heartbeat_fields: Mapping[str, object] = field(default_factory=dict)


agent_run: ContextVar[AgentRun | None] = ContextVar("agent_run", default=None)


def _run_of(network: str, cell: str) -> AgentRun | None:
    run = agent_run.get()
    return run if run is not None and (run.network, run.cell) == (network, cell) else None


class CellCalls(Transport):
    @functools.cached_property
    def _own_sender(self) -> Sender:
        return Sender()

    async def report(self, network: str, cell: str, report: Report) -> None:
        role, sender = ("agent", run.sender) if (run := _run_of(network, cell)) else ("sender", self._own_sender)
        query = f"{role}={sender.id}&sequence={next(sender.sequence)}"
        await self._post_as_cell(f"{route(network, cell)}/reports?{query}", report.model_dump_json())

    async def heartbeat(self, network: str, cell: str, applied_grant: int | None = None, wait_s: float = 0.0) -> Grant:
        fields: dict[str, object] = {"applied_grant": applied_grant, "wait_s": wait_s}
        if run := _run_of(network, cell):
            fields |= {"agent": run.sender.id, **run.heartbeat_fields}
        body = Heartbeat.model_validate(fields).model_dump_json(exclude_unset=True)
        path = f"{route(network, cell)}/heartbeat"
        return read_content(Grant, await self._post_as_cell(path, body, wait_s), path)
