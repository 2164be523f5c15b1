"""What the emulated radios of one process are sending, and the worst that the macro has had from them."""

import math
import threading
import time

import numpy as np

from densecell_client.messages.fields import PowersDbm
from densecell_client.radio import Schedule
from densecell_emulator.capacity import NOBODY, Transmissions, at_macro_mw
from densecell_emulator.propagation import Floats
from densecell_emulator.traced import AnyWorld


def milliwatts(powers_dbm: PowersDbm | tuple[float | None, ...], absent_mw: float = 0.0) -> Floats:
    return np.array([absent_mw if power is None else 10 ** (power / 10) for power in powers_dbm])


class Air:
    """Safe to use from any thread. The world's time zero is `epoch_s` on the wall clock."""

    def __init__(self, world: AnyWorld, epoch_s: float) -> None:
        self.world = world
        self._epoch_s = epoch_s
        self._lock = threading.Lock()
        self._sent = Transmissions.silence(world)
        self._deadline_s = np.full(len(world.ids), math.inf)
        self._block_s = self.time_s
        self._macro_mw = np.zeros(world.parameters.subchannels)
        self._caused_mw = np.zeros(self._sent.user.shape)  # each cell's part of that
        self._peak_mw = self._macro_mw.copy()

    @property
    def time_s(self) -> float:
        """Channels hold still for a second at a time, so a change of schedule costs one cell's work, not all cells'."""
        return math.floor(time.time() - self._epoch_s)

    def _cause_mw(self, cells: int | slice) -> Floats:
        return at_macro_mw(self.world, self._sent, cells, self._block_s)

    def _recount(self) -> None:
        self._caused_mw = self._cause_mw(slice(None))
        self._macro_mw = self._caused_mw.sum(axis=0)

    def _put(self, cell: int, user: list[int] | int, uplink_mw: Floats | float, downlink_mw: Floats | float) -> None:
        sent = self._sent
        sent.user[cell], sent.uplink_mw[cell], sent.downlink_mw[cell] = user, uplink_mw, downlink_mw
        caused_mw = self._cause_mw(cell)
        self._macro_mw += caused_mw - self._caused_mw[cell]
        self._caused_mw[cell] = caused_mw

    def _catch_up(self) -> None:
        for cell in (self._deadline_s <= time.monotonic()).nonzero()[0].tolist():
            self._put(cell, NOBODY, 0.0, 0.0)
            self._deadline_s[cell] = math.inf
        if (time_s := self.time_s) != self._block_s:
            self._block_s = time_s
            self._recount()
        np.maximum(self._peak_mw, self._macro_mw, out=self._peak_mw)

    def transmit(self, cell: int, schedule: Schedule) -> None:
        """The schedule holds until the next one, `silence` or its deadline."""
        users = [NOBODY if user is None else int(user) for user in schedule.users]
        uplink_mw, downlink_mw = milliwatts(schedule.uplink_dbm), milliwatts(schedule.downlink_dbm)
        with self._lock:
            self._catch_up()
            self._put(cell, users, uplink_mw, downlink_mw)
            self._deadline_s[cell] = schedule.deadline_s
            self._catch_up()

    def silence(self, cell: int) -> None:
        with self._lock:
            self._catch_up()
            self._put(cell, NOBODY, 0.0, 0.0)

    def on_air(self) -> Transmissions:
        """A copy of what is being sent now."""
        with self._lock:
            self._catch_up()
            return Transmissions(self._sent.user.copy(), self._sent.uplink_mw.copy(), self._sent.downlink_mw.copy())

    def macro_mw(self) -> Floats:
        """[subchannel]: the true interference at the macro now."""
        with self._lock:
            self._catch_up()
            return self._macro_mw.copy()

    def take_macro_peak_mw(self) -> Floats:
        """[subchannel]: the most true interference at the macro at any change of schedule since the last call."""
        with self._lock:
            self._catch_up()
            peak_mw, self._peak_mw = self._peak_mw, self._macro_mw.copy()
        return peak_mw
