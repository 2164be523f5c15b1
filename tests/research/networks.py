"""A network whose ids are not in order and whose links differ each way, so that no mix-up of axes goes unseen."""

import numpy as np

import densecell

IDS = ["m", "z", "a"]
GAIN_DB = np.array([[-60.0, -75, -np.inf], [-97, -66, -99], [-70, -88, -58]])[..., None] - [0, 1, 5, 2]
GAIN = 10 ** (GAIN_DB / 10)
NOISE_MW = 10**-16.5 * 5e6


def network(**settings):
    return densecell.from_gains(GAIN_DB, ids=IDS, **settings)


def shannon_bps(power_mw, other_way_mw=0.0, self_gain=0.0):
    """[cell], straight from the matrix."""
    own = np.einsum("iin->in", GAIN)
    heard_mw = np.einsum("rtn,tn->rn", GAIN * ~np.eye(3, dtype=bool)[..., None], power_mw + other_way_mw)
    return 5e6 * np.log2(1 + own * power_mw / (heard_mw + NOISE_MW + self_gain * other_way_mw)).sum(axis=1)
