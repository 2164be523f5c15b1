"""A problem laid out for the kernels: float32, with the subchannels cut into blocks of one Lanes value each.

A tile is [..., block, cell, lane]. With the block outermost, the neighbours' values that a pass looks up stay in the
processor's nearest cache. Units stay milliwatts: every allowed gain and power fits float32, and kernels divide
before they multiply, so that no product of two extremes is formed.
"""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from densecell.planning.compiled import kernel
from densecell.planning.lanes import WIDTH
from densecell.planning.problem import Floats, Indices, Problem, Singles

_CACHE_LINE_BYTES = 64


class Tiles(NamedTuple):
    """The fields of Problem and Links. Lanes past the last subchannel are not usable."""

    start: Indices
    source: Indices
    reverse: Indices
    cross_gain: Singles  # [block, link, lane]
    gain: Singles
    self_gain: Singles
    floor_mw: Singles
    macro_load: Singles
    usable: Singles  # 1 or 0
    budget_mw: Floats  # [direction, cell]


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An array that starts on a cache line, so that no load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[skip : skip + size].view(dtype).reshape(shape)


def tile(values: NDArray[Any], padding: float = 0.0) -> Singles:
    """[..., cell, subchannel] as a tile."""
    *outer, cells, subchannels = values.shape
    tiled = zeros((*outer, -(-subchannels // WIDTH), cells, WIDTH))
    tiled[..., -1, :, (subchannels - 1) % WIDTH + 1 :] = padding
    for block, first in enumerate(range(0, subchannels, WIDTH)):
        tiled[..., block, :, : subchannels - first] = values[..., first : first + WIDTH]
    return tiled


def untile(tiled: Singles, subchannels: int) -> Floats:
    """A tile as [..., cell, subchannel]."""
    *outer, blocks, cells, _ = tiled.shape
    values = np.ascontiguousarray(tiled.swapaxes(-2, -3), np.float64).reshape(*outer, cells, blocks * WIDTH)
    return np.ascontiguousarray(values[..., :subchannels])


@kernel
def _tile_links(cross_gain: Floats, tiled: Singles) -> None:
    for link in range(len(cross_gain)):
        for block in range(len(tiled)):
            row = cross_gain[link, block * WIDTH : (block + 1) * WIDTH]
            for lane in range(len(row)):
                tiled[block, link, lane] = row[lane]


_TILED: WeakKeyDictionary[Problem, Tiles] = WeakKeyDictionary()


def tiles_of(problem: Problem) -> Tiles:
    """The problem's tiles, made once and kept as long as it is."""
    if problem not in _TILED:
        # Links are most of the memory, so a narrow band is not padded. A load then runs on into the next links'
        # gains (hence the spare rows), where it meets the zero powers of unusable lanes.
        links, subchannels = problem.cross_gain.shape
        cross_gain = zeros((-(-subchannels // WIDTH), links + WIDTH, min(subchannels, WIDTH)))
        _tile_links(problem.cross_gain, cross_gain)
        _TILED[problem] = Tiles(
            *problem.links,
            cross_gain,
            tile(problem.gain, padding=1.0),
            tile(problem.self_gain),
            tile(problem.floor_mw, padding=1.0),
            tile(problem.macro_load),
            tile(problem.usable),
            problem.budget_mw,
        )
    return _TILED[problem]
