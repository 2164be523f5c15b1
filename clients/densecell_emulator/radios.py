"""A radio whose hardware is the channel model."""

from typing import TypeVar

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_client.radio import Measurement, Radio, Schedule
from densecell_emulator.air import Air
from densecell_emulator.propagation import Floats
from densecell_emulator.scenarios import make_world

_Number = TypeVar("_Number", int, float)


def _db(linear: Floats | float) -> Floats:
    return 10 * np.log10(np.maximum(linear, np.finfo(float).tiny))


class EmulatedRadio:
    def __init__(self, air: Air, cell: int) -> None:
        self._air, self._cell = air, cell
        self._neighbors = air.world.neighbors[cell]

    def measure(self) -> Measurement:
        world, cell, time_s = self._air.world, self._cell, self._air.time_s
        links, cross_db = world.users(cell, time_s), _db(world.cross_gain(cell, self._neighbors, time_s))
        return Measurement(
            gain_db=_db(links.gain),
            self_interference_db=_db(links.self_interference),
            # While plans change over, grants may fill the limit itself on the reported gains, margin and all.
            # So only a report that no drift can exceed keeps the true interference under it at every instant.
            macro_gain_db=_db(world.macro_gain(cell, time_s)) + world.parameters.macro_swing_db,
            noise_dbm=_db(world.parameters.noise_mw),
            background_dbm=_db(world.background_mw(cell, time_s)),
            neighbor_gain_db={world.ids[other]: row for other, row in zip(self._neighbors, cross_db, strict=True)},
        )

    def apply(self, schedule: Schedule) -> None:
        self._air.transmit(self._cell, schedule)

    def off(self) -> None:
        self._air.silence(self._cell)


def _number(kind: type[_Number], text: str, name: str) -> _Number:
    try:
        return kind(text)
    except ValueError:
        raise InvalidInputError(f"{text!r} is not a {'whole ' if kind is int else ''}number", name) from None


def radio(
    cell: str,
    *,
    preset: str = "urban",
    cells: str | None = None,
    seed: str = "0",
    sites: str | None = None,
    macro: str | None = None,
    radius_m: str | None = None,
) -> Radio:
    """One cell's radio, for `densecell-agent --radio densecell_emulator:radio`.

    The options are those of `scenario`, as text. Processes with the same options see the same world, which drifts
    by the wall clock.
    """
    world = make_world(
        preset,
        None if cells is None else _number(int, cells, "cells"),
        _number(int, seed, "seed"),
        sites,
        macro,
        None if radius_m is None else _number(float, radius_m, "radius_m"),
    )
    if cell not in world.ids:
        raise InvalidInputError(
            f"this world has no {cell!r}; its {len(world.ids):,} ids run from {world.ids[0]} to {world.ids[-1]}", "cell"
        )
    return EmulatedRadio(Air(world, epoch_s=0), world.ids.index(cell))
