"""One turn at one network: read it, decide in a solver process, write the decision."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import UTC, datetime

from redis.exceptions import RedisError

from densecell.planning.kernels.memory import reuse_freed_memory
from densecell.store import turns
from densecell.store.client import Store
from densecell.store.errors import NotFoundError
from densecell.store.publication import Published
from densecell.store.reading import Reading, read_published
from densecell.store.recent import Recent
from densecell.store.turns import Answer, Decision, HistoryLimits, PlannerRequest, Turn
from densecell.supervision.child import Child, ChildError, Children
from densecell_client.errors import InvalidInputError
from densecell_client.messages.replies import Replan

log = logging.getLogger(__name__)

SOLVER_PROCESSES = 2  # a network takes one at most, so a large network leaves one for the others
_MAX_ATTEMPTS = 3
_RETRY_REST_S = 1.0
_GIVE_UP_REST_S = 30.0


@dataclass(frozen=True)
class PlannerSettings:
    solve_timeout_s: float
    history: HistoryLimits


# These three run in the solver processes, and import there so that this one never loads numba.


def _warm_up() -> None:
    gc.disable()
    from densecell.control import decisions  # noqa: F401
    from densecell.solving.plan import warm_up

    warm_up()
    gc.freeze()  # numba's objects are here to stay, and would add their number to every later collection
    gc.enable()


def _decide(reading: Reading, request: PlannerRequest | None, published: Published | None) -> Decision:
    from densecell.control.decisions import decide

    return decide(reading, request, published)


def _replan_own(reading: Reading, summary: bytes) -> Decision | None:
    from densecell.control.decisions import replan_own

    return replan_own(reading, summary)


def _failure(turn: Turn, reading: Reading, reason: str) -> Decision:
    last = turn.request is not None or turn.attempt >= _MAX_ATTEMPTS
    if last and turn.request is None:
        reason += f"; given up after {_MAX_ATTEMPTS} attempts, until a report or a setting changes"
    log.error("planning failed: %s", reason, extra={"network": turn.network})
    replan = Replan(outcome="failed", reason=reason, at=datetime.fromtimestamp(reading.wall_ms / 1000, UTC))
    if turn.request is None:
        return Decision(replan, retry=not last, rest_s=_GIVE_UP_REST_S if last else _RETRY_REST_S)
    return Decision(None if turn.request.what_if else replan, answer=Answer("failed", reason.encode()))


class Planner:
    def __init__(self, store: Store, settings: PlannerSettings) -> None:
        self._store, self._settings = store, settings
        reuse_freed_memory()
        self._children, self._recent = Children(SOLVER_PROCESSES), Recent(store)

    async def warm_up(self) -> None:
        async with self._solver():
            pass

    async def close(self) -> None:
        await self._children.close()

    async def take_turn(self, network: str, epoch: str) -> None:
        try:
            if turn := await turns.begin_turn(self._store, network, epoch):
                reading = await self._recent.read_network(network)
                decision = await self._decision(turn, reading)
                ended = await turns.end_turn(self._store, turn, reading, decision, self._settings.history)
                self._recent.keep(reading, epoch, decision.publication if ended else None)
                if ended and decision.publication and decision.replan:
                    details = {"network": network, "version": decision.publication.version, "solve_s": decision.solve_s}
                    log.info("published a plan: %s", decision.replan.reason, extra=details)
        except NotFoundError:
            pass  # deleted meanwhile
        except RedisError as error:  # the network stays due, so the turn comes round again
            log.warning("the store failed during a turn: %s", error, extra={"network": network})

    async def _decision(self, turn: Turn, reading: Reading) -> Decision:
        if turn.attempt > _MAX_ATTEMPTS:
            return _failure(turn, reading, "each planner that took this turn stopped before it finished")
        if turn.request and turn.request.expires_at_s < reading.now_ms / 1000:
            return Decision(answer=Answer("failed", b"no planner got to the request in time"))
        try:
            async with self._solver(turn.network) as child:
                return await self._ask(child, turn, reading)
        except TimeoutError:
            return _failure(turn, reading, f"the solver overran its {self._settings.solve_timeout_s:g} s")
        except (ChildError, InvalidInputError) as error:
            if isinstance(error, InvalidInputError) and turn.request and turn.request.what_if:
                return Decision(answer=Answer("invalid", error.reason.encode(), error.field))
            return _failure(turn, reading, f"the solver failed: {error}")

    async def _ask(self, child: Child, turn: Turn, reading: Reading) -> Decision:
        published, patience_s = None, self._settings.solve_timeout_s
        if turn.request is None and reading.version and reading.settings.replan_interval_s is not None:
            if summary := self._recent.own_plan(reading):
                async with asyncio.timeout(patience_s):
                    if decision := await child.call(_replan_own, reading, summary):
                        return decision
            published = await read_published(self._store, reading)
        async with asyncio.timeout(patience_s):
            return await child.call(_decide, reading, turn.request, published)

    @contextlib.asynccontextmanager
    async def _solver(self, network: str = "") -> AsyncIterator[Child]:
        async with self._children.borrowed(network) as child:
            if not child.alive:
                await child.call(_warm_up)  # outside the solve's time limit: the first one compiles
            yield child
