"""The planners' side of the store: which networks are due, and the start and end of a turn at one.

A network has one turn at a time, named by its epoch. Ending a turn raises the epoch, so a turn that is taken
twice, or whose planner was only paused, changes nothing the second time.
"""

import json
import math
import secrets
from dataclasses import dataclass
from typing import Any, Literal

from densecell.store.askers import OWNER, Asker
from densecell.store.client import Store
from densecell.store.keys import Part, Shared, network_key
from densecell.store.publication import Publication, batches, pieces_of, stored_form
from densecell.store.reading import Reading
from densecell_client.messages import WhatIf
from densecell_client.messages.fields import Request
from densecell_client.messages.replies import Replan

MAX_WAITING_REQUESTS = 64
SOLVE_BUCKETS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, math.inf)
_WORKER_SILENCE_S = 6
_ANSWER_TTL_S = 60


class PlannerRequest(Request):
    """An operator is waiting for a plan: published if `what_if` is None."""

    id: str
    what_if: WhatIf | None = None
    expires_at_s: float


@dataclass(frozen=True)
class Answer:
    kind: Literal["done", "invalid", "failed"]
    body: bytes  # the document, or the reason
    field: str | None = None
    version: int | None = None


@dataclass(frozen=True)
class Turn:
    network: str
    epoch: str
    attempt: int
    queued: bytes  # the request as it stands in the queue; empty for an automatic replan
    request: PlannerRequest | None


@dataclass(frozen=True)
class Decision:
    """What a turn has to write."""

    replan: Replan | None = None
    publication: Publication | None = None
    answer: Answer | None = None  # for a request that publishes nothing
    solve_s: float | None = None
    findings: bytes | None = None  # alerts about the reports, as JSON
    unrest: float | None = None  # replaces `Reading.unrest`
    retry: bool = False  # replan again even if nothing changes
    rest_s: float = 0.0  # no automatic replan for this long, unless the operator changes something


@dataclass(frozen=True)
class HistoryLimits:
    """Per network. The latest plan is kept whatever its size."""

    plans: int
    size_bytes: int


async def _now_s(store: Store) -> float:
    return (await store.read_clock()).now_ms / 1000


async def ask(
    store: Store, network: str, request_id: str, what_if: WhatIf | None, patience_s: float, asker: Asker = OWNER
) -> str:
    """Queue a request. Returns what `withdraw` needs."""
    expires_at_s = await _now_s(store) + patience_s
    queued = PlannerRequest(id=request_id, what_if=what_if, expires_at_s=expires_at_s).model_dump_json()
    await store.run("ask", network, queued, MAX_WAITING_REQUESTS, request_id, asker.digest)
    return queued


async def withdraw(store: Store, network: str, queued: str) -> None:
    await store.redis.lrem(network_key(network, Part.REQUESTS), 1, queued)


async def _put_answer(store: Store, request_id: str, answer: Answer) -> bytes:
    """Stores all but the first piece, and returns that. Nobody looks for the others before it is stored too."""
    first, *others = pieces_of(answer.body) or [memoryview(b"")]
    for index, piece in enumerate(others):
        await store.redis.set(f"{Shared.ANSWER}{request_id}:{index}", piece, ex=_ANSWER_TTL_S)
    return json.dumps([answer.kind, answer.field, answer.version, len(others)]).encode() + b"\n" + first


async def take_answer(store: Store, request_id: str) -> Answer | None:
    """It is deleted only once it has been read, so a reply that is lost on its way loses nothing."""
    if (packed := await store.redis.get(Shared.ANSWER + request_id)) is None:
        return None
    head, _, first = packed.partition(b"\n")
    kind, field, version, *more = json.loads(head)
    keys = [f"{Shared.ANSWER}{request_id}:{index}" for index in range(sum(more))]
    body = b"".join([first, *[await store.redis.get(key) for key in keys]])
    await store.redis.unlink(Shared.ANSWER + request_id, *keys)
    return Answer(kind, body, field, version)


async def begin_turn(store: Store, network: str, epoch: str) -> Turn | None:
    """None if there is nothing left to do in this epoch."""
    if not (begun := await store.run("begin_turn", network, epoch)):
        return None
    attempt, queued = begun
    return Turn(network, epoch, attempt, queued, PlannerRequest.model_validate_json(queued) if queued else None)


async def end_turn(store: Store, turn: Turn, reading: Reading, decision: Decision, history: HistoryLimits) -> bool:
    """Returns False, and publishes nothing, if the turn or the operator's settings were overtaken meanwhile."""
    terms = {
        "epoch": turn.epoch,
        "revision": reading.revision,
        "changes": reading.changes,
        "next_stale_ms": reading.next_stale_ms,
        "starts_interval": bool(reading.version or reading.reports),  # the first plan should not wait on an empty turn
        "read_ms": reading.now_ms,
        "findings": decision.findings and decision.findings.decode(),
        "answer_ttl_s": _ANSWER_TTL_S,
        "request_id": turn.request and turn.request.id,
        "replan": decision.replan and decision.replan.model_dump_json(),
        "unrest": decision.unrest and f"{decision.unrest:.6g}",
        "retry": decision.retry,
        "rest_ms": round(decision.rest_s * 1000),
        "left_off": decision.publication and " ".join(decision.publication.targets.left_off),
        "history_plans": history.plans,
        "history_bytes": history.size_bytes,
    }
    if decision.solve_s is not None:
        bucket = next(edge for edge in SOLVE_BUCKETS_S if decision.solve_s <= edge)
        terms |= {"solve_s": f"{decision.solve_s:.6f}", "solve_bucket": str(bucket)}
    plan, answer = decision.publication, decision.answer
    if plan and turn.request:
        answer = Answer("done", plan.document, version=plan.version)
    arguments: list[Any] = [
        json.dumps({name: value for name, value in terms.items() if value is not None}),
        turn.queued,
        await _put_answer(store, turn.request.id, answer) if answer and turn.request else b"",
    ]
    if plan:
        draft = secrets.token_hex(8)
        document, document_pieces = stored_form(plan.document, f"{draft}-document")
        inputs, inputs_pieces = stored_form(plan.inputs, f"{draft}-inputs")
        *earlier, last = batches([*plan.targets.cells.items(), *document_pieces, *inputs_pieces])
        for number, batch in enumerate(earlier):
            if not await store.run("draft_plan", turn.network, turn.epoch, draft, number, *batch):
                return False
        arguments += [plan.summary, document, inputs, plan.targets.macro_mw, plan.targets.rates_json]
        arguments += [draft, len(earlier), *last]
    return bool(await store.run("end_turn", turn.network, *arguments))


async def solve_times(store: Store) -> tuple[list[int], float]:
    """Solves in each of SOLVE_BUCKETS_S, and their total time."""
    *counts, total_s = await store.redis.hmget(Shared.SOLVE_TIMES, [*map(str, SOLVE_BUCKETS_S), "sum"])
    return [int(count or 0) for count in counts], float(total_s or 0)


async def announce_worker(store: Store, name: str) -> None:
    now_s = await _now_s(store)
    pipeline = store.redis.pipeline(transaction=False)
    pipeline.zadd(Shared.WORKERS, {name: now_s})
    pipeline.zremrangebyscore(Shared.WORKERS, 0, now_s - _WORKER_SILENCE_S)
    await pipeline.execute()


async def retire_worker(store: Store, name: str) -> None:
    await store.redis.zrem(Shared.WORKERS, name)


async def live_workers(store: Store) -> int:
    return int(await store.redis.zcount(Shared.WORKERS, await _now_s(store) - _WORKER_SILENCE_S, "+inf"))
