"""The two ways in which a fleet's users use it: with queues that never empty, or with traffic."""

import asyncio
import time
from dataclasses import replace

from densecell_client.agent.loops import Statistic
from densecell_client.messages import Network
from densecell_emulator.air import Air
from densecell_emulator.capacity import service
from densecell_emulator.equal_shares import equal_shares_mw
from densecell_emulator.outcomes import Outcome
from densecell_emulator.radios import BusyRadio, EmulatedRadio
from densecell_emulator.rehearsal import with_full_queues
from densecell_emulator.traced import AnyWorld, TracedWorld
from densecell_emulator.traffic.crowd import Crowd
from densecell_emulator.traffic.judging import beside_equal_shares
from densecell_emulator.traffic.live import BusyAir

_MIN_ADVANCE_S, _ADVANCED_CELLS_PER_S = 0.5, 200
_REST_PER_WORK = 4  # the agents need the same core
_WARM_UP_S, _WARM_UP_REPORTS = 15.0, 3


class FullQueues:
    """Users stay with their own cells, and the agents schedule them."""

    statistic: Statistic = "mean"
    min_round_s, warm_up_s = 2.0, 0.0

    def __init__(self, world: AnyWorld, settings: Network) -> None:
        self.air, self.settings = Air(world, time.time()), settings
        # What the users of a world file hear changes with every schedule around them, so it is measured more often.
        self.measurements_per_report = 2 if isinstance(world, TracedWorld) else 1
        self._alone: tuple[Network, Outcome] | None = None

    def radio(self, cell: int) -> EmulatedRadio:
        return EmulatedRadio(self.air, cell)

    async def run(self) -> None:
        """Nothing happens between measurements."""

    def forget_the_start(self) -> None:
        """Nothing is counted over time."""

    def outcomes(self) -> tuple[Outcome, Outcome]:
        """What is on the air now, and equal shares of the limit. It is slow, and safe to call from a thread."""
        world, settings = self.air.world, self.settings
        ours = service(world, self.air.on_air(), self.air.time_s, settings.link_model)
        if self._alone is None or self._alone[0] != settings:
            self._alone = settings, with_full_queues(world, settings, equal_shares_mw(world, settings))
        return ours, self._alone[1]


class Traffic:
    """Users choose their cells, and the radios schedule them. Its methods are those of `FullQueues`."""

    statistic: Statistic = "shared"
    min_round_s, measurements_per_report = 5.0, 2

    def __init__(self, world: AnyWorld, settings: Network) -> None:
        self.air, self.settings = BusyAir(Crowd(world, settings), time.time()), settings
        self.warm_up_s = max(_WARM_UP_S, _WARM_UP_REPORTS * world.parameters.report_interval_s)
        self._rounds = 0

    def radio(self, cell: int) -> EmulatedRadio:
        return BusyRadio(self.air, cell)

    async def run(self) -> None:
        last_s, least_s = time.monotonic(), max(_MIN_ADVANCE_S, len(self.air.world.ids) / _ADVANCED_CELLS_PER_S)
        while True:
            await asyncio.sleep(max(least_s, _REST_PER_WORK * (time.monotonic() - last_s)))
            since_s, last_s = last_s, time.monotonic()
            await asyncio.to_thread(self.air.advance, last_s - since_s, self.settings.link_model)

    def forget_the_start(self) -> None:
        self.air.take_handovers_per_user_minute()

    def outcomes(self) -> tuple[Outcome, Outcome]:
        handovers, self._rounds = self.air.take_handovers_per_user_minute(), self._rounds + 1
        ours, alone = beside_equal_shares(self.air.crowd, self.air.scene(), self.settings, seed=self._rounds)
        # Users stand still, so under fixed levels none has a reason to move.
        return replace(ours, handovers_per_user_minute=handovers), replace(alone, handovers_per_user_minute=0.0)


def usage_of(world: AnyWorld, settings: Network) -> FullQueues | Traffic:
    return FullQueues(world, settings) if world.parameters.load_bps is None else Traffic(world, settings)
