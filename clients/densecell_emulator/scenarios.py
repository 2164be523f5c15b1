"""From a user's choices to a world."""

from densecell_client.messages import Snapshot
from densecell_emulator.parameters import preset_parameters
from densecell_emulator.snapshots import snapshot
from densecell_emulator.world import World


def scenario(preset: str = "urban", cells: int = 50, seed: int = 0, *, radius_m: float | None = None) -> Snapshot:
    """A snapshot from the channel model. `radius_m` replaces the preset's radius of the macro cell."""
    return snapshot(World(preset_parameters(preset, cells=cells, seed=seed, macro_radius_m=radius_m)))
