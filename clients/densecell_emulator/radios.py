"""A radio whose hardware is a world: the channel model, or a file."""

import time
from pathlib import Path
from typing import TypeVar
from weakref import WeakValueDictionary

from densecell_client.agent.transmitter import NeverBlocks
from densecell_client.errors import InvalidInputError
from densecell_client.radio import Measurement, Radio, Schedule
from densecell_emulator.air import Air
from densecell_emulator.measuring import measure
from densecell_emulator.scenarios import make_world
from densecell_emulator.traced import CITY_FILE, AnyWorld, TracedWorld
from densecell_emulator.traffic.live import BusyAir

_Number = TypeVar("_Number", int, float)
_shared_airs: WeakValueDictionary[tuple[Path, int], Air] = WeakValueDictionary()


class EmulatedRadio(NeverBlocks):
    def __init__(self, air: Air, cell: int) -> None:
        self._air, self._cell = air, cell
        self.idle_since_s: float | None = None  # None while it is off or sends something

    def measure(self) -> Measurement:
        return measure(self._air, self._cell)

    def apply(self, schedule: Schedule) -> None:
        self._air.transmit(self._cell, schedule)
        if any(power is not None for power in (*schedule.uplink_dbm, *schedule.downlink_dbm)):
            self.idle_since_s = None
        elif self.idle_since_s is None:
            self.idle_since_s = time.monotonic()

    def off(self) -> None:
        self._air.silence(self._cell)
        self.idle_since_s = None


class BusyRadio(EmulatedRadio):
    """Among users with traffic."""

    _air: BusyAir

    def measure(self) -> Measurement:
        return self._air.measure(self._cell)


def _number(kind: type[_Number], text: str, name: str) -> _Number:
    try:
        return kind(text)
    except ValueError:
        raise InvalidInputError(f"{text!r} is not a {'whole ' if kind is int else ''}number", name) from None


def _flag(text: str, name: str) -> bool:
    if (word := str(text).lower()) not in ("true", "yes", "1", "false", "no", "0"):
        raise InvalidInputError(f"{text!r} is not true or false", name)
    return word in ("true", "yes", "1")


def _air(world: AnyWorld, file: Path) -> Air:
    """The radios that one process makes from one file share an air, so that their users hear each other."""
    if not isinstance(world, TracedWorld):
        return Air(world, epoch_s=0)
    return _shared_airs.setdefault((file.resolve(), file.stat().st_mtime_ns), Air(world, epoch_s=0))


def radio(
    cell: str,
    *,
    preset: str | None = None,
    cells: str | None = None,
    seed: str = "0",
    sites: str | None = None,
    macro: str | None = None,
    radius_m: str | None = None,
    crs: str | None = None,
    columns: str | None = None,
    skip_bad_rows: str = "false",
    world: str | None = None,
) -> Radio:
    """One cell's radio, for `densecell-agent --radio densecell_emulator:radio`.

    The options are those of `scenario`, as text. Processes with the same options see the same world, which drifts
    by the wall clock.
    """
    made = make_world(
        preset,
        None if cells is None else _number(int, cells, "cells"),
        _number(int, seed, "seed"),
        sites,
        macro,
        None if radius_m is None else _number(float, radius_m, "radius_m"),
        crs=crs,
        columns=columns,
        skip_bad_rows=_flag(skip_bad_rows, "skip_bad_rows"),
        world=world,
    )
    if cell not in made.ids:
        raise InvalidInputError(
            f"this world has no {cell!r}; its {len(made.ids):,} ids run from {made.ids[0]} to {made.ids[-1]}", "cell"
        )
    return EmulatedRadio(_air(made, Path(world or CITY_FILE)), made.ids.index(cell))
