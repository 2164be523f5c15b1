"""A pretend radio with three users, which prints what it is told to send. Start from it to write your own.

From the repository's root:

    densecell-agent --network campus --cell lobby --radio examples.radio:PretendRadio --radio-option subchannels=4
"""

import zlib

import numpy as np

from densecell_client import Measurement, Schedule

USERS = ["phone", "laptop", "camera"]


def _text(power_dbm: float | None) -> str:
    return "off" if power_dbm is None else f"{power_dbm:.1f} dBm"


class PretendRadio:
    def __init__(self, cell: str, subchannels: str = "4", macro_gain_db: str = "-115") -> None:
        """Options from the command line arrive as text."""
        draw = np.random.default_rng(zlib.crc32(cell.encode()))  # each cell has channels of its own, on every run
        self._cell, self._macro_gain_db = cell, float(macro_gain_db)
        self._gain_db = draw.normal(-70, 5, (len(USERS), int(subchannels)))
        self._user_macro_gain_db = draw.normal(self._macro_gain_db, 6, len(USERS))
        self._shown = ""

    def measure(self) -> Measurement:
        return Measurement(
            user_ids=USERS,
            gain_db=self._gain_db,
            self_interference_db=-110,
            macro_gain_db=self._macro_gain_db,
            user_macro_gain_db=self._user_macro_gain_db,
            noise_dbm=-102,
        )

    def apply(self, schedule: Schedule) -> None:
        # Real hardware also takes `schedule.deadline_s`, and goes quiet by itself at that time.
        uses = enumerate(zip(schedule.users, schedule.uplink_dbm, schedule.downlink_dbm, strict=True))
        lines = [f"\n  {n}: {user}, up {_text(up)}, down {_text(down)}" for n, (user, up, down) in uses if user]
        self._show("sends on these subchannels:" + "".join(lines) if lines else "is idle")

    def off(self) -> None:
        self._show("is off")

    def _show(self, text: str) -> None:
        if text != self._shown:  # every renewal of the lease brings the same schedule again
            self._shown = text
            print(self._cell, text, flush=True)
