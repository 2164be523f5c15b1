"""Every cell of a world as a real agent with its own connection and token, all on one event loop."""

import asyncio
import contextlib
import functools
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from densecell_client import Client, DensecellError
from densecell_client.agent.loops import Agent, Statistic
from densecell_client.messages import Status
from densecell_emulator.air import Air, milliwatts
from densecell_emulator.capacity import service
from densecell_emulator.macro import run_macro
from densecell_emulator.propagation import Floats
from densecell_emulator.radios import EmulatedRadio
from densecell_emulator.registration import is_passing, new_token
from densecell_emulator.traced import AnyWorld, TracedWorld

_STARTING_AT_ONCE = 8
_STOPPING_AT_ONCE = 200  # each takes a thread to turn its radio off
_FIRST_GRANT_S = 2.0  # how long one starting agent may hold up the next
_FIRST_REPORT_S = 10.0
_PROGRESS_S = 5.0
_MIN_ROUND_S = 2.0
_OBSERVED_CELLS_PER_S = 200  # delivered capacity takes work for every pair of cells, so large fleets get long rounds
_POLLS_PER_ROUND = 10

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Observation:
    """The end of one round. What only the controller knows is None while it cannot be reached."""

    cells: int
    cells_settled: int
    plan_version: int | None
    planned_bps: float | None
    delivered_bps: float
    macro_interference_dbm: float | None  # true, on the worst subchannel at the worst instant; None in silence
    macro_headroom_db: float | None  # likewise; also None where there is no limit
    typical_user_bps: float | None = None  # None without users
    served_share: float | None = None


def finite_db(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if 0 < ratio < math.inf else None


def headroom_db(limit_mw: Floats, heard_mw: Floats) -> float | None:
    """On the fullest subchannel."""
    heard = heard_mw > 0
    return finite_db((limit_mw[heard] / heard_mw[heard]).min(initial=math.inf))


class Fleet:
    """The agents and the macro run inside `async with`. The network must be registered.

    Args:
        connect: Makes a client for a cell's token. One pool with hundreds of held requests would be slow.
    """

    def __init__(
        self,
        operator: Client,
        network: str,
        world: AnyWorld,
        connect: Callable[[str], Client],
        *,
        statistic: Statistic = "mean",
    ) -> None:
        self._operator, self._network, self._world, self._connect = operator, network, world, connect
        self._interval_s = world.parameters.report_interval_s
        # What the users of a world file hear changes with every schedule around them, so it is measured more often.
        measure_interval_s = self._interval_s / (2 if isinstance(world, TracedWorld) else 1)
        self._new_agent = functools.partial(
            Agent, report_interval_s=self._interval_s, measure_interval_s=measure_interval_s, statistic=statistic
        )
        self._round_s = max(_MIN_ROUND_S, len(world.ids) / _OBSERVED_CELLS_PER_S)
        self._air = Air(world, time.time())
        self._agents: dict[str, Agent] = {}
        self._radios: dict[str, EmulatedRadio] = {}
        self._clients: list[Client] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._limit_mw: Floats | None = None
        self._link_model: str = world.parameters.link_model
        self._outage = False

    async def __aenter__(self) -> Self:
        self._tasks.append(asyncio.create_task(run_macro(self._operator, self._network, self._air, self._connect)))
        cells = iter(range(len(self._world.ids)))
        starters = [asyncio.create_task(self._start_each(cells)) for _ in range(_STARTING_AT_ONCE)]
        try:
            while True:
                done, pending = await asyncio.wait(starters, timeout=_PROGRESS_S, return_when=asyncio.FIRST_EXCEPTION)
                await asyncio.gather(*done)
                if not pending:
                    return self
                _log.info("Started %s of %s agents.", f"{len(self._agents):,}", f"{len(self._world.ids):,}")
        except BaseException:
            await _cancel(starters)
            await self.__aexit__()
            raise

    async def __aexit__(self, *_exception: object) -> None:
        for start in range(0, len(self._tasks), _STOPPING_AT_ONCE):
            await _cancel(self._tasks[start : start + _STOPPING_AT_ONCE])
        for client in self._clients:
            await client.aclose()

    async def _start_each(self, cells: Iterator[int]) -> None:
        """Each waits for the last one's first grant, so the fleet starts as fast as both ends can bear."""
        for cell in cells:
            cell_id = self._world.ids[cell]
            self._clients.append(client := self._connect(await new_token(self._operator, self._network, cell_id)))
            self._radios[cell_id] = radio = EmulatedRadio(self._air, cell)
            self._agents[cell_id] = agent = self._new_agent(client, self._network, cell_id, radio)
            self._tasks.append(asyncio.create_task(agent.run()))
            move_on_s = time.monotonic() + _FIRST_GRANT_S
            while agent.grant is None and time.monotonic() < move_on_s:
                await asyncio.sleep(0.02)

    async def _status(self) -> Status | None:
        for task in self._tasks:
            if task.done():
                task.result()  # an agent ends only by a bug, which must not pass for a quiet cell
        try:
            status = await self._operator.status(self._network)
        except DensecellError as error:
            if not is_passing(error):
                raise
            if not self._outage:
                _log.warning("The controller is away; cells go quiet as their leases end, and rejoin later: %s", error)
            self._outage = True
            return None
        if self._outage:
            _log.info("The controller is back.")
        self._outage = False
        return status

    def _is_up(self, cell: str) -> bool:
        """An agent leaves its first grant unused until its report is in. One that stays idle has nobody in reach."""
        idle_since_s, grant = self._radios[cell].idle_since_s, self._agents[cell].grant
        has_power = grant is not None and any(dbm is not None for dbm in (*grant.uplink_dbm, *grant.downlink_dbm))
        return not has_power or idle_since_s is None or time.monotonic() - idle_since_s > _FIRST_REPORT_S

    def _settled(self, status: Status | None) -> int:
        """Cells that both ends agree are on the latest plan's own powers."""
        if status is None or status.plan is None:
            return 0
        behind, version = {*status.unsettled_cells, *status.stale_cells}, status.plan.version
        grants = (agent.grant for cell, agent in self._agents.items() if cell not in behind and self._is_up(cell))
        return sum(grant is not None and grant.settled and grant.plan_version == version for grant in grants)

    def _headroom_db(self, peak_mw: Floats, status: Status | None) -> float | None:
        before_mw = self._limit_mw
        if status is not None and len(status.macro_limit_dbm) == len(peak_mw):
            self._limit_mw = milliwatts(status.macro_limit_dbm, absent_mw=math.inf)
        if self._limit_mw is None:
            return None
        # A limit that was changed during the round binds from the next, since the peak may be older than it.
        limit_mw = self._limit_mw if before_mw is None else np.maximum(before_mw, self._limit_mw)
        return headroom_db(limit_mw, peak_mw)

    async def observe(self) -> Observation:
        """Wait until every cell is settled, or for as long as that should take at worst, and look at the air."""
        cells, give_up_s = len(self._world.ids), time.monotonic() + 2 * max(30.0, 3 * self._interval_s)
        while (status := await self._status()) and self._settled(status) < cells and time.monotonic() < give_up_s:
            await asyncio.sleep(self._round_s / _POLLS_PER_ROUND)
        settled, plan = self._settled(status), status.plan if status else None
        sent, peak_mw = self._air.on_air(), self._air.take_macro_peak_mw()
        if status is not None:
            with contextlib.suppress(DensecellError):  # the next round's status will tell what is wrong
                self._link_model = (await self._operator.get_network(self._network)).link_model
        users = await asyncio.to_thread(service, self._world, sent, self._air.time_s, self._link_model)
        return Observation(
            cells=cells,
            cells_settled=settled,
            plan_version=plan.version if plan else None,
            planned_bps=plan.sum_rate_bps if plan else None,
            delivered_bps=users.delivered_bps,
            macro_interference_dbm=finite_db(peak_mw.max()),
            macro_headroom_db=self._headroom_db(peak_mw, status),
            typical_user_bps=users.typical_user_bps,
            served_share=users.served_share,
        )

    async def next_round(self) -> Observation:
        await asyncio.sleep(self._round_s)
        return await self.observe()


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
