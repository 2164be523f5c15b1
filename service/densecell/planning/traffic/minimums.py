"""Minimum rates in a plan for traffic. They hold for the cell's own link with every cell sending, as in any plan."""

import numpy as np

from densecell.planning.kernels.lanes import WIDTH
from densecell.planning.kernels.tiles import sum_tiles_over_links, tiles_of
from densecell.planning.problem import DOWN, UP, Flags, Problem, by_direction
from densecell.planning.traffic.levers import by_cell
from densecell.planning.traffic.model import Sending

_MARGIN = 1.03  # so that the last cut into the macro limit leaves it met
_PULL, _GROWTH = 20.0, 3.0  # in users' worth of utility for a shortfall of the whole rate: at once, and each step
_EDGE = 1.15  # a subchannel counts from this far above the least SINR


class Minimums:
    """A price on each link's shortfall, which rises for as long as that lasts."""

    def __init__(self, problem: Problem, pursued: Flags) -> None:
        self._net, link = tiles_of(problem), problem.link
        needed = problem.minimum_bps * pursued * _MARGIN / problem.bps_per_nat / np.array(link.efficiency)[:, None]
        self._needed = needed.astype(np.float32)[:, None, :, None]
        self._least, self._highest = (
            by_direction(pair, np.float32)[..., None] for pair in (link.least_sinr, link.highest_sinr)
        )
        self._price = np.zeros_like(self._needed)

    def add_slopes(self, sending: Sending, slopes: Sending, users: float) -> None:
        net, sent_mw = self._net, sending.power_mw * sending.use
        against_mw = (
            net.floor_mw + sum_tiles_over_links(net, sent_mw[UP] + sent_mw[DOWN]) + sent_mw[::-1] * net.self_gain
        )
        sinr = sending.power_mw * net.gain / against_mw
        nats = np.log1p(np.minimum(sinr, self._highest))
        rate = by_cell(nats * sending.use * (sinr >= _EDGE * self._least))
        shortfall = np.maximum(1 - rate / (self._needed + 1e-20), -1)
        # By the logarithm of the rate, or one that starts far too low would hardly be pulled.
        worth = np.maximum(self._price + _PULL * shortfall, 0) / users / (np.maximum(rate, self._needed / WIDTH) + 1e-9)
        self._price = np.maximum(self._price + _GROWTH * shortfall, 0)
        by_sinr = worth * sending.use * (sinr < self._highest) * sinr / (1 + sinr)
        by_against = -by_sinr / against_mw
        by_sent = by_against[::-1] * net.self_gain
        by_sent += sum_tiles_over_links(net, by_against[UP] + by_against[DOWN], outgoing=True)
        slopes.power_mw[:] += by_sinr + by_sent * sent_mw
        slopes.use[:] += worth * nats + by_sent * sending.power_mw
