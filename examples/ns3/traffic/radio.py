"""The bridge's radio, with its users' traffic."""

from dataclasses import replace

import numpy as np

from densecell_client import Measurement
from examples.ns3.radio import EnbRadio
from examples.ns3.traffic.simulator import TrafficSimulator

READING_MS = 500


class TrafficRadio(EnbRadio):
    """`measure` waits for `READING_MS` of simulated time, so an agent averages as much traffic on a slow host."""

    stack: TrafficSimulator

    def __init__(self, stack: TrafficSimulator, cell: int) -> None:
        super().__init__(stack, cell)
        self._last = stack.counters

    @property
    def due_ms(self) -> int:
        return self._last.now_ms + READING_MS

    def measure(self) -> Measurement:
        last = self._last
        self.stack.wait_until(self.due_ms)
        with self.stack.paused():  # or a handover could come between the users and their gains
            now, users, gains = self.stack.counters, self.stack.users_of(self.cell), super().measure()
        self._last, elapsed_s = now, max(now.now_ms - last.now_ms, 1) / 1e3
        return replace(
            gains,
            user_ids=users,
            user_background_dbm=np.full(len(users), -np.inf),  # the macro is silent, and all else is a neighbour
            user_downlink_demand_bps=(now.asked_bits - last.asked_bits)[users] / elapsed_s,
            user_downlink_bps=(now.received_bits - last.received_bits)[users] / elapsed_s,
        )
