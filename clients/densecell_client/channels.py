"""A radio's measurement, checked and turned into linear units."""

import itertools
import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from densecell_client.errors import InvalidInputError
from densecell_client.measured import MAX_USERS as MAX_USERS
from densecell_client.measured import Arrays, read_arrays
from densecell_client.messages.fields import ID_PATTERN, MIN_GAIN_DB
from densecell_client.messages.plausible import HIGH_CODES, MEASURED
from densecell_client.radio import Measurement, UserId
from densecell_client.scheduling.assignment import Floats
from densecell_client.screening import Screen

_NO_LIMIT_DBM = 70
_STRANGER_DBM = 0  # its power is not known, and a high guess could cost the cell its service
_NEPERS_PER_DB = math.log(10) / 10
_is_id = re.compile(ID_PATTERN).fullmatch


def to_linear(db: Floats) -> Floats:
    return np.exp(db * _NEPERS_PER_DB)


def to_db(linear: Floats) -> Floats:
    return 10 * np.log10(np.maximum(linear, 1e-300))


@dataclass(frozen=True, slots=True, eq=False)
class Channels:
    """The last axis is the subchannel. It has length 1 if the radio gave one number for all of them throughout."""

    user_ids: tuple[UserId, ...]
    gain: Floats  # [user, subchannel]; 0 where it is not known
    self_interference: Floats  # [user, subchannel], or one row if there are no users
    macro_gain_db: Floats
    noise_mw: Floats
    background_mw: Floats | None
    neighbor_ids: tuple[str, ...]
    neighbor_gain: Floats  # [neighbour, subchannel]
    neighbor_user_gain: Floats | None  # [neighbour, user, subchannel], if any was given for each user
    max_user_uplink_mw: Floats | None  # [user]; 0 where it is not known
    user_macro_gain_db: Floats | None  # [user, subchannel]; infinite where it is not known
    user_interference_mw: Floats | None  # [user, subchannel]; NaN where it is not known
    user_background_mw: Floats | None  # [user]; NaN where it is not known
    user_demand_bps: Floats | None  # [uplink and downlink, user]; infinite if it never empties, NaN if not known
    user_carried_bps: Floats | None  # [uplink and downlink, user]; NaN where it is not known
    left_out: tuple[str, ...] = ()  # a word on each thing that was dropped or doubted; none names a user


def _highest_stands_in(values: Floats) -> Floats | None:
    """For what does harm. None if no entry is good."""
    if not (bad := np.isnan(values)).any():
        return values
    return None if bad.all() else np.where(bad, values[~bad].max(), values)


def _linear(values_db: Floats) -> Floats:
    return to_linear(np.maximum(values_db, MIN_GAIN_DB))


class _Reader:
    """One measurement's fields, each through the screen."""

    def __init__(self, given: Arrays, screen: Screen) -> None:
        self._given, self._screen = given, screen
        self._names = [f"user {user}" for user in given.user_ids]
        # Row numbers stand for other users once one has come or gone.
        numbered = [(len(given.user_ids), row) for row in given.user_ids]
        self._rows: Sequence[Hashable] = given.user_ids if given.has_ids else numbered

    def sifted(self, field: str) -> Floats | None:
        """NaN where it is bad."""
        return self._sift(field) if field in self._given.fields else None

    def _sift(self, field: str) -> Floats:
        values = self._given.fields[field]
        if values.ndim == 2 or field.startswith(("user_", "max_user_")):
            return self._screen.sift(field, values, self._rows, self._names)
        return self._screen.sift(field, values)

    def in_its_unit(self, field: str) -> Floats:
        """For one that every measurement has."""
        values, given = self._sift(field), self._given.fields[field]
        is_lost = values is not given and np.isnan(values).all()
        if is_lost and ((given > 0) & (given < np.inf) & ~np.isin(given, HIGH_CODES)).any():
            wrong = "is nowhere negative" if field.endswith("_db") else "looks like a linear power"
            raise InvalidInputError(f"{wrong}; {MEASURED[field].quantity.advice}", field)
        return values

    def needed(self, field: str) -> Floats:
        if (values := _highest_stands_in(self.in_its_unit(field))) is None:
            advice = MEASURED[field].quantity.advice
            raise InvalidInputError(f"contains NaN or other bad entries, and nothing else; {advice}", field)
        return values

    def macro_gain_db(self) -> Floats:
        if np.isnan(gain_db := self.in_its_unit("macro_gain_db")).any():
            reason = 'contains NaN or a gain above 0 dB, or a code for "not available", and is never guessed'
            raise InvalidInputError(reason, "macro_gain_db")
        return np.maximum(gain_db, MIN_GAIN_DB)

    def noise_dbm(self) -> Floats:
        if (usual_dbm := self._screen.noise_dbm) is None:
            return self.needed("noise_dbm")
        noise_dbm = _highest_stands_in(self._sift("noise_dbm"))
        return np.array(usual_dbm) if noise_dbm is None else noise_dbm

    def rates_bps(self, suffix: str, absent: float) -> Floats | None:
        """[uplink and downlink, user], if either is given."""
        fields, given = (f"user_uplink_{suffix}", f"user_downlink_{suffix}"), self._given.fields
        rates_bps = np.full((2, len(self._rows)), absent)
        for row, field in enumerate(fields):
            if field in given:
                sifted_bps = self._screen.rates_bps(field, given[field], self._rows, self._names)
                rates_bps[row] = absent if sifted_bps is None else sifted_bps
        return None if given.keys().isdisjoint(fields) else rates_bps

    def neighbors(self) -> tuple[list[object], Floats]:
        """Their names as given, and linear gains as [neighbour, user or 1, subchannel]."""
        names, gain_db = list(self._given.neighbors), self._given.neighbor_gain_db
        users = hash(tuple(self._rows)) if self._given.by_user else None  # other users hear other neighbours
        rows, labels = [(name, users) for name in names], [f"neighbour {name}" for name in names]
        gain_db, kept = self._screen.sift("neighbor_gain_db", gain_db, rows, labels), np.ones(len(names), np.bool_)
        for row in np.flatnonzero(np.isnan(gain_db).any(axis=(1, 2))):
            if (mended_db := _highest_stands_in(gain_db[row])) is None:
                kept[row] = False
            else:
                gain_db[row] = mended_db
        return list(itertools.compress(names, kept)), _linear(gain_db if kept.all() else gain_db[kept])


def _with_strangers(channels: Channels, names: list[object], gain: Floats, screen: Screen) -> Channels:
    """Neighbours whose names no cell can have count as background. `gain` is [neighbour, user or 1, subchannel]."""
    shown = ", ".join(sorted(repr(name)[:40] for name in names)[:3])
    screen.words.append(
        f"neighbours whose names are not ids count as background, at {_STRANGER_DBM} dBm a subchannel: {shown}"
    )
    heard_mw = gain.sum(axis=0) * 10 ** (_STRANGER_DBM / 10)
    own_mw, users_mw = channels.background_mw, channels.user_background_mw
    return replace(
        channels,
        background_mw=heard_mw.mean(axis=0) + (0 if own_mw is None else own_mw),
        user_background_mw=None if users_mw is None else users_mw + heard_mw.mean(axis=1),
    )


def read_measurement(measurement: Measurement, cell: str, screen: Screen | None = None) -> Channels:
    """A copy, without its bad entries. Raises `InvalidInputError`, with the field at fault, if it is unusable.

    `screen` remembers the radio's earlier measurements, and gets a word on whatever was wrong with this one.
    """
    given, screen = read_arrays(measurement, cell), screen or Screen()
    screen.begin()
    read, users, width = _Reader(given, screen), len(given.user_ids), given.width
    gain = np.fmax(_linear(read.in_its_unit("gain_db")), 0)
    background_dbm, user_background_dbm = read.sifted("background_dbm"), read.sifted("user_background_dbm")
    background_dbm = None if background_dbm is None else _highest_stands_in(background_dbm)
    heard_dbm, limit_dbm = read.sifted("user_interference_dbm"), read.sifted("max_user_uplink_dbm")
    if (user_db := read.sifted("user_macro_gain_db")) is not None:
        user_db = np.full((users, width), np.where(np.isnan(user_db), np.inf, np.maximum(user_db, MIN_GAIN_DB)))
    names, heard = read.neighbors()
    is_cell = np.array([isinstance(name, str) and bool(_is_id(name)) for name in names], np.bool_)
    neighbor_gain = heard if is_cell.all() else heard[is_cell]
    channels = Channels(
        user_ids=given.user_ids,
        gain=np.full((users, width), gain),
        self_interference=np.full((max(users, 1), width), _linear(read.needed("self_interference_db"))),
        macro_gain_db=np.full(width, read.macro_gain_db()),
        noise_mw=np.full(width, _linear(read.noise_dbm())),
        background_mw=None if background_dbm is None else np.full(width, _linear(background_dbm)),
        neighbor_ids=tuple(map(str, itertools.compress(names, is_cell))),
        neighbor_gain=neighbor_gain.mean(axis=1),
        neighbor_user_gain=neighbor_gain if given.by_user else None,
        max_user_uplink_mw=None if limit_dbm is None else np.fmax(_linear(np.minimum(limit_dbm, _NO_LIMIT_DBM)), 0),
        user_macro_gain_db=user_db,
        user_interference_mw=None if heard_dbm is None else np.full((users, width), _linear(heard_dbm)),
        user_background_mw=None if user_background_dbm is None else _linear(user_background_dbm),
        user_demand_bps=read.rates_bps("demand_bps", absent=np.inf),
        user_carried_bps=read.rates_bps("bps", absent=np.nan),
    )
    if not is_cell.all():
        channels = _with_strangers(channels, list(itertools.compress(names, ~is_cell)), heard[~is_cell], screen)
    return replace(channels, left_out=tuple(screen.words)) if screen.words else channels
