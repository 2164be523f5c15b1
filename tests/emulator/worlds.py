"""A small world file, in which nothing is in a convenient order."""

import numpy as np

from densecell_emulator.scenarios import make_world
from densecell_emulator.snapshots import network_settings
from densecell_emulator.traffic.crowd import Crowd

# Node 2 is the macro. Cell 1 has no users, and user 0 stands round a corner from its station, in sight of the macro.
KIND = np.array([2, 1, 0, 2, 1, 1, 2, 2])
CELL = np.array([2, 2, -1, 0, 1, 0, 2, 0])
MACRO, STATIONS, USERS = 2, [5, 4, 1], [[3, 7], [], [0, 6]]


def arrays(subchannels=3):
    rng = np.random.default_rng(1)
    gain_db = rng.uniform(-115, -95, (8, 8, subchannels))
    gain_db[CELL[:, None] == CELL] += 30
    gain_db[MACRO, 0] = -70
    gain_db = np.maximum(gain_db, gain_db.swapaxes(0, 1)).round()  # whole numbers are exact in any type
    xyz_m = rng.integers(-100, 100, (8, 3)).astype(float)
    return {"gain_db": gain_db, "kind": KIND.copy(), "cell": CELL.copy(), "xyz_m": xyz_m, "bandwidth_hz": 6e6}


def saved(folder, save=np.savez_compressed, **changes):
    """A change of None leaves the array out."""
    save(path := folder / "world.npz", **{name: a for name, a in (arrays() | changes).items() if a is not None})
    return path


def crowd_of(load_bps=1e8, **options):
    world = make_world(load_bps=load_bps, **options)
    return Crowd(world, network_settings(world))
