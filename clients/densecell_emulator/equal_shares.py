"""The yardstick, which needs no controller: each cell sets one level from its own macro gain and the cell count."""

import numpy as np

from densecell_client.messages import Network
from densecell_emulator.air import milliwatts
from densecell_emulator.propagation import Floats
from densecell_emulator.traced import AnyWorld


def macro_limit_mw(settings: Network) -> Floats:
    """[subchannel]; infinite where there is none."""
    limit_dbm = settings.macro_limit_dbm
    return milliwatts(limit_dbm if isinstance(limit_dbm, list) else [limit_dbm] * settings.subchannels, np.inf)


def equal_shares_mw(world: AnyWorld, settings: Network) -> Floats:
    """[uplink and downlink, cell, subchannel]. Each direction has half of the cell's share, if its budget allows."""
    model, cells = world.parameters, len(world.ids)
    highest_gain = world.macro_gain() * 10 ** (model.macro_swing_db / 10)  # as its radio would give it
    level_mw = (macro_limit_mw(settings) / (2 * cells * highest_gain)).min(axis=1)
    budget_dbm = np.array([[model.max_uplink_dbm] * cells, [world.max_downlink_dbm(cell) for cell in range(cells)]])
    power_mw: Floats = np.minimum(level_mw, 10 ** (budget_dbm / 10) / model.subchannels)
    return power_mw[..., None].repeat(model.subchannels, axis=2)
