"""One world and one list of files, run with fixed levels or under the controller."""

import asyncio
from dataclasses import dataclass
from functools import cached_property

from densecell_client import Client, Snapshot
from examples.ns3.baselines import equal_share_levels_dbm
from examples.ns3.bridge import STEP_MS, Bridge, enb_config, network_settings
from examples.ns3.simulator import SimulatorError
from examples.ns3.traffic.arrivals import draw_files
from examples.ns3.traffic.outcome import Downloads, downloads_since
from examples.ns3.traffic.radio import READING_MS, TrafficRadio
from examples.ns3.traffic.simulator import TrafficSimulator
from examples.ns3.world import Floats, World

_LEAD_MS = 1500  # for users to attach and queues to form, where no controller has to settle
_POLL_S = 0.01
_TAIL_MS = 500  # without new files, for the last ones to finish


@dataclass(frozen=True)
class Trial:
    """The files that arrive in `duration_ms` are judged. Those of `settle_ms` come before them."""

    world: World
    limit_dbm: float
    load_bps: float
    duration_ms: int
    settle_ms: int = 20 * READING_MS

    @cached_property
    def files(self) -> list[tuple[int, int]]:
        return draw_files(self.world, self.load_bps, self.settle_ms + self.duration_ms)

    def at_levels(self, levels_dbm: Floats) -> Downloads:
        """With no controller."""
        lead_ms = min(_LEAD_MS, self.settle_ms)
        with TrafficSimulator(self.world, levels_dbm) as stack:
            stack.ask_for_files((at_ms - self.settle_ms + lead_ms, user) for at_ms, user in self.files)
            stack.attach_users()
            stack.run(_still_ahead(stack, lead_ms) - stack.now_ms)
            start = stack.counters
            stack.run(self.duration_ms + _TAIL_MS)
            return downloads_since(start, stack, self.limit_dbm)

    async def controlled(self, url: str, token: str) -> tuple[Downloads, Snapshot]:
        """Under the controller at `url`, which takes over from equal shares. Also gives its last view of the cells."""
        settings = network_settings(self.limit_dbm, "proportional_fair")
        config = enb_config("carrier").model_copy(update={"always_on": True})
        with TrafficSimulator(self.world, equal_share_levels_dbm(self.world, self.limit_dbm)) as stack:
            radios = [TrafficRadio(stack, cell) for cell in range(self.world.cells)]
            stack.ask_for_files(self.files)
            await asyncio.to_thread(stack.attach_users)
            await asyncio.to_thread(stack.run, READING_MS)
            async with Client(url, token) as operator:
                bridge = Bridge(url, operator, stack)
                async with bridge.running(settings, config, radios, READING_MS / 1e3):
                    await bridge.settle()
                    await _run_in_step(stack, radios, _still_ahead(stack, self.settle_ms))
                    start = stack.counters
                    await _run_in_step(stack, radios, self.settle_ms + self.duration_ms)
                    snapshot = await operator.get_snapshot(bridge.network)
                    await bridge.run(_TAIL_MS)
                    return downloads_since(start, stack, self.limit_dbm), snapshot


async def _run_in_step(stack: TrafficSimulator, radios: list[TrafficRadio], until_ms: int) -> None:
    """It waits for every measurement that is due, so that a fast host gives the agents no fewer."""
    while (left_ms := until_ms - stack.now_ms) > 0:
        if any(radio.due_ms <= stack.now_ms for radio in radios):
            await asyncio.sleep(_POLL_S)
        else:
            await asyncio.to_thread(stack.run, min(left_ms, STEP_MS))


def _still_ahead(stack: TrafficSimulator, start_ms: int) -> int:
    if stack.now_ms > start_ms:
        raise SimulatorError(f"the cells took {stack.now_ms} ms to start, but judging begins at {start_ms} ms")
    return start_ms
