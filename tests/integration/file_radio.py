"""A radio for agent processes, which writes down what it has on the air. It needs only the client package."""

import json
import time
from pathlib import Path

from densecell_client import Measurement

MACRO_GAIN_DB = -115
SUBCHANNELS = 4
_OFF = {"users": None, "uplink_dbm": [None] * SUBCHANNELS, "downlink_dbm": [None] * SUBCHANNELS, "until_s": 0}


class FileRadio:
    def __init__(self, cell, air, neighbor):
        self._log, self._neighbor = Path(air, f"{cell}.air").open("ab", buffering=0), neighbor  # noqa: SIM115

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
        powers = {"uplink_dbm": schedule.uplink_dbm, "downlink_dbm": schedule.downlink_dbm}
        self._write({"users": schedule.users, "until_s": schedule.deadline_s} | powers)

    def off(self):
        self._write(_OFF)

    def _write(self, state):
        self._log.write(json.dumps(state | {"at_s": time.monotonic()}).encode() + b"\n")


def read_log(air, cell):
    """All that the radio was told, oldest first. Containers share the host's monotonic clock."""
    file = Path(air, f"{cell}.air")
    return [json.loads(line) for line in file.read_text().split("\n")[:-1]] if file.exists() else []


def on_air(air, cell):
    """Its last schedule, unless it was turned off since."""
    log = read_log(air, cell)
    return log[-1] if log and log[-1]["users"] is not None else None


def agent_arguments(network, cell, air, neighbor, report_interval_s):
    where = ["--network", network, "--cell", cell, "--report-interval-s", report_interval_s]
    options = ["--radio-option", f"air={air}", "--radio-option", f"neighbor={neighbor}"]
    return [*where, "--radio", "file_radio:FileRadio", *options]
