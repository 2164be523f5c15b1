"""Where the cells, their users and the macro stand. The simulator gets only the losses between them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SQUARE_M_FOR_TEN_CELLS = 100.0
_USERS_PER_CELL, _USER_RADIUS_M = 3, 20.0
_MACRO_M = np.array([[150.0, 0.0]])  # from the middle of the square
_HEIGHT_M = 3.0  # of a cell above its users
_LOSS_AT_1_M_DB, _LOSS_PER_DECADE_DB, _SHADOWING_DB = 30.6, 36.7, 6.0


@dataclass(frozen=True, eq=False)
class World:
    seed: int
    serving_cell: list[int]  # [user]
    user_loss_db: Floats  # [cell, user]
    macro_loss_db: Floats  # [cell]

    @property
    def cells(self) -> int:
        return len(self.macro_loss_db)


def _loss_db(stations_m: Floats, place_m: Floats, random: np.random.Generator) -> Floats:
    distance_m: Floats = np.hypot(np.linalg.norm(stations_m - place_m, axis=1), _HEIGHT_M)
    shadowing_db = random.normal(0, _SHADOWING_DB, len(stations_m))
    return _LOSS_AT_1_M_DB + _LOSS_PER_DECADE_DB * np.log10(distance_m) + shadowing_db


def draw_world(cells: int, seed: int) -> World:
    """Cells at random, as dense whatever their number. Each has users near it that hear no other cell better."""
    random = np.random.default_rng(seed)
    stations_m = random.uniform(-0.5, 0.5, (cells, 2)) * _SQUARE_M_FOR_TEN_CELLS * math.sqrt(cells / 10)
    serving_cell = [cell for cell in range(cells) for _ in range(_USERS_PER_CELL)]
    losses_db: list[Floats] = []
    while len(losses_db) < len(serving_cell):
        cell = serving_cell[len(losses_db)]
        radius_m, angle = _USER_RADIUS_M * math.sqrt(random.random()), random.uniform(0, math.tau)
        loss_db = _loss_db(stations_m, stations_m[cell] + radius_m * np.array([np.cos(angle), np.sin(angle)]), random)
        if loss_db.argmin() == cell:
            losses_db.append(loss_db)
    return World(seed, serving_cell, np.transpose(losses_db), _loss_db(stations_m, _MACRO_M, random))
