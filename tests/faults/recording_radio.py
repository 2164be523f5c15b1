"""A radio for `densecell-agent` that writes down all that it is told to transmit."""

import json
import os
import time

import numpy as np

from densecell_client.radio import Measurement

SUBCHANNELS = 6


def macro_gain_db(cell):
    """Steady, and on the grid that reports are rounded to."""
    return np.random.default_rng(list(cell.encode())).uniform(-118, -108, SUBCHANNELS).round(1)


class RecordingRadio:
    def __init__(self, cell, folder, name=None):
        self.cell, self.random = cell, np.random.default_rng()
        self.log = os.open(f"{folder}/{name or cell}.air", os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def measure(self):
        gain_db = self.random.uniform(-90, -50, (2, SUBCHANNELS))  # restless, so that plans keep coming
        return Measurement(
            gain_db=gain_db, self_interference_db=-110, macro_gain_db=macro_gain_db(self.cell), noise_dbm=-100
        )

    def apply(self, schedule):
        self.write(schedule.deadline_s, schedule.uplink_dbm, schedule.downlink_dbm)

    def off(self):
        self.write(0, [None] * SUBCHANNELS, [None] * SUBCHANNELS)

    def write(self, deadline_s, uplink_dbm, downlink_dbm):
        entry = {
            "at_s": time.monotonic(),
            "until_s": deadline_s,
            "uplink_dbm": uplink_dbm,
            "downlink_dbm": downlink_dbm,
        }
        os.write(self.log, json.dumps(entry).encode() + b"\n")
