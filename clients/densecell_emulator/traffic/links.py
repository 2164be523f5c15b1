"""The gain between any two stations or users, which handovers need and the paper's model does not have.

A node is a cell's station, by the cell's index, or after those a user. These gains do not drift.
"""

from abc import ABC, abstractmethod

import numpy as np

from densecell_emulator.propagation import Floats, Indices, Singles
from densecell_emulator.traced import AnyWorld, TracedWorld
from densecell_emulator.world import World


class Links(ABC):
    near: Indices  # [node, rank]: the cells that it can hear. A station's own is among them.
    macro_gain: Floats  # [node, subchannel]

    def __init__(self, world: AnyWorld) -> None:
        self.model, self.cells = world.parameters, len(world.ids)
        self.home = np.arange(self.cells).repeat(world.user_counts)  # [user]: the cell that the world puts it in

    @abstractmethod
    def _between(self, one: Indices, other: Indices) -> Singles: ...

    def between(self, one: Indices, other: Indices) -> Singles:
        """[..., subchannel] for pairs of nodes. From a node to itself it is the self-interference."""
        gain = self._between(one, other)
        gain[one == other] = 10 ** (self.model.self_interference_db / 10)
        return gain

    def background_mw(self, nodes: Indices | slice) -> Floats:
        """[node, subchannel]: the macro's own signal."""
        heard_mw: Floats = self.macro_gain[nodes] * self.model.macro_subchannel_mw
        return heard_mw


class _TracedLinks(Links):
    def __init__(self, world: TracedWorld) -> None:
        super().__init__(world)
        nodes = world.nodes
        self._gain, self._in_file = nodes.gain, np.concatenate((nodes.stations, *nodes.users))
        self.macro_gain = nodes.gain[nodes.macro, self._in_file].astype(np.float64)
        strength = np.array([nodes.gain[node, nodes.stations].sum(axis=1) for node in self._in_file])
        np.fill_diagonal(strength, np.inf)
        self.near = (-strength).argsort(axis=1, kind="stable")[:, : self.model.neighbors + 1]

    def _between(self, one: Indices, other: Indices) -> Singles:
        return self._gain[self._in_file[one], self._in_file[other]]


class _DrawnLinks(Links):
    """A user keeps the model's gains to its own station and the macro. Others follow the law between cells."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._place = np.concatenate((np.arange(self.cells), self.home))
        self._cross = world.node_gains()
        self._own = np.concatenate([world.users(cell).gain.astype(np.float32) for cell in range(self.cells)])
        self.macro_gain = world.macro_gain()[self._place]
        self.near = np.column_stack((np.arange(self.cells), world.neighbors))[self._place]

    def _between(self, one: Indices, other: Indices) -> Singles:
        gain = self._cross.between(one, other).astype(np.float32)
        lower, higher = np.minimum(one, other), np.maximum(one, other)
        at_home = (self._place[higher] == lower) & (higher >= self.cells)
        gain[at_home] = self._own[higher[at_home] - self.cells]
        return gain


def links_of(world: AnyWorld) -> Links:
    return _TracedLinks(world) if isinstance(world, TracedWorld) else _DrawnLinks(world)
