"""What the search may change, and the limits that it keeps to while it does.

Every link has a power and a use. A use between 0 and 1 stands for sending that share of the time, which makes masks,
blocks, half duplex and a least power all smooth. Part of the way through, uses are rounded, and the powers go on alone.
"""

from typing import Any

import numpy as np

from densecell.planning.grid import round_down, steps_within
from densecell.planning.kernels.tiles import tile, tiles_of, untile
from densecell.planning.problem import BLOCK, CARRIER, DOWN, FREE, UP, Flags, Floats, Problem, Singles
from densecell.planning.traffic.model import Sending

_FAINTEST = 1e-4  # of an equal share: a power that is wanted lower is better off
_STIFFNESS, _PRICE_GAIN = 0.1, 0.2  # the macro's price for a relative excess, and how much of that stays
_PRESENCE = 0.02  # in users' worth of utility: the pull on a level that is under an equal share
_SLOPE_GAIN, _SCALE_GAIN, _FLAT, _STEEPEST = 0.5, 0.05, 1e-3, 1e6  # Adam's


def by_cell(tiles: Singles) -> Singles:
    """[..., block, cell, lane] summed, in a shape that broadcasts against it."""
    summed: Singles = np.einsum("...bml->...m", tiles)[..., None, :, None]
    return summed


def _column(values: Floats | Flags) -> Singles:
    return values.astype(np.float32)[..., None, :, None]


class _Stepper:
    """Adam: each value moves at much the same pace, however flat or steep the objective is along it."""

    def __init__(self) -> None:
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._weight = 0.0

    def step(self, slope: Singles, pace: float) -> Singles:
        slope = np.fmin(np.fmax(slope, -_STEEPEST), _STEEPEST)  # the ends of the allowed ranges overflow float32
        self._mean = self._mean + _SLOPE_GAIN * (slope - self._mean)
        self._square = self._square + _SCALE_GAIN * (slope * slope - self._square)
        self._weight += _SCALE_GAIN * (1 - self._weight)
        step: Singles = self._mean / (np.sqrt(self._square) + _FLAT) * (pace * self._weight**0.5)
        return step


class Levers:
    def __init__(self, problem: Problem, allowed: Flags, even_mw: Floats, lowest_mw: Floats) -> None:
        """`allowed` is [direction, cell, subchannel]. The others are levels [cell]: an equal share, and the least."""
        self.problem, self._net, self._allowed, shapes = problem, tiles_of(problem), allowed, problem.radio_shapes
        self._open, self._budget_mw = tile(allowed), _column(problem.budget_mw)
        self._tied, self._wide = _column(shapes.downlink != FREE) > 0, _column(shapes.wideband)
        least_mw, most_mw = steps_within(shapes.least_mw, shapes.most_mw)
        self._even_mw, self._lowest_mw = even_mw, np.maximum(lowest_mw, least_mw)
        faint_mw = np.maximum(round_down(even_mw * _FAINTEST), least_mw)
        self._floor_mw = np.array([faint_mw, np.where(shapes.downlink == FREE, faint_mw, self._lowest_mw)])
        self._least_mw = _column(self._floor_mw)
        self._most_mw = np.maximum(_column(np.minimum(most_mw, problem.budget_mw)), self._least_mw)
        self._half = problem.half_duplex & allowed.any(axis=2).all(axis=0)
        self._movable = _column(np.array([np.ones(problem.cells, bool), shapes.downlink != CARRIER]))
        self._may_round = bool((self._movable * self._open).any())

    def start(self, power_mw: Floats, random: np.random.Generator, shake: float, free: Flags) -> None:
        """From these powers [direction, cell, subchannel]. A subchannel that is off gets its link's highest.

        Only the powers of the `free` cells will move.
        """
        self._free = _column(free)
        on = (power_mw > 0) & self._allowed
        level_mw = np.where(on.any(axis=2), power_mw.max(axis=2), self._even_mw)[..., None]
        self.power_mw = tile(np.where(on, power_mw, level_mw))
        self.power_mw[DOWN] = np.where(self._tied, _column(level_mw[DOWN, :, 0]), self.power_mw[DOWN])
        self.use = np.maximum(tile(on | ~on.any(axis=2, keepdims=True)), 1 - self._movable) * self._open
        dents, blocks = random.random(power_mw.shape), self.problem.radio_shapes.downlink == BLOCK
        # A block leans towards one part of the band, so that what it wins lies together.
        dents[DOWN, blocks] = np.abs(np.linspace(0, 1, power_mw.shape[2]) - dents[DOWN, blocks, :1])
        self.use -= self._movable * shake * tile(dents)
        self.rounded, self._powers, self._uses = not self._may_round, _Stepper(), _Stepper()
        self._price = np.zeros_like(self._net.macro_load[:, :1])
        self._keep_within()

    def _keep_within(self) -> None:
        """The cells' own limits. The macro's is kept by a price."""
        power_mw, use, least_mw = self.power_mw, self.use, self._least_mw
        if not self.rounded:
            np.clip(use, 0, self._open, out=use)
            use[:, :, self._half] -= np.maximum(use[:, :, self._half].sum(axis=0) - 1, 0) / 2
            use *= np.minimum(self._budget_mw / (by_cell(use) * least_mw + 1e-30), 1)
        np.clip(power_mw, least_mw, self._most_mw, out=power_mw)
        spent_mw, needed_mw = by_cell(power_mw * use), by_cell(use) * least_mw
        self._spent = spent_mw >= 0.999 * self._budget_mw
        scale = np.maximum(self._budget_mw - needed_mw, 0) / np.maximum(spent_mw - needed_mw, 1e-30)
        power_mw -= least_mw
        power_mw *= np.minimum(scale, 1)
        power_mw += least_mw

    def sending(self) -> Sending:
        self._shown_mw = self.power_mw[DOWN] * (self.use[DOWN] if self.rounded else self._open[DOWN])
        self._level_mw = self._shown_mw.max(axis=0).max(axis=1)
        return Sending(self.power_mw, self.use, self._level_mw.astype(float))

    def step(self, slopes: Sending, pace: float, users: float) -> None:
        """Up the slopes at the last `sending`, less the price of the macro limit and of each budget."""
        by_power, by_use, by_level = slopes
        sent_mw, level_mw = self.power_mw * self.use, self._level_mw[:, None]
        felt_mw = sent_mw[UP] + sent_mw[DOWN] + self._wide * (level_mw - sent_mw[DOWN])
        load = np.einsum("bml,bml->bl", felt_mw, self._net.macro_load)[:, None] + 1e-9
        excess = np.log(load) * _STIFFNESS
        cost = np.maximum(self._price + excess, 0) / load * self._net.macro_load
        self._price = np.maximum(self._price + _PRICE_GAIN * excess, 0)
        by_level = by_level - by_cell(cost * self._wide)[0, :, 0] * self._level_mw
        # Somebody may come, so a cell is not turned down for nothing.
        by_level += _PRESENCE / users * ((self._level_mw < self._even_mw) + 100 * (self._level_mw < self._lowest_mw))
        cost = np.array([cost, cost * (1 - self._wide)])
        by_power -= cost * sent_mw
        top = np.square(np.square(np.square(self._shown_mw / (level_mw + 1e-30))))  # those that make the level
        by_power[DOWN] += top * (_column(by_level) / (by_cell(top) + 1e-30))
        budget_price = np.maximum(by_cell(by_power), 0) * self._spent / (self._budget_mw + 1e-30)
        by_power[DOWN] = np.where(
            self._tied, by_cell(by_power[DOWN]), by_power[DOWN] - budget_price[DOWN] * sent_mw[DOWN]
        )
        by_power[UP] -= budget_price[UP] * sent_mw[UP]
        self.power_mw *= np.exp(self._powers.step(by_power * users, pace) * self._free)
        if not self.rounded:
            by_use -= (cost + budget_price) * self.power_mw
            halves = by_use[:, :, self._half]  # what one direction takes, the other loses
            by_use[:, :, self._half] = halves - np.maximum(halves[::-1], 0)
            self.use += self._uses.step(by_use * users, pace) * self._movable
        self._keep_within()

    def round_uses(self) -> None:
        """Each link keeps as many subchannels as its uses add up to: the most used, or for a block the best run."""
        problem, use = self.problem, untile(self.use, self.problem.subchannels)
        affordable = np.floor(problem.budget_mw / (self._floor_mw + 1e-60) * (1 + 1e-12))
        count, allowed = np.clip(np.rint(use.sum(axis=2)), 1, affordable), self._allowed.copy()
        count[DOWN] = np.minimum(count[DOWN], np.maximum(allowed[DOWN].sum(axis=1) - self._half, 1))
        on = np.zeros_like(allowed)
        for direction in (DOWN, UP):
            place = np.argsort(np.where(allowed[direction], -use[direction], 1), axis=1, kind="stable").argsort(axis=1)
            on[direction] = (place < count[direction, :, None]) & allowed[direction]
            if direction == DOWN:
                blocks = problem.radio_shapes.downlink == BLOCK
                on[DOWN, blocks] = _best_run(use[DOWN, blocks], allowed[DOWN, blocks], count[DOWN, blocks])
                allowed[UP] &= ~(on[DOWN] & problem.half_duplex[:, None])
        self.use, self.rounded = tile(on), True
        self._keep_within()

    def least_mw(self) -> Floats:
        """Broadcasts against `powers_mw`, and is on the grid."""
        return self._floor_mw[..., None]

    def powers_mw(self) -> Floats:
        """[direction, cell, subchannel], once the uses are rounded."""
        return untile(self.power_mw * self.use, self.problem.subchannels)


def _best_run(use: Floats, allowed: Flags, count: Floats) -> Flags:
    """[cell, subchannel]: of the unbroken runs of at most `count`, the most used."""
    index = np.arange(use.shape[1])
    last_gap = np.maximum.accumulate(np.where(allowed, -1, index), axis=1)
    first = np.maximum(last_gap + 1, index + 1 - count.astype(int)[:, None])  # of the run that ends at each
    summed = np.pad((use + 1e-6).cumsum(axis=1), ((0, 0), (1, 0)))
    last = (summed[:, 1:] - np.take_along_axis(summed, first, axis=1)).argmax(axis=1)[:, None]
    run: Flags = (index >= np.take_along_axis(first, last, axis=1)) & (index <= last)
    return run
