"""ns-3 with a core network: its users ask for files, and hand over."""

import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from examples.ns3.simulator import Simulator
from examples.ns3.world import Floats, World

FILE_BYTES = 100_000


@dataclass(frozen=True, eq=False)
class Counters:
    """Totals since the start."""

    now_ms: int
    asked_bits: Floats  # [user]
    received_bits: Floats  # [user]
    waited_s: Floats  # [user]: with a file incomplete
    busy_ms: Floats  # [cell]: subframes that carried data
    handovers: int


class TrafficSimulator(Simulator):
    """Each user starts in the cell that it hears best at `levels_dbm`."""

    _DOWNLOADS = True

    def __init__(self, world: World, levels_dbm: Floats) -> None:
        best_cell = (levels_dbm[:, None] - world.user_loss_db).argmax(axis=0)
        super().__init__(replace(world, serving_cell=best_cell.tolist()), levels_dbm)
        nothing = np.zeros(len(best_cell))
        self.counters = Counters(0, nothing, nothing, nothing, np.zeros(world.cells), 0)
        self._time_passed, self._ended = threading.Condition(), False

    def __exit__(self, *exception: object) -> None:
        with self._time_passed:
            self._ended = True
            self._time_passed.notify_all()
        super().__exit__(*exception)

    def ask_for_files(self, files: Iterable[tuple[int, int]]) -> None:
        """Each is a time in ms from the start, and a user. Those in the past are left out."""
        with self._lock:
            for at_ms, user in files:
                if at_ms >= self.now_ms:
                    self._send("file", user, at_ms - self.now_ms, FILE_BYTES)

    def paused(self) -> AbstractContextManager[object]:
        """No other thread makes time pass meanwhile."""
        return self._lock

    def wait_until(self, time_ms: int) -> None:
        """Returns once another thread has run the simulator that far, or ended it."""
        with self._time_passed:
            self._time_passed.wait_for(lambda: self._ended or self.counters.now_ms >= time_ms)

    def _record(self, happened: dict[str, Any], duration_ms: int) -> None:
        super()._record(happened, duration_ms)
        self._serving_cell = happened["serving_cell"]
        with self._time_passed:
            self.counters = Counters(
                now_ms=self.now_ms,
                asked_bits=8 * np.array(happened["asked_bytes"], float),
                received_bits=8 * self._received_bytes,
                waited_s=np.array(happened["waited_us"]) / 1e6,
                busy_ms=np.array(happened["busy_ms"], float),
                handovers=happened["handovers"],
            )
            self._time_passed.notify_all()
