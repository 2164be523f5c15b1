"""What an operator can do without a controller. Each is told the true gains to the macro, and fills the limit."""

import numpy as np

from examples.ns3.outcome import WARM_UP_MS, Outcome, outcome_since
from examples.ns3.simulator import CARRIER_OVER_LEVEL_DB, MAX_CARRIER_DBM, Simulator
from examples.ns3.world import Floats, World

_ROUNDING_DB = 1e-3
_COLOURING_TRIES, _COLOURING_SWEEPS = 20, 5


def _within_hardware(levels_dbm: Floats) -> Floats:
    return np.minimum(levels_dbm - _ROUNDING_DB, MAX_CARRIER_DBM - CARRIER_OVER_LEVEL_DB)


def common_level_dbm(world: World, limit_dbm: float) -> Floats:
    """[cell]: the highest level that all cells can share."""
    total_gain_db = 10 * np.log10(np.sum(10 ** (-world.macro_loss_db / 10)))
    return _within_hardware(np.full(world.cells, limit_dbm - total_gain_db))


def equal_share_levels_dbm(world: World, limit_dbm: float) -> Floats:
    """[cell]: from its own gain to the macro and the number of cells alone."""
    return _within_hardware(limit_dbm - 10 * np.log10(world.cells) + world.macro_loss_db)


def _thirds(world: World) -> list[int]:
    """A third of the band for each cell, chosen so that few users hear a strong neighbour on their own."""
    gain = 10 ** (-world.user_loss_db / 10)
    serving = np.array(world.serving_cell)
    relative = gain / gain[serving, np.arange(len(serving))]
    conflict = relative @ (serving[:, None] == np.arange(world.cells))
    conflict = (conflict + conflict.T) * (1 - np.eye(world.cells))
    tries = np.random.default_rng(world.seed).integers(3, size=(_COLOURING_TRIES, world.cells))
    for third in tries:
        for cell in list(range(world.cells)) * _COLOURING_SWEEPS:
            third[cell] = np.bincount(third, conflict[cell], 3).argmin()
    best = min(tries, key=lambda third: float(conflict[third[:, None] == third].sum()))
    return [int(third) + 1 for third in best]


def _measure(stack: Simulator, limit_dbm: float, duration_ms: int) -> Outcome:
    stack.run(WARM_UP_MS)
    start = stack.received_bits()
    stack.run(duration_ms)
    return outcome_since(start, stack, limit_dbm)


def full_reuse(world: World, limit_dbm: float, duration_ms: int) -> Outcome:
    """Every cell on the whole band, at one level."""
    with Simulator(world, common_level_dbm(world, limit_dbm)) as stack:
        stack.attach_users()
        return _measure(stack, limit_dbm, duration_ms)


def equal_shares(world: World, limit_dbm: float, duration_ms: int) -> Outcome:
    """Every cell on the whole band, at the level that takes its equal part of the limit."""
    with Simulator(world, common_level_dbm(world, limit_dbm)) as stack:
        stack.attach_users()
        stack.silence()
        for cell, level_dbm in enumerate(equal_share_levels_dbm(world, limit_dbm).tolist()):
            stack.transmit(cell, level_dbm)
        return _measure(stack, limit_dbm, duration_ms)


def hard_reuse(world: World, limit_dbm: float, duration_ms: int) -> Outcome:
    """ns-3's `LteFrHardAlgorithm`. Its level is that of full reuse, since control channels still span the band."""
    with Simulator(world, common_level_dbm(world, limit_dbm), _thirds(world)) as stack:
        stack.attach_users()
        return _measure(stack, limit_dbm, duration_ms)
