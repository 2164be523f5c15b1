"""What a link carries, and which powers are of use to it. Linear units throughout."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densecell_client.scheduling.assignment import Bools, Floats, Ints

# Interference moves between measurements, so a power is kept this far past the edges of the useful range.
_ABOVE_HIGHEST = 1.5
_BELOW_LEAST = 1.25


class Curve(NamedTuple):
    """One direction carries `efficiency * log2(1 + min(SINR, highest))` bit/s/Hz, and nothing under the least SINR."""

    efficiency: float = 1.0
    least_sinr: float = 0.0
    highest_sinr: float = math.inf

    def rate(self, sinr: Floats) -> Floats:
        return np.where(sinr >= self.least_sinr, self.efficiency * np.log2(1 + np.minimum(sinr, self.highest_sinr)), 0)


class LinkModel(NamedTuple):
    uplink: Curve
    downlink: Curve


SHANNON = LinkModel(Curve(), Curve())
LINK_MODELS = {
    "shannon": SHANNON,
    "lte": LinkModel(Curve(0.4, 0.1, 10**1.5), Curve(0.6, 0.1, 10**2.2)),
    "nr": LinkModel(Curve(0.4, 0.1, 10**2.2), Curve(0.6, 0.1, 10**3.0)),
}


@dataclass(frozen=True, slots=True, eq=False)
class Links:
    """Each array is [user, subchannel], or broadcasts to that. Noise includes other cells and the macro."""

    model: LinkModel
    gain: Floats
    self_interference: Floats
    station_noise_mw: Floats
    user_noise_mw: Floats

    def only(self, chosen: tuple[Ints, Ints]) -> "Links":
        """One user's link on each subchannel."""
        arrays = self.gain, self.self_interference, self.station_noise_mw, self.user_noise_mw
        return Links(self.model, *(array[chosen] if array.ndim == 2 else array for array in arrays))

    def sinrs(self, up_mw: Floats, down_mw: Floats) -> tuple[Floats, Floats]:
        return (
            up_mw * self.gain / (down_mw * self.self_interference + self.station_noise_mw),
            down_mw * self.gain / (up_mw * self.self_interference + self.user_noise_mw),
        )

    def rates(self, up_mw: Floats, down_mw: Floats) -> tuple[Floats, Floats]:
        up_sinr, down_sinr = self.sinrs(up_mw, down_mw)
        return self.model.uplink.rate(up_sinr), self.model.downlink.rate(down_sinr)

    def sum_rate(self, up_mw: Floats, down_mw: Floats) -> Floats:
        up_sinr, down_sinr = self.sinrs(up_mw, down_mw)
        if self.model is SHANNON:
            return np.log2((1 + up_sinr) * (1 + down_sinr))
        return self.model.uplink.rate(up_sinr) + self.model.downlink.rate(down_sinr)

    def useful_powers(self, up_mw: Floats, down_mw: Floats, least_mw: float, fixed: Bools) -> tuple[Floats, Floats]:
        """The powers without what only harms others: a direction that carries nothing, and SINR past the highest.

        `fixed` is [subchannel]: where the downlink cannot be lowered to suit the user.
        """
        if self.model is SHANNON:
            return up_mw * (self.gain > 0), down_mw * (self.gain > 0)
        gain, own = np.maximum(self.gain, 1e-30), self.self_interference
        # One direction can drown the other, so try both, the downlink alone and the uplink alone.
        tries, floor_mw = 2 if fixed.all() else 3, np.where(fixed, down_mw, least_mw)
        up_mw = up_mw * np.array([1, 0, 1])[:tries, None, None]
        down_mw = np.array([down_mw, down_mw, down_mw * fixed])[:tries, None]
        up_need, down_need = (_ABOVE_HIGHEST * curve.highest_sinr / gain for curve in self.model)
        for _ in range(2):  # less of one direction leaves the other less to overcome
            up_mw = np.minimum(up_mw, np.maximum(up_need * (down_mw * own + self.station_noise_mw), least_mw))
            if tries == 3:
                down_mw = np.minimum(down_mw, np.maximum(down_need * (up_mw * own + self.user_noise_mw), floor_mw))
        up_sinr, down_sinr = self.sinrs(up_mw, down_mw)
        best = (self.model.uplink.rate(up_sinr) + self.model.downlink.rate(down_sinr)).argmax(axis=0)
        up_mw = up_mw * (up_sinr * _BELOW_LEAST >= self.model.uplink.least_sinr)
        down_mw = down_mw * (down_sinr * _BELOW_LEAST >= self.model.downlink.least_sinr)
        return best.choose(up_mw), best.choose(down_mw)
