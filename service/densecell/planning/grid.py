"""Plans are written to 0.001 dB, so every power that leaves a solver is a whole number of those steps."""

import math

import numpy as np

from densecell.planning.problem import Floats

STEPS_PER_DECADE = 10_000
STEP: float = 10 ** (1 / STEPS_PER_DECADE)
_SNAP = 0.005  # steps: a power this little under one has only been through float32
_LEAST_MW = 1e-30  # under this, even a gain of 0 dB leaves a signal 80 dB below the lowest noise
_VALUES_AT_ONCE = 32_768


def _mw(steps: Floats) -> Floats:
    power_mw: Floats = np.exp(steps * (math.log(10) / STEPS_PER_DECADE))
    return power_mw


def round_down(power_mw: Floats, snap: bool = False) -> Floats:
    """Round to the grid, in place if the array is contiguous. With `snap`, a power that is all but on a step stays."""
    flat_mw = power_mw.reshape(-1)
    for first in range(0, len(flat_mw), _VALUES_AT_ONCE):
        part_mw = flat_mw[first : first + _VALUES_AT_ONCE]
        steps = np.log10(np.maximum(part_mw, _LEAST_MW)) * STEPS_PER_DECADE
        part_mw[:] = _mw(np.floor(steps + _SNAP if snap else steps)) * (part_mw > _LEAST_MW)
    return flat_mw.reshape(power_mw.shape)


def steps_within(least_mw: Floats, most_mw: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest power on the grid in each range. Zero and infinity stay as they are."""
    with np.errstate(divide="ignore"):
        least, most = np.log10(least_mw) * STEPS_PER_DECADE, np.log10(most_mw) * STEPS_PER_DECADE
    return _mw(np.ceil(least - 1e-9)), _mw(np.floor(most + 1e-9))
