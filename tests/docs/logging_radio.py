"""Stands in for examples/radio.py in test_running.py: the same radio, which also notes what it puts on the macro."""

import json
import time
from pathlib import Path

import numpy as np

from examples import plain_radio


def _mw(dbm):
    return np.nan_to_num(10 ** (np.array(dbm, float) / 10))


class PretendRadio(plain_radio.PretendRadio):
    def _note(self, load_mw):
        with Path("air.jsonl").open("a") as file:
            file.write(json.dumps([time.monotonic(), self._cell, load_mw.tolist()]) + "\n")

    def apply(self, schedule):
        heard = self.measure()
        gains_db = dict(zip(heard.user_ids, heard.user_macro_gain_db, strict=True))
        uplink_mw = _mw(schedule.uplink_dbm) * _mw([gains_db.get(user) for user in schedule.users])
        self._note(uplink_mw + _mw(schedule.downlink_dbm) * _mw(heard.macro_gain_db))

    def off(self):
        self._note(np.zeros(4))
