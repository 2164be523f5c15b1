"""Every cell of a world as a real agent with its own connection and token, all on one event loop."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from densecell_client import Client, DensecellError
from densecell_client.agent.loops import Agent, Statistic
from densecell_client.messages import Network, Status
from densecell_emulator.air import milliwatts
from densecell_emulator.macro import run_macro
from densecell_emulator.outcomes import Observation, with_macro
from densecell_emulator.propagation import Floats
from densecell_emulator.radios import EmulatedRadio
from densecell_emulator.registration import is_passing, new_token, patiently
from densecell_emulator.traced import AnyWorld
from densecell_emulator.usage import FullQueues, Traffic, usage_of

_STARTING_AT_ONCE = 8
_STOPPING_AT_ONCE = 200  # each takes a thread to turn its radio off
_FIRST_GRANT_S = 2.0  # how long one starting agent may hold up the next
_FIRST_REPORT_S = 10.0
_PROGRESS_S = 5.0
_OBSERVED_CELLS_PER_S = 200  # delivered capacity takes work for every pair of cells, so large fleets get long rounds
_POLLS_PER_ROUND = 10

_log = logging.getLogger(__name__)


class Fleet:
    """The agents and the macro run inside `async with`. The network must be registered.

    Args:
        connect: Makes a client for a cell's token. One pool with hundreds of held requests would be slow.
        statistic: In place of the one that suits the world's users.
    """

    _usage: FullQueues | Traffic

    def __init__(
        self,
        operator: Client,
        network: str,
        world: AnyWorld,
        connect: Callable[[str], Client],
        *,
        statistic: Statistic | None = None,
    ) -> None:
        self._operator, self._network, self._world, self._connect = operator, network, world, connect
        self._interval_s, self._statistic = world.parameters.report_interval_s, statistic
        self._agents: dict[str, Agent] = {}
        self._radios: dict[str, EmulatedRadio] = {}
        self._clients: list[Client] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._limit_mw: Floats | None = None
        self._outage = False

    @property
    def settings(self) -> Network:
        """The network's, when it was last looked at."""
        return self._usage.settings

    @property
    def _round_s(self) -> float:
        return max(self._usage.min_round_s, len(self._world.ids) / _OBSERVED_CELLS_PER_S)

    async def __aenter__(self) -> Self:
        settings = await patiently(lambda: self._operator.get_network(self._network))
        self._usage = usage = usage_of(self._world, settings)
        for work in (run_macro(self._operator, self._network, usage.air, self._connect), usage.run()):
            self._tasks.append(asyncio.create_task(work))
        cells = iter(range(len(self._world.ids)))
        starters = [asyncio.create_task(self._start_each(cells)) for _ in range(_STARTING_AT_ONCE)]
        try:
            while True:
                done, pending = await asyncio.wait(starters, timeout=_PROGRESS_S, return_when=asyncio.FIRST_EXCEPTION)
                await asyncio.gather(*done)
                if not pending:
                    break
                _log.info("Started %s of %s agents.", f"{len(self._agents):,}", f"{len(self._world.ids):,}")
            if usage.warm_up_s:
                _log.info("Giving users %.0f s to find their cells, and agents to learn their demand.", usage.warm_up_s)
                await asyncio.sleep(usage.warm_up_s)
                usage.forget_the_start()
                await asyncio.sleep(self._round_s)
            return self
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
            self._radios[cell_id] = radio = self._usage.radio(cell)
            self._agents[cell_id] = agent = Agent(
                client,
                self._network,
                cell_id,
                radio,
                report_interval_s=self._interval_s,
                measure_interval_s=self._interval_s / self._usage.measurements_per_report,
                statistic=self._statistic or self._usage.statistic,
            )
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

    def _binding_limit_mw(self, status: Status | None) -> Floats:
        before_mw, subchannels = self._limit_mw, self._world.parameters.subchannels
        if status is not None and len(status.macro_limit_dbm) == subchannels:
            self._limit_mw = milliwatts(status.macro_limit_dbm, absent_mw=math.inf)
        if self._limit_mw is None:
            return np.full(subchannels, math.inf)
        # A limit that was changed during the round binds from the next, since the peak may be older than it.
        return self._limit_mw if before_mw is None else np.maximum(before_mw, self._limit_mw)

    async def observe(self) -> Observation:
        """Wait until every cell is settled, or for as long as that should take at worst, and look at the air."""
        cells, give_up_s = len(self._world.ids), time.monotonic() + 2 * max(30.0, 3 * self._interval_s)
        while (status := await self._status()) and self._settled(status) < cells and time.monotonic() < give_up_s:
            await asyncio.sleep(self._round_s / _POLLS_PER_ROUND)
        settled, plan = self._settled(status), status.plan if status else None
        usage, peak_mw = self._usage, self._usage.air.take_macro_peak_mw()
        if status is not None:
            with contextlib.suppress(DensecellError):  # the next round's status will tell what is wrong
                if (settings := await self._operator.get_network(self._network)).subchannels == len(peak_mw):
                    usage.settings = settings
        ours, equal_shares = await asyncio.to_thread(usage.outcomes)
        return Observation(
            cells=cells,
            cells_settled=settled,
            plan_version=plan.version if plan else None,
            planned_bps=plan.sum_rate_bps if plan else None,
            ours=with_macro(ours, peak_mw, self._binding_limit_mw(status)),
            equal_shares=equal_shares,
        )

    async def next_round(self) -> Observation:
        await asyncio.sleep(self._round_s)
        return await self.observe()


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
