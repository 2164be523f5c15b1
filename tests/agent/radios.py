"""Radios for the tests. This module is also loaded by real agent processes."""

import json
import time
from pathlib import Path

import numpy as np

from densecell_client import Measurement


def measurement(**changes):
    """Two users on four subchannels: the first is better on the even ones."""
    fields = {
        "gain_db": [[-60, -70, -60, -70], [-70, -60, -70, -60]],
        "self_interference_db": -100,
        "macro_gain_db": -120,
        "noise_dbm": -100,
    }
    return Measurement(**{**fields, **changes})


class FakeRadio:
    """`before[name]` runs at the start of that method, to block or to raise."""

    def __init__(self):
        self.measurement = measurement()
        self.before = {}
        self.on_air = "left on by an earlier process"
        self.applied, self.offs_s = [], []

    def _enter(self, name):
        self.before.get(name, lambda: None)()

    def measure(self):
        self._enter("measure")
        return self.measurement

    def apply(self, schedule):
        self._enter("apply")
        self.on_air = schedule
        self.applied.append(schedule)

    def off(self):
        self._enter("off")
        self.on_air = None
        self.offs_s.append(time.monotonic())


class FileRadio:
    """Shows another process what is on air. With `stuck="measure"` that hangs once a schedule is in force."""

    def __init__(self, cell, folder, stuck=""):
        self._path, self._stuck, self._was_on = Path(folder, f"{cell}.jsonl"), stuck, False

    def _record(self, downlink_dbm):
        with self._path.open("a") as file:
            file.write(json.dumps(downlink_dbm) + "\n")

    def measure(self):
        if self._was_on and self._stuck == "measure":
            self._path.with_suffix(".stuck").touch()
            time.sleep(600)
        return measurement()

    def apply(self, schedule):
        self._record(schedule.downlink_dbm)
        self._was_on = True

    def off(self):
        self._record(None)


def on_air(folder, cell):
    """The downlink powers of a `FileRadio`, or None if it is off."""
    path = Path(folder, f"{cell}.jsonl")
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return json.loads(lines[-1]) if lines else None


class BusyRadio:
    """A cell of the paper's size, with new fading at each measurement."""

    def __init__(self, _cell):
        self._rng = np.random.default_rng(0)

    def measure(self):
        return Measurement(
            gain_db=self._rng.normal(-60, 10, (30, 48)),
            self_interference_db=self._rng.normal(-100, 5, (30, 48)),
            macro_gain_db=self._rng.normal(-120, 5, 48),
            noise_dbm=-102,
            neighbor_gain_db={f"cell-{index}": self._rng.normal(-100, 5, 48) for index in range(24)},
        )

    def apply(self, schedule):
        self.schedule = schedule

    def off(self):
        self.schedule = None
