"""An agent for each of ns-3's eNBs, and the probe as the macro, against a running controller."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from typing import NoReturn

import numpy as np

from densecell_client import Agent, CellConfig, Client, Network
from densecell_client.messages.requests import DownlinkShape, ObjectiveName
from examples.ns3 import simulator
from examples.ns3.baselines import common_level_dbm
from examples.ns3.outcome import WARM_UP_MS, Outcome, outcome_since
from examples.ns3.radio import EnbRadio, cell_id
from examples.ns3.simulator import Simulator, SimulatorError
from examples.ns3.world import World

STEP_MS = 5  # grants reach the air between steps
_REPORT_INTERVAL_S, _REPLAN_INTERVAL_S = 1.0, 0.5  # of wall time, like leases
_POLL_S, _SETTLE_S = 0.1, 120.0
_SILENCE_MW = 1e-20


def network_settings(limit_dbm: float, objective: ObjectiveName) -> Network:
    return Network(
        subchannels=simulator.SUBCHANNELS,
        bandwidth_hz=simulator.SUBCHANNELS * simulator.SUBCHANNEL_HZ,
        noise_dbm_per_hz=simulator.NOISE_DBM_PER_HZ,
        macro_limit_dbm=limit_dbm,
        solver="joint",
        objective=objective,
        link_model="lte",
        replan_interval_s=_REPLAN_INTERVAL_S,
    )


def enb_config(shape: DownlinkShape) -> CellConfig:
    return CellConfig(
        max_downlink_dbm=simulator.MAX_CARRIER_DBM,
        max_uplink_dbm=None,  # ns-3's uplink has a band of its own
        downlink_shape=shape,
        min_subchannel_dbm=simulator.MIN_CARRIER_DBM - simulator.CARRIER_OVER_LEVEL_DB,
        max_subchannel_dbm=simulator.MAX_CARRIER_DBM - simulator.CARRIER_OVER_LEVEL_DB,
        wideband_control=True,
    )


class Bridge:
    """One simulator as one network of a controller."""

    def __init__(self, url: str, operator: Client, stack: Simulator) -> None:
        self.network = f"ns3-{secrets.token_hex(4)}"
        self._url, self._operator, self._stack = url, operator, stack

    @contextlib.asynccontextmanager
    async def running(
        self,
        settings: Network,
        config: CellConfig,
        radios: Sequence[EnbRadio] = (),
        interval_s: float = _REPORT_INTERVAL_S,
    ) -> AsyncIterator[None]:
        """Makes the network, runs its agents and its macro meanwhile, and deletes it."""
        radios = radios or [EnbRadio(self._stack, cell) for cell in range(self._stack.world.cells)]
        self._stack.silence()  # the controller knows nothing of the power that users attached at
        async with contextlib.AsyncExitStack() as exits:

            async def connect(token: str) -> Client:
                return await exits.enter_async_context(Client(self._url, token))

            await self._operator.put_network(self.network, settings)
            exits.push_async_callback(self._operator.delete_network, self.network)
            macro, agents = await connect(await self._operator.create_macro_token(self.network)), []
            for radio in radios:
                await self._operator.put_cell(self.network, cell := cell_id(radio.cell), config)
                client = await connect(await self._operator.create_token(self.network, cell))
                agents.append(
                    Agent(client, self.network, cell, radio, statistic="shared", report_interval_s=interval_s)
                )
            async with _in_background(self._play_macro(macro), *(agent.run() for agent in agents)):
                yield

    async def _play_macro(self, macro: Client) -> NoReturn:
        while True:
            await asyncio.sleep(_REPORT_INTERVAL_S)
            if (heard_mw := await asyncio.to_thread(self._stack.take_probe_mw)).any():  # else no time has passed
                await macro.report_macro(self.network, (10 * np.log10(np.maximum(heard_mw, _SILENCE_MW))).tolist())

    async def run(self, duration_ms: int) -> None:
        for _ in range(0, duration_ms, STEP_MS):
            await asyncio.to_thread(self._stack.run, STEP_MS)

    async def settle(self) -> float:
        """Run until every cell sends its part of a plan for all of them. Returns that plan's sum rate in bit/s."""
        give_up_s = time.monotonic() + _SETTLE_S
        while True:
            status = await self._operator.status(self.network)
            if status.plan and status.plan.cells == self._stack.world.cells and not status.unsettled_cells:
                return status.plan.sum_rate_bps
            if time.monotonic() > give_up_s:
                why = status.model_dump_json(include={"last_replan", "stale_cells", "unsettled_cells", "alerts"})
                raise SimulatorError(f"the cells did not settle on a plan within {_SETTLE_S:g} s: {why}")
            await self.run(STEP_MS)
            await asyncio.sleep(_POLL_S)


@contextlib.asynccontextmanager
async def _in_background(*work: Coroutine[None, None, NoReturn]) -> AsyncIterator[None]:
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(each) for each in work]
        yield
        for task in tasks:
            task.cancel()


async def controlled(
    url: str,
    token: str,
    world: World,
    limit_dbm: float,
    duration_ms: int,
    objective: ObjectiveName,
    shape: DownlinkShape = "masked",
) -> Outcome:
    """The world under the controller at `url`, whose operator's token is `token`."""
    with Simulator(world, common_level_dbm(world, limit_dbm)) as stack:
        await asyncio.to_thread(stack.attach_users)
        async with Client(url, token) as operator:
            bridge = Bridge(url, operator, stack)
            async with bridge.running(network_settings(limit_dbm, objective), enb_config(shape)):
                await bridge.settle()
                # An agent learns the objective from its first grant, so the next reports may bring another plan.
                await asyncio.sleep(_REPORT_INTERVAL_S + 2 * _REPLAN_INTERVAL_S)
                planned_bps = await bridge.settle()
                await bridge.run(WARM_UP_MS)
                start = stack.received_bits()
                await bridge.run(duration_ms)
                return outcome_since(start, stack, limit_dbm, planned_bps)
