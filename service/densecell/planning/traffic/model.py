"""What users get from some powers, and how that changes with each of them.

Three things depend on each other: which cell a user picks, its rate there, and how busy each cell is. Each call of
`forecast` goes round that loop once, from where the last call left it, and `slopes` does the same backwards. A search
takes small steps, so both keep up with it.
"""

import math
from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.tiles import sum_tiles_over_links, tile, tiles_of, zeros
from densecell.planning.problem import DOWN, UP, Flags, Floats, Problem, Singles, Traffic
from densecell.planning.traffic.hearing import Air, Listeners, Pairs, hear
from densecell.planning.traffic.queues import Queues

_LEANING = 0.4  # speeds are averaged to the power of minus this; at 0, the geometric mean, the slowest tenth can lose
# How many percent of speed one percent more traffic is worth, and a further weight on carrying the last of it.
_CARRYING_IF_FAIR, _CARRYING = (0.5, 0.4), (6.0, 1.5)
_NEARLY_ALL = 1e-3
_DAMPING, _STEEPEST = 0.5, 1e3  # of the slopes by how busy cells are, which feed back on themselves
_HYSTERESIS = math.log(2)  # a user stays until another cell is 3 dB better
_UNLIKELY = 0.03  # a cell with less of a chance is not worked out
_SLOW_BPS_PER_HZ = 0.01  # added to every speed, so that one user out of reach does not count for everything
_LEAST_WEIGHT = 0.1  # of a direction, however quiet it has been
_LEAST_NATS = 1e-9
_SETTLING_ROUNDS = 5


class Sending(NamedTuple):
    """Powers as the search holds them, or the objective's slopes by them. Those by a power are by its logarithm."""

    power_mw: Singles  # [direction] of tiles: while the subchannel is in use
    use: Singles  # [direction] of tiles: 1 or 0 in a plan, and anything between on the way there
    level_mw: Floats  # [cell]: its highest downlink power, which is what users choose by


def sending_of(power_mw: Floats) -> Sending:
    """From a plan's [direction, cell, subchannel]."""
    return Sending(tile(power_mw), tile(power_mw > 0), power_mw[DOWN].max(axis=1))


def _direction_weights(traffic: Traffic, sends: Flags) -> Floats:
    """[direction, group]: by its demand, with the network's mean added so that a quiet spell changes little."""
    each_bps, finite = traffic.demand_bps / traffic.users, np.isfinite(traffic.demand_bps)
    mean_bps = (traffic.demand_bps.sum(axis=1, where=finite) / np.maximum(finite @ traffic.users, 1))[:, None]
    wanted = (np.where(finite, each_bps + mean_bps, 2 * mean_bps.max()) + 1) * sends
    weight = np.maximum(wanted / np.maximum(wanted.sum(axis=0), 1), _LEAST_WEIGHT) * sends
    shares: Floats = weight / np.maximum(weight.sum(axis=0), _LEAST_WEIGHT)
    return shares


def _shape(values: Floats, exponent: Floats | float = 1.0) -> Singles:
    """[cell, subchannel] over each cell's mean, as a tile. Flat where that is zero."""
    shape = ((values + 1e-30) / (values.mean(axis=1, keepdims=True) + 1e-30)) ** exponent
    return tile(shape / shape.mean(axis=1, keepdims=True))


def _listeners(problem: Problem, traffic: Traffic, direction: int) -> Listeners:
    # A cell's own report says less of each group's band, the more groups it stands for.
    groups = np.maximum(np.bincount(traffic.cell[:, 0], minlength=problem.cells), 1)
    at_users = direction == DOWN  # the uplink's receiver is the station, which hears just what its report says
    return Listeners(
        traffic.cell,
        traffic.gain,
        np.count_nonzero(traffic.gain, axis=1) * (at_users & (traffic.spill < 1)),
        traffic.background_mw * at_users,
        traffic.spill * at_users,
        _shape(problem.gain, 1 / groups[:, None]),
        _shape(problem.floor_mw - np.minimum(problem.floor_mw, problem.thermal_mw)),
        float(problem.link.least_sinr[direction]),
        min(float(problem.link.highest_sinr[direction]), 1e30),
        problem.link_gain,
    )


class Model:
    """The objective is the logarithm of the users' mean speed, plus a weight times that of the traffic carried."""

    def __init__(self, problem: Problem, traffic: Traffic, fair: bool) -> None:
        self.problem, self.traffic, self._net = problem, traffic, tiles_of(problem)
        sends = (problem.budget_mw > 0)[:, traffic.cell[:, 0]]
        self.directions = [direction for direction in (UP, DOWN) if direction == DOWN or sends[UP].any()]
        self._who = {direction: _listeners(problem, traffic, direction) for direction in self.directions}
        self.weight, self.users = _direction_weights(traffic, sends), float(traffic.users.sum())
        self._demand_bps = traffic.demand_bps / traffic.users
        self._demand_bps[~sends] = 0
        self.slow_bps = _SLOW_BPS_PER_HZ * problem.subchannel_hz * problem.subchannels
        # Under fairness, a queue that never empties is there for its speed alone.
        self._counted = np.isfinite(self._demand_bps) | (not fair)
        counted_share = float((self._counted * self.weight).sum(axis=0) @ traffic.users / self.users)
        self._carrying, self._finishing = (counted_share * each for each in (_CARRYING_IF_FAIR if fair else _CARRYING))
        self._to_finish_bps = float((self._demand_bps * traffic.users).sum(where=self._counted)) + 1
        with np.errstate(divide="ignore"):
            self._appeal = np.log(traffic.gain.T, order="C").astype(np.float32)  # [rank, group]
        self._appeal[0] += _HYSTERESIS
        self._cell_by_rank = np.ascontiguousarray(traffic.cell.T)
        self.restart()

    def restart(self) -> None:
        cells = self.problem.cells
        self.busy, self._by_busy, self._crowd = np.zeros((2, cells)), np.zeros((2, cells)), np.ones((2, cells))
        self.busy[self.directions] = 0.3

    def _choose(self, level_mw: Floats, sharpness: float) -> None:
        """Each group's chance at each cell. An infinite sharpness leaves it just the one that it would really pick."""
        appeal = self._appeal + np.log(level_mw + 1e-35).astype(np.float32)[self._cell_by_rank]
        if math.isinf(sharpness):
            rank, group, odds = appeal.argmax(axis=0), np.arange(appeal.shape[1]), np.ones(appeal.shape[1])
        else:
            appeal -= appeal.max(axis=0)
            group, rank = np.nonzero((appeal > math.log(_UNLIKELY) / sharpness).T)
            odds = np.exp(appeal[rank, group].astype(float) * sharpness)
        self.group, self._rank, self._sharpness = np.ascontiguousarray(group), np.ascontiguousarray(rank), sharpness
        self.cell, self.chance = self._cell_by_rank[rank, group], odds / np.bincount(group, odds)[group]

    def _airs(self, sending: Sending) -> dict[int, Air]:
        net, self._sent_mw = self._net, sending.power_mw * sending.use
        self._airtime = self.busy.astype(np.float32)[:, None, :, None]
        each_mw = self._sent_mw * self._airtime
        mean_mw = each_mw[UP] + each_mw[DOWN]
        heard_mw = sum_tiles_over_links(net, mean_mw)
        # Even a cell that is always busy swings a little, since the search may take subchannels from it.
        self._swing_mw = np.einsum("dbml->dm", self._sent_mw) * np.sqrt(self.busy * (1 - 0.8 * self.busy))
        airs = {}
        for direction in self.directions:
            noise_mw = net.self_gain * each_mw[1 - direction]
            noise_mw += (
                net.floor_mw + heard_mw if direction == UP else np.minimum(net.floor_mw, self.problem.thermal_mw)
            )
            airs[direction] = Air(
                sending.power_mw[direction],
                sending.use[direction],
                noise_mw,
                heard_mw,
                mean_mw,
                self.busy[direction].copy(),
            )
        return airs

    def forecast(self, sending: Sending, sharpness: float) -> float:
        """The objective."""
        self._choose(sending.level_mw, sharpness)
        group, users = self.group, self.traffic.users[self.group]
        self._sending, self._air, self.queues = sending, self._airs(sending), {}
        self._slowness, carried_bps, self._present = np.zeros((2, len(group))), 0.0, users * self.chance
        for direction, air in self._air.items():
            pairs = Pairs(group, self._rank, np.empty(len(group)), self.chance)
            hear(self._net, self._who[direction], air, self._swing_mw[direction], pairs, air, False)
            rate_bps = np.fmax(pairs.nats, _LEAST_NATS) * self._bps_per_nat(direction)
            demand_bps, crowd = self._demand_bps[direction, group], self._crowd[direction]
            queues = self.queues[direction] = Queues(self.cell, self.chance, users, demand_bps, rate_bps, crowd)
            self.busy[direction], self._crowd[direction] = queues.busy, queues.crowd
            self._slowness[direction] = self.weight[direction, group] * (queues.speed + self.slow_bps) ** -_LEANING
            carried_bps += (self._present * queues.carried).sum(where=self._counted[direction, group])
        slowness = float((self._slowness * self._present).sum() / self.users)
        self._slowness /= slowness
        value, self._per_bps = self._worth_of_carrying(float(carried_bps))
        return value - math.log(slowness) / _LEANING

    def _worth_of_carrying(self, carried_bps: float) -> tuple[float, float]:
        """That part of the objective, and its slope, which is steeper the less is left uncarried."""
        left = math.sqrt(max(1 - carried_bps / self._to_finish_bps, 0) + _NEARLY_ALL)
        return (
            self._carrying * math.log(carried_bps + self.slow_bps) - self._finishing * left,
            self._carrying / (carried_bps + self.slow_bps) + self._finishing / (2 * left * self._to_finish_bps),
        )

    def _bps_per_nat(self, direction: int) -> float:
        return self.problem.bps_per_nat * self.problem.link.efficiency[direction]

    def settled(self, sending: Sending, rounds: int = _SETTLING_ROUNDS) -> float:
        """The objective once users have picked their cells and the queues have settled."""
        self.restart()
        return [self.forecast(sending, math.inf) for _ in range(rounds)][-1]

    def slopes(self, edge_cost: float) -> Sending:
        """At the last forecast. A user that is torn between two cells loses up to `edge_cost` of its utility."""
        group, net, users = self.group, self._net, self.traffic.users[self.group]
        shape, per_bps = self._sent_mw.shape, self._per_bps
        by_power, by_use, by_noise, (by_heard, by_mean) = zeros((4, *shape))
        by_busy = np.zeros_like(self.busy)
        utility = self._slowness.sum(axis=0) / -_LEANING
        by_chance = users / self.users * (utility + edge_cost * self.chance)
        for direction, queues in self.queues.items():
            by_speed = self._present / self.users * self._slowness[direction] / (queues.speed + self.slow_bps)
            per_carried = per_bps * self._counted[direction, group] * users
            by_rate, more = queues.slopes(by_speed, per_carried * self.chance, self._by_busy[direction])
            by_chance += more + per_carried * queues.carried
            pairs = Pairs(group, self._rank, np.empty(len(group)), by_rate * self._bps_per_nat(direction))
            own = by_power[direction], by_use[direction], by_noise[direction]
            slopes = Air(*own, by_heard, by_mean, by_busy[direction])
            hear(net, self._who[direction], self._air[direction], self._swing_mw[direction], pairs, slopes, True)
        by_mean += sum_tiles_over_links(net, by_heard + by_noise[UP], outgoing=True)
        by_each = by_mean + by_noise[::-1] * net.self_gain
        by_busy += np.einsum("dbml,dbml->dm", by_each, self._sent_mw)
        self._by_busy += _DAMPING * (np.fmin(np.fmax(by_busy, -_STEEPEST), _STEEPEST) - self._by_busy)
        by_sent = by_each * self._airtime
        by_power += by_sent * self._sent_mw
        by_use += by_sent * self._sending.power_mw
        by_chance -= np.bincount(group, by_chance * self.chance)[group]
        by_level = np.bincount(self.cell, by_chance * self.chance, self.problem.cells) * self._sharpness
        return Sending(by_power, by_use, np.asarray(by_level, float))
