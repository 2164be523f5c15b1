"""The ns-3 child process: each eNB's controls, its users' measurement reports, the probe and the users' traffic."""

import contextlib
import json
import math
import subprocess
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from densecell_client import DensecellError
from examples.ns3.world import Floats, World

PROGRAM = Path(__file__).resolve().parents[2] / "build/ns3/lte_cells"

# A 5 MHz carrier has 25 resource blocks of 12 subcarriers. A subchannel is a group of two; the 25th is left over.
SUBCHANNELS, SUBCHANNEL_HZ = 12, 360e3
CARRIER_OVER_LEVEL_DB = 10 * math.log10(25 / 2)
NOISE_DBM_PER_HZ = -174.0 + 9  # with the noise figure of ns-3's phones
NOISE_DBM = NOISE_DBM_PER_HZ + 10 * math.log10(SUBCHANNEL_HZ)
MIN_CARRIER_DBM, MAX_CARRIER_DBM = -30.0, 23.0
EVERYWHERE = (True,) * SUBCHANNELS

_LEVEL_OVER_REFERENCE_DB = 10 * math.log10(2 * 12)
_OFF_DBM = -250.0  # ns-3 has no switch
_RSRP_VALUES, _RSRP_ZERO_DBM = range(1, 97), -140.5  # steps of 1 dB; 0 and 97 mean "under" and "over"
_RSRP_MEMORY_MS = 400  # a report gives the mean of 200 ms that ended up to 200 ms ago
_SCHEDULER_LEAD_MS = 3  # subframes are scheduled before they are sent
_ATTACH_STEP_MS, _MAX_ATTACH_MS = 10, 3000


class SimulatorError(DensecellError):
    """ns-3 is not built or has stopped, or its cells cannot get going."""


class Simulator:
    """Time passes only inside its methods. Any thread may call them.

    Args:
        levels_dbm: [cell]: the power on one subchannel, until `transmit` changes it.
        thirds: [cell]: 1, 2 or 3, to leave the masks to ns-3's own hard frequency reuse.
    """

    _DOWNLOADS = False

    def __init__(self, world: World, levels_dbm: Floats, thirds: Sequence[int] | None = None) -> None:
        if not PROGRAM.exists():
            raise SimulatorError(f"{PROGRAM} is not built; run `make ns3`")
        self.world = world
        self.now_ms = 0
        self.worst_probe_mw = np.zeros(SUBCHANNELS)  # at any instant since the start
        self._recent_probe_mw = np.zeros(SUBCHANNELS)
        self._serving_cell = world.serving_cell
        self._received_bytes = np.zeros(len(world.serving_cell))
        self._gain_db = np.full(world.user_loss_db.shape, -np.inf)
        self._level_dbm: list[float] = levels_dbm.tolist()
        self._mask: list[tuple[bool, ...]] = [EVERYWHERE] * world.cells
        self._steady_at_ms = [0] * world.cells
        self._lock = threading.RLock()
        self._child = subprocess.Popen(
            [PROGRAM], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        )  # Ctrl-C is for us; it ends when its input closes
        losses_db = np.column_stack((world.user_loss_db, world.macro_loss_db)).ravel()
        self._send(
            world.cells, len(world.serving_cell), world.seed, int(self._DOWNLOADS), *(thirds or [0] * world.cells)
        )
        self._send(*world.serving_cell, *losses_db)
        for cell, level_dbm in enumerate(self._level_dbm):
            self._send("power", cell, level_dbm + CARRIER_OVER_LEVEL_DB)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        with self._lock, contextlib.suppress(BrokenPipeError):
            self._child.communicate()

    # What an eNB offers

    def transmit(self, cell: int, level_dbm: float | None, mask: Sequence[bool] = EVERYWHERE) -> None:
        """Set the power on one subchannel, or None for off, and where data may go. Returns once that is on the air."""
        level_dbm = _OFF_DBM if level_dbm is None else level_dbm
        with self._lock:
            if (level_dbm, tuple(mask)) == (self._level_dbm[cell], self._mask[cell]):
                return
            self._mask[cell] = tuple(mask)
            if level_dbm != self._level_dbm[cell]:
                self._level_dbm[cell], self._steady_at_ms[cell] = level_dbm, self.now_ms + _RSRP_MEMORY_MS
            self._send("power", cell, level_dbm + CARRIER_OVER_LEVEL_DB)
            self._send("mask", cell, "".join("1" if allowed else "0" for allowed in mask))
            self.run(_SCHEDULER_LEAD_MS)

    def users_of(self, cell: int) -> list[int]:
        return [user for user, serving in enumerate(self._serving_cell) if serving == cell]

    def reported_gain_db(self, cell: int) -> Floats:
        """[any cell, user of this cell]: the latest RSRP less that cell's reference power; -inf if never reported."""
        with self._lock:
            return self._gain_db[:, self.users_of(cell)]

    def macro_gain_db(self, cell: int) -> float:
        """Read from the simulator. A real eNB would listen to the macro's reference signal, and ns-3's cannot."""
        return -float(self.world.macro_loss_db[cell])

    # What the experiment sees

    def run(self, duration_ms: int) -> None:
        with self._lock:
            self._send("run", duration_ms)
            assert self._child.stdout is not None
            if not (line := self._child.stdout.readline()):
                raise SimulatorError(f"ns-3 stopped with status {self._child.wait()}")
            self._record(json.loads(line), duration_ms)

    def _record(self, happened: dict[str, Any], duration_ms: int) -> None:
        self._received_bytes = np.array(happened["received_bytes"], float)
        self._recent_probe_mw = np.maximum(self._recent_probe_mw, happened["probe_mw"])
        self.worst_probe_mw = np.maximum(self.worst_probe_mw, happened["probe_mw"])
        for user, cell, rsrp in happened["rsrp"]:
            if rsrp in _RSRP_VALUES and self.now_ms >= self._steady_at_ms[cell]:  # else it mixes two powers
                reference_dbm = self._level_dbm[cell] - _LEVEL_OVER_REFERENCE_DB
                self._gain_db[cell, user] = _RSRP_ZERO_DBM + rsrp - reference_dbm
        self.now_ms += duration_ms

    def attach_users(self) -> None:
        """Run until every user is connected and has sent its first report."""
        serving = self.world.serving_cell, range(len(self.world.serving_cell))
        while missing := np.isinf(self._gain_db[serving]).sum():
            if self.now_ms >= _MAX_ATTACH_MS:
                raise SimulatorError(f"{missing} users cannot attach within the macro's limit; try a higher one")
            self.run(_ATTACH_STEP_MS)

    def silence(self) -> None:
        for cell in range(self.world.cells):
            self.transmit(cell, None)

    def take_probe_mw(self) -> Floats:
        """[subchannel]: the most that the probe has heard at any instant since the last call."""
        with self._lock:
            heard_mw, self._recent_probe_mw = self._recent_probe_mw, np.zeros(SUBCHANNELS)
            return heard_mw

    def received_bits(self) -> tuple[int, Floats]:
        """The time in ms, and what each user's RLC layer has received until then."""
        with self._lock:
            return self.now_ms, 8 * self._received_bytes

    def _send(self, *words: object) -> None:
        try:
            print(*words, file=self._child.stdin, flush=True)
        except BrokenPipeError:
            raise SimulatorError(f"ns-3 stopped with status {self._child.wait()}") from None
