"""A radio for agent processes, which writes to a file what it has on the air. It needs only the client package."""

import json
from pathlib import Path

from densecell_client import Measurement

MACRO_GAIN_DB = -115


class FileRadio:
    def __init__(self, cell, air, neighbor):
        self._file, self._neighbor = Path(air) / f"{cell}.json", neighbor

    def measure(self):
        return Measurement(
            gain_db=[[-60, -70, -62, -68], [-69, -61, -67, -63]],
            self_interference_db=-110,
            macro_gain_db=MACRO_GAIN_DB,
            noise_dbm=-105,
            neighbor_gain_db={self._neighbor: -100},
            user_ids=["near", "far"],
        )

    def apply(self, schedule):
        self._write({"users": schedule.users, "uplink_dbm": schedule.uplink_dbm, "downlink_dbm": schedule.downlink_dbm})

    def off(self):
        self._write(None)

    def _write(self, state):
        draft = self._file.with_suffix(f".{state is None}")  # `off` can overlap `apply`
        draft.write_text(json.dumps(state))
        draft.replace(self._file)
