"""The true channels of a world file, where every user has its own gain to everyone. They do not drift.

It answers the same questions as the model's `World`, so the air, the fleet and the rates need not tell them apart.
"""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from densecell_emulator.parameters import CITY, Parameters
from densecell_emulator.propagation import Floats, Indices
from densecell_emulator.world import UserChannels, World
from densecell_emulator.world_file import Nodes

CITY_FILE = Path(__file__).with_name("cities") / "florence.npz"


class TracedWorld:
    """A `user` is a row of its own cell's users. One that is negative stands for nobody, and sends nothing."""

    def __init__(self, nodes: Nodes, parameters: Parameters = CITY) -> None:
        cells, subchannels = len(nodes.stations), nodes.gain.shape[2]
        self.nodes = nodes
        self.parameters = replace(parameters, cells=cells, subchannels=subchannels, bandwidth_hz=nodes.bandwidth_hz)
        digits = max(3, len(str(nodes.cell_numbers[-1])))
        self.ids = [f"cell-{number:0{digits}}" for number in nodes.cell_numbers]
        self.positions_m = nodes.positions_m
        self.user_counts = np.array([len(users) for users in nodes.users], np.intp)
        self._gain, self._stations, self._users = nodes.gain, nodes.stations, nodes.users
        self._to_macro = nodes.gain[nodes.macro].astype(np.float64)
        self._from_macro_mw = self._to_macro * self.parameters.macro_subchannel_mw
        self._subchannels = np.arange(subchannels)
        # [cell, user]. The station fills the rest of each row, so that nobody is a node too.
        self._user_node = np.repeat(nodes.stations[:, None], self.user_counts.max() + 1, axis=1)
        for cell, users in enumerate(nodes.users):
            self._user_node[cell, : len(users)] = users

    @cached_property
    def neighbors(self) -> Indices:
        """[cell, rank]: the cells that each one lists in its reports, strongest first."""
        listed = min(self.parameters.neighbors, len(self.ids) - 1)
        ranked = [(-self._gain[station, self._stations].sum(axis=1)).argsort()[:listed] for station in self._stations]
        return np.array(ranked, np.intp)

    def max_downlink_dbm(self, cell: int) -> float:
        return self.parameters.max_downlink_dbm

    def users(self, cell: int, time_s: float = 0.0) -> UserChannels:
        gain = self._gain[self._stations[cell], self._users[cell]].astype(np.float64)
        return UserChannels(gain, np.full_like(gain, 10 ** (self.parameters.self_interference_db / 10)))

    def macro_gain(self, cells: int | slice = slice(None), time_s: float = 0.0) -> Floats:
        """The station's: [subchannel] for one cell, or [cell, subchannel]."""
        gain: Floats = self._to_macro[self._stations[cells]]
        return gain

    def user_macro_gain(self, cell: int) -> Floats:
        """[user, subchannel]."""
        gain: Floats = self._to_macro[self._users[cell]]
        return gain

    def uplink_macro_gain(self, cells: int | slice, user: Indices, time_s: float = 0.0) -> Floats:
        """That of the user on each subchannel, in the shape of `user`."""
        gain: Floats = self._to_macro[np.take_along_axis(self._user_node[cells], user, axis=-1), self._subchannels]
        return gain

    def background_mw(self, cells: int | slice = slice(None), time_s: float = 0.0) -> Floats:
        """The macro's own signal at the station."""
        heard_mw: Floats = self._from_macro_mw[self._stations[cells]]
        return heard_mw

    def cross_gain(self, cell: int, others: Indices, time_s: float = 0.0) -> Floats:
        """[other, subchannel], from station to station."""
        return np.asarray(self._gain[self._stations[cell], self._stations[others]], np.float64)

    def _node_mw(self, user: Indices, uplink_mw: Floats, downlink_mw: Floats) -> Floats:
        """[node, subchannel]: what each sends."""
        sent_mw = np.zeros(self._gain.shape[1:])
        sent_mw[np.take_along_axis(self._user_node, user, axis=1), self._subchannels] = uplink_mw
        sent_mw[self._stations] = downlink_mw
        return sent_mw

    def _heard_in(self, cell: int, node_mw: Floats) -> Floats:
        """[the cell's users, then its station; subchannel]: from the other cells and the macro."""
        own, others_mw = np.append(self._users[cell], self._stations[cell]), node_mw.copy()
        others_mw[own] = 0
        heard_mw: Floats = np.einsum("rts,ts->rs", self._gain[own], others_mw) + self._from_macro_mw[own]
        return heard_mw

    def user_interference_mw(self, cell: int, user: Indices, uplink_mw: Floats, downlink_mw: Floats) -> Floats:
        """[user, subchannel]: what the cell's users hear, given every cell's [cell, subchannel] transmissions."""
        return self._heard_in(cell, self._node_mw(user, uplink_mw, downlink_mw))[:-1]

    def heard_mw(self, user: Indices, uplink_mw: Floats, downlink_mw: Floats, time_s: float = 0.0) -> Floats:
        """[uplink or downlink, cell, subchannel]: from the other cells and the macro, at each link's receiver."""
        node_mw, heard_mw = self._node_mw(user, uplink_mw, downlink_mw), np.empty((2, *user.shape))
        for cell, served in enumerate(user):
            at_mw = self._heard_in(cell, node_mw)
            heard_mw[:, cell] = at_mw[-1], at_mw[served, self._subchannels]
        return heard_mw


AnyWorld = World | TracedWorld
