"""How the users fare against what the controller assumes of them.

The controller takes a cell for one link that hears what the station hears. Real users stand elsewhere, and Algorithm 3
gives each subchannel to one that does well there. Two corrections to the report make that one link more like them.
They depend on the plan, and the plan on them, so they move slowly and in steps: else plans would never come to rest.
"""

import numpy as np

from densecell_client.channels import Channels, to_db, to_linear
from densecell_client.scheduling.assignment import Floats

_DOWNLINK_SHARE = 0.6  # of the rate; the uplink does hear what the station hears
_MAX_GAIN_DB = 10.0  # neighbours that are briefly silent must not make a cell look perfect
_LEAST_WEIGHT = 0.05  # of a new measurement in the running means
_STEP_DB = 1.5


class Hearing:
    def __init__(self, *, fair: bool = False) -> None:
        self.fair = fair
        self.gain_db, self.background_mw = 0.0, 0.0  # to add to the report's
        self._mean_gain_db, self._mean_background_mw, self._count = 0.0, 0.0, 0

    def add(self, channels: Channels, expected_mw: Floats) -> None:
        """`expected_mw` is what the grant in force announces from other cells."""
        if channels.user_interference_mw is None:
            return
        known = channels.gain.all(axis=1) & ~np.isnan(channels.user_interference_mw).any(axis=1)
        if not known.any():
            return
        gain, floor_mw = channels.gain[known], channels.noise_mw
        if channels.background_mw is not None:
            floor_mw = floor_mw + channels.background_mw
        assumed_mw = floor_mw + expected_mw
        quieter_db = to_db(assumed_mw / (channels.noise_mw + channels.user_interference_mw[known]))
        as_heard = gain * to_linear(_DOWNLINK_SHARE * quieter_db.mean(axis=1, keepdims=True))
        served = as_heard.mean(axis=0) if self.fair else as_heard.max(axis=0)
        gain_db = np.clip(to_db(served / gain.mean(axis=0)).mean(), -_MAX_GAIN_DB, _MAX_GAIN_DB)
        # Half of the excess in dB, since only one of the two directions meets it.
        unexplained_mw = (assumed_mw * np.maximum(to_linear(-quieter_db.mean(axis=0) / 2) - 1, 0)).mean()

        self._count += 1
        weight = max(1 / self._count, _LEAST_WEIGHT)
        self._mean_gain_db += weight * (float(gain_db) - self._mean_gain_db)
        self._mean_background_mw += weight * (float(unexplained_mw) - self._mean_background_mw)
        if abs(self._mean_gain_db - self.gain_db) > _STEP_DB:
            self.gain_db = self._mean_gain_db
        usual_mw = floor_mw.mean()
        if abs(to_db((usual_mw + self._mean_background_mw) / (usual_mw + self.background_mw))) > _STEP_DB:
            self.background_mw = self._mean_background_mw
