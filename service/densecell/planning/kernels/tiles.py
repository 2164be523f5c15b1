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

from densecell.planning.kernels.compiled import inlined, kernel
from densecell.planning.kernels.lanes import WIDTH, Lanes, load, prefetch, spread, store
from densecell.planning.problem import Floats, Problem, Singles

_CACHE_LINE_BYTES = 64
_LOOK_AHEAD = 64  # links; fetching gains this far ahead halves a pass over a network that is too large for the cache


class Tiles(NamedTuple):
    """The fields of Problem and Links. Lanes past the last subchannel are not usable."""

    start: NDArray[np.uint32]  # unsigned, so that numba adds no test for negative indices
    source: NDArray[np.uint32]
    reverse: NDArray[np.uint32]
    cross_gain: Singles  # [block, link, lane]
    gain: Singles
    self_gain: Singles
    floor_mw: Singles
    macro_load: Singles
    usable: Singles  # 1 or 0
    budget_mw: Floats  # [direction, cell]


@inlined
def gain_in(net: Tiles, block: int, link: int) -> Lanes:
    """From the link's source to its receiver."""
    prefetch(net.cross_gain, block, link + _LOOK_AHEAD)
    return load(net.cross_gain, block, link)


@inlined
def gain_out(net: Tiles, block: int, link: int) -> Lanes:
    """From the link's receiver to its source."""
    return load(net.cross_gain, block, net.reverse[link])


@inlined
def prefetch_gains_out(net: Tiles, block: int, cell: int) -> None:
    """They lie scattered over the whole array, so ask for a cell's gains one cell ahead."""
    if cell < len(net.start) - 1:
        for link in range(net.start[cell], net.start[cell + 1]):
            prefetch(net.cross_gain, block, net.reverse[link])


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
        start, source, reverse = (indices.astype(np.uint32) for indices in problem.links)
        _TILED[problem] = Tiles(
            start,
            source,
            reverse,
            cross_gain,
            tile(problem.gain, padding=1.0),
            tile(problem.self_gain),
            tile(problem.floor_mw, padding=1.0),
            tile(problem.macro_load),
            tile(problem.usable),
            problem.budget_mw,
        )
    return _TILED[problem]


@kernel
def _sum_over_links(net: Tiles, values: Singles, outgoing: bool, summed: Singles) -> None:
    for block in range(values.shape[0]):
        for cell in range(values.shape[1]):
            if outgoing:
                prefetch_gains_out(net, block, cell + 1)
            running = spread(0.0)
            for link in range(net.start[cell], net.start[cell + 1]):
                gain = gain_out(net, block, link) if outgoing else gain_in(net, block, link)
                running += gain * load(values, block, net.source[link])
            store(running, summed, block, cell)


def sum_tiles_over_links(net: Tiles, values: Singles, outgoing: bool = False) -> Singles:
    """`sum_over_links` from a tile to a tile."""
    summed = zeros(net.gain.shape)
    _sum_over_links(net, values, outgoing, summed)
    return summed


def sum_over_links(problem: Problem, values: NDArray[Any], outgoing: bool = False) -> Floats:
    """[cell, subchannel]: each neighbour's value times its gain to the cell (or from it), summed in float32."""
    return untile(sum_tiles_over_links(tiles_of(problem), tile(values), outgoing), problem.subchannels)
