"""Many packed reports read at once. Only the rows that are asked for are ever widened to floats."""

import math
from array import array
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from densecell.documents.packed.report import ABSENT, DEMAND_FIELDS, LIST, NUMBER, STEPS_PER_DB, report_parts
from densecell_client.messages.fields import MAX_GROUP_NEIGHBORS

_UPLINK_DEMAND, _DOWNLINK_DEMAND = DEMAND_FIELDS


class Groups(NamedTuple):
    """The groups of users of all reports, in order."""

    report: NDArray[np.int64]  # [group]
    users: NDArray[np.float64]  # [group]
    gain_db: NDArray[np.float64]  # [group]
    background_dbm: NDArray[np.float64]  # [group]; NaN where it is left out
    demand_bps: NDArray[np.float64]  # [uplink and downlink, group]; infinite where it is left out
    neighbors: list[list[str]]  # [group][rank], as listed
    neighbor_gain_db: NDArray[np.float64]  # [group, MAX_GROUP_NEIGHBORS]; -inf where unused


class _GroupTable:
    """Takes a report's groups at a time, since as dictionaries those of a large network would fill the memory."""

    def __init__(self) -> None:
        self._own, self._heard_db = array("d"), array("d")
        self._neighbors: list[list[str]] = []

    def add(self, report: int, groups: list[dict[str, Any]]) -> None:
        for group in groups:
            self._own.extend((report, group["users"], group["gain_db"], group.get("background_dbm", math.nan)))
            self._own.extend((group.get(_UPLINK_DEMAND, math.inf), group.get(_DOWNLINK_DEMAND, math.inf)))
            self._heard_db.extend(group["neighbor_gain_db"].values())
            self._neighbors.append(list(group["neighbor_gain_db"]))

    def arrays(self) -> Groups:
        own = np.array(self._own).reshape(-1, 6).T.copy()
        heard = np.fromiter(map(len, self._neighbors), np.int64)
        heard_db = np.full((len(heard), MAX_GROUP_NEIGHBORS), -np.inf)
        heard_db[np.arange(MAX_GROUP_NEIGHBORS) < heard[:, None]] = self._heard_db
        return Groups(own[0].astype(np.int64), own[1], own[2], own[3], own[4:], self._neighbors, heard_db)


class StackedReports:
    """All their spectra, numbered in order: each report's own rows, then its neighbours as listed."""

    def __init__(self, reports: list[bytes], subchannels: int) -> None:
        forms, values, groups = [], [], _GroupTable()
        self.neighbors: list[list[str]] = []
        self.users: list[int | None] = []
        self.demand_bps = np.full((2, len(reports)), np.inf)  # [uplink and downlink, report]; infinite if left out
        for index, (_, own_forms, own_values, neighbors, facts) in enumerate(map(report_parts, reports)):
            forms.append(own_forms)
            values.append(own_values)
            self.neighbors.append(neighbors)
            self.users.append(facts.get("users"))
            if _UPLINK_DEMAND in facts or _DOWNLINK_DEMAND in facts:
                self.demand_bps[:, index] = facts.get(_UPLINK_DEMAND, math.inf), facts.get(_DOWNLINK_DEMAND, math.inf)
            if "user_groups" in facts:
                groups.add(index, facts["user_groups"])
        self.groups = groups.arrays()
        self.spectra = np.array(list(map(len, forms)), dtype=np.int64)  # [report]
        self.first = self.spectra.cumsum() - self.spectra  # [report]: the number of its first
        self._forms = np.frombuffer(b"".join(forms), np.uint8)
        lengths = (self._forms == LIST) * subchannels + (self._forms == NUMBER)
        self._starts = lengths.cumsum() - lengths
        self._in_steps = all(each.itemsize == 2 for each in values)
        if not self._in_steps:
            values = [each / STEPS_PER_DB if each.itemsize == 2 else each for each in values]
        spare = np.zeros(subchannels, np.int16)  # so that a whole row can be read from any start
        self._windows = sliding_window_view(np.concatenate([*values, spare]), subchannels)

    def rows_db(self, spectra: NDArray[np.int64]) -> NDArray[np.float64]:
        """A new array [spectrum, subchannel], or [spectrum, 1] if none of them is a list. Absent is -inf."""
        forms, starts = self._forms[spectra], self._starts[spectra]
        flat = forms != LIST
        stored = self._windows[starts, :1] if flat.all() else self._windows[starts]
        stored[flat] = stored[flat, :1]
        values_db: NDArray[np.float64] = stored / STEPS_PER_DB if self._in_steps else stored
        values_db[forms == ABSENT] = -np.inf
        return values_db
