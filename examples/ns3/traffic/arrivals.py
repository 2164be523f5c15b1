"""When each user asks for a file: 3GPP's FTP model 3, a Poisson process for each user."""

import numpy as np

from examples.ns3.traffic.simulator import FILE_BYTES
from examples.ns3.world import World

_PLACE_SPREAD, _USER_SPREAD = 1.0, 0.5  # standard deviations of the logarithm of demand


def draw_files(world: World, load_bps: float, duration_ms: int) -> list[tuple[int, int]]:
    """Each file's time in ms and its user, in order. `load_bps` is the mean of all users together."""
    random, users = np.random.default_rng([world.seed, 1]), len(world.serving_cell)
    of_place = random.normal(0, _PLACE_SPREAD, world.cells)[world.serving_cell]
    appetite = np.exp(of_place + random.normal(0, _USER_SPREAD, users))
    count = random.poisson(load_bps * duration_ms / 1e3 / (8 * FILE_BYTES))
    at_ms, user = random.integers(duration_ms, size=count), random.choice(users, count, p=appetite / appetite.sum())
    return sorted(zip(at_ms.tolist(), user.tolist(), strict=True))
