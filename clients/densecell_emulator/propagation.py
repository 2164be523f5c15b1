"""Path loss, and the gains between small cells.

No cells x cells table is kept. A pair's shadowing and fading are looked up by a hash of the pair, so they are the
same both ways and in every process, and any of them can be had without drawing the others.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from densecell_emulator.parameters import Parameters

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]

_GAIN_AT_1_KM = 10 ** (-140.7 / 10)
_PATH_LOSS_EXPONENT = 3.67
_MIN_DISTANCE_M = 1.0  # the law has no meaning closer in

_POOL_BITS = 17
_POOL_SIZE = 2**_POOL_BITS
_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_GROUP_CELLS = 48  # cells whose neighbours are searched together
_BLOCK_VALUES = 500_000  # gains held at once while summing interference


def path_gain(distance_m: Floats) -> Floats:
    """Linear gain for a loss of 140.7 + 36.7 log10(d / 1 km) dB."""
    return _GAIN_AT_1_KM * (np.maximum(distance_m, _MIN_DISTANCE_M) / 1000) ** -_PATH_LOSS_EXPONENT


def shadowing(rng: np.random.Generator, deviation_db: float, count: int) -> Floats:
    return 10 ** (rng.normal(0, deviation_db, count) / 10)


def _compact_groups(positions_m: Floats, cells: Indices) -> Iterator[Indices]:
    """The leaves of a k-d tree."""
    if len(cells) <= _GROUP_CELLS:
        yield cells
        return
    longer_axis = np.ptp(positions_m[cells], axis=0).argmax()
    for half in np.array_split(cells[positions_m[cells, longer_axis].argsort()], 2):
        yield from _compact_groups(positions_m, half)


class CrossGains:
    """h(m', m, n) for every pair of cells, before drift."""

    def __init__(self, parameters: Parameters, positions_m: Floats, rng: np.random.Generator) -> None:
        self._positions_m = positions_m
        self._x_m, self._y_m = positions_m.T.copy()
        # One gain stands for a cell's station and users alike, and those stay apart even where sites share a spot.
        self._closest_m = parameters.cell_radius_m
        self._listed = min(parameters.neighbors, len(positions_m) - 1)
        self._shadowing = shadowing(rng, parameters.cell_shadowing_db, _POOL_SIZE)
        fading = rng.standard_exponential(_POOL_SIZE + parameters.subchannels - 1)
        self._fading = sliding_window_view(fading, parameters.subchannels)
        self._keys = rng.integers(2**64, size=len(positions_m), dtype=np.uint64)

    def _pairs(self, cells: Indices, others: Indices) -> tuple[Floats, Indices]:
        """The gain without fading, which is zero to itself, and the row of its fading. The two broadcast."""
        mixed = self._keys[cells] + self._keys[others]
        mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIX
        bits = (mixed >> np.uint64(64 - 2 * _POOL_BITS)).astype(np.intp)
        east_m, north_m = self._x_m[cells] - self._x_m[others], self._y_m[cells] - self._y_m[others]
        gain = (
            path_gain(np.maximum(np.sqrt(east_m**2 + north_m**2), self._closest_m))
            * self._shadowing[bits >> _POOL_BITS]
        )
        gain[cells == others] = 0
        return gain, bits & (_POOL_SIZE - 1)

    def between(self, cells: int | Indices, others: Indices) -> Floats:
        """[..., subchannel]. The two broadcast."""
        gain, rows = self._pairs(np.asarray(cells), others)
        faded: Floats = gain[..., None] * self._fading[rows]
        return faded

    def interference_mw(self, powers_mw: Floats) -> Floats:
        """[cell, subchannel]: what each sending cell hears of all the others. A silent cell's row is zero."""
        heard_mw = np.zeros_like(powers_mw)
        senders = np.flatnonzero(powers_mw.any(axis=1))
        sent_mw = powers_mw[senders]
        step = max(1, _BLOCK_VALUES // max(1, sent_mw.size))
        for start in range(0, len(senders), step):
            cells = senders[start : start + step]
            gain, rows = self._pairs(cells[:, None], senders)
            faded_mw = self._fading[rows]
            faded_mw *= sent_mw
            heard_mw[cells] = (gain[:, None, :] @ faded_mw)[:, 0]
        return heard_mw

    def strongest(self) -> Indices:
        """[cell, rank]: each cell's neighbours by path loss and shadowing, strongest first."""
        neighbors = np.empty((len(self._positions_m), self._listed), np.intp)
        if self._listed:
            for group in _compact_groups(self._positions_m, np.arange(len(neighbors))):
                neighbors[group] = self._strongest_for(group)
        return neighbors

    def _strongest_for(self, group: Indices) -> Indices:
        """Exact, though it tries only the cells that the luckiest shadowing could put on a list."""
        outside_m = [np.abs(axis - axis.clip(axis[group].min(), axis[group].max())) for axis in (self._x_m, self._y_m)]
        gap_m = np.sqrt(outside_m[0] ** 2 + outside_m[1] ** 2)
        tried = min(len(gap_m), len(group) + 4 * self._listed)
        gain, _ = self._pairs(group[:, None], gap_m.argpartition(tried - 1)[:tried])
        weakest = np.partition(gain, -self._listed)[:, -self._listed].min()
        reach_m = 1000 * (_GAIN_AT_1_KM * self._shadowing.max() / weakest) ** (1 / _PATH_LOSS_EXPONENT)
        candidates = np.flatnonzero(gap_m <= reach_m + _MIN_DISTANCE_M)
        gain, _ = self._pairs(group[:, None], candidates)
        best = gain.argpartition(-self._listed)[:, -self._listed :]
        order = (-np.take_along_axis(gain, best, axis=1)).argsort(kind="stable")
        return candidates[np.take_along_axis(best, order, axis=1)]
