"""A radio's measurement, checked and turned into linear units."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import ID_PATTERN, MAX_RATE_BPS, MAX_SUBCHANNELS, MIN_GAIN_DB
from densecell_client.radio import Measurement, UserId
from densecell_client.scheduling.assignment import Floats

MAX_USERS = 1024  # Algorithm 3 runs on the event loop, and its time grows with users x subchannels
_MAX_NEIGHBOR_VALUES = 4_000_000  # neighbours x users x subchannels, where they are given for each user
_MIN_POWER_DBM, _MAX_POWER_DBM = -250, 70
_NOT_AVAILABLE = 127  # what many chipsets give in place of a reading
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
    left_out: tuple[str, ...]  # the fields that had bad entries, with whose they were


def _numbers(value: ArrayLike, field: str, axes: tuple[int, ...], expected: str) -> Floats:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):  # ragged
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or array.ndim not in axes:
        raise InvalidInputError(f"must be {expected}", field)
    return array.astype(np.float64, copy=False)


def _spectrum(value: ArrayLike, field: str) -> Floats:
    return _numbers(value, field, (0, 1), "one number, or one number for each subchannel")


def _gain_db(gain_db: Floats, field: str) -> Floats:
    """A copy, with NaN for each entry that is not a gain."""
    if gain_db.max(initial=-1) < 0:  # not so with a NaN
        return np.maximum(gain_db, MIN_GAIN_DB)
    readings = gain_db[~np.isnan(gain_db) & (gain_db != _NOT_AVAILABLE)]
    if readings.any() and readings.min() >= 0:
        hint = "give gains in dB, such as -80, not linear gains or path losses"
        raise InvalidInputError(f"is nowhere negative; {hint}", field)
    return np.where(gain_db <= 0, np.maximum(gain_db, MIN_GAIN_DB), np.nan)


def _power_mw(power_dbm: Floats, field: str) -> Floats:
    """NaN for each entry that is not a power."""
    if power_dbm.size and power_dbm.max() < 1e-3 and power_dbm.min() > 0:
        raise InvalidInputError("looks like a linear power; give dBm, which is 10*log10(milliwatts)", field)
    return to_linear(np.where(power_dbm <= _MAX_POWER_DBM, np.maximum(power_dbm, _MIN_POWER_DBM), np.nan))


class _Gaps:
    """Fills in for bad entries, and remembers where they were."""

    def __init__(self, user_ids: tuple[UserId, ...]) -> None:
        self.found: list[str] = []
        self._user_ids = user_ids

    def of_users(self, rows: Floats, field: str, instead: float) -> Floats:
        if not (bad := np.isnan(rows)).any():
            return rows
        users = np.flatnonzero(bad.reshape(len(rows), -1).any(axis=1))
        more = f" and {len(users) - 1} more" if len(users) > 1 else ""
        self.found.append(f"{field} of user {self._user_ids[users[0]]}{more}")
        return np.where(bad, instead, rows)

    def worst(self, values: Floats, field: str) -> Floats | None:
        """For what does harm, the highest good entry stands in. None if there is none."""
        if not (bad := np.isnan(values)).any():
            return values
        self.found.append(field)
        return None if bad.all() else np.where(bad, values[~bad].max(), values)

    def needed(self, values: Floats, field: str) -> Floats:
        if (filled := self.worst(values, field)) is None:
            raise InvalidInputError("contains NaN or other bad entries, and nothing else", field)
        return filled


def _width(arrays: Mapping[str, Floats]) -> int:
    lengths = {field: array.shape[-1] for field, array in arrays.items() if array.shape[-1:] not in ((), (1,))}
    first, width = next(iter(lengths.items()), ("", 1))
    for field, length in lengths.items():
        if not 1 <= length <= MAX_SUBCHANNELS:
            raise InvalidInputError(f"has {length} subchannels; there can be 1 to {MAX_SUBCHANNELS}", field)
        if length != width:
            raise InvalidInputError(f"has {length} subchannels, but {first} has {width}", field)
    return width


def _user_ids(measurement: Measurement, users: int) -> tuple[UserId, ...]:
    if users > MAX_USERS:
        raise InvalidInputError(f"has {users} users; the limit is {MAX_USERS}", "gain_db")
    if measurement.user_ids is None:
        return tuple(range(users))
    given = measurement.user_ids.tolist() if isinstance(measurement.user_ids, np.ndarray) else measurement.user_ids
    ids = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
    if ids is None or not all(isinstance(user, str | int | np.integer) for user in ids):
        raise InvalidInputError("must be a list of strings or integers", "user_ids")
    if not len(set(ids)) == len(ids) == users:
        raise InvalidInputError(f"must hold {users} different ids, one for each row of gain_db", "user_ids")
    return ids


def _user_limits_mw(measurement: Measurement, users: int) -> Floats | None:
    if measurement.max_user_uplink_dbm is None:
        return None
    field, expected = "max_user_uplink_dbm", f"one number, or one for each of the {users} users"
    limit_dbm = _numbers(measurement.max_user_uplink_dbm, field, (0, 1), expected)
    if limit_dbm.ndim and len(limit_dbm) != users:
        raise InvalidInputError(f"must be {expected}", field)
    no_limit = (limit_dbm > _MAX_POWER_DBM) & (limit_dbm != _NOT_AVAILABLE)
    return np.full(users, _power_mw(np.where(no_limit, _MAX_POWER_DBM, limit_dbm), field))


def _per_user(measurement: Measurement, users: int) -> dict[str, Floats]:
    """The optional tables that were given, each as [user, subchannel] or [user, 1]."""
    tables, expected = {}, f"one number, or one row of subchannels, for each of the {users} users"
    for field in ("user_macro_gain_db", "user_interference_dbm"):
        if (given := getattr(measurement, field)) is not None:
            if len(table := _numbers(given, field, (1, 2), expected)) != users:
                raise InvalidInputError(f"must be {expected}", field)
            tables[field] = table.reshape(users, -1) if users else np.empty((0, 1))
    return tables


def _each_user(measurement: Measurement, field: str, users: int) -> Floats | None:
    if (given := getattr(measurement, field)) is None:
        return None
    expected = f"one number for each of the {users} users"
    if len(values := _numbers(given, field, (1,), expected)) != users:
        raise InvalidInputError(f"must be {expected}", field)
    return values


def _rates_bps(measurement: Measurement, suffix: str, users: int, gaps: _Gaps, absent: float) -> Floats | None:
    """[uplink and downlink, user], if either is given. Only where `absent` is infinite can a reading be so."""
    rates_bps, given = np.full((2, users), absent), False
    for row, field in enumerate((f"user_uplink_{suffix}", f"user_downlink_{suffix}")):
        if (values := _each_user(measurement, field, users)) is not None:
            possible = (values >= 0) & ((values <= MAX_RATE_BPS / MAX_USERS) | (values == absent))
            rates_bps[row], given = gaps.of_users(np.where(possible, values, np.nan), field, np.nan), True
    return rates_bps if given else None


def _neighbors_db(measurement: Measurement, cell: str, users: int) -> dict[str, Floats]:
    if not isinstance(measurement.neighbor_gain_db, Mapping):
        raise InvalidInputError("must map each neighbour's id to its gain", "neighbor_gain_db")
    neighbors_db, expected = {}, f"a spectrum, or a row of subchannels for each of the {users} users"
    for neighbor, given in measurement.neighbor_gain_db.items():
        if not isinstance(neighbor, str) or not _is_id(neighbor):
            raise InvalidInputError(f"{neighbor!r} is not a cell's id", "neighbor_gain_db")
        if neighbor == cell:  # a scan may well hear the cell itself
            continue
        gain_db = _numbers(given, field := f"neighbor_gain_db.{neighbor}", (0, 1, 2), expected)
        if gain_db.ndim == 2 and len(gain_db) != users:
            raise InvalidInputError(f"must be {expected}", field)
        if users or gain_db.shape[:1] != (0,):  # else there is no user to hear it
            neighbors_db[neighbor] = gain_db
    return neighbors_db


def _neighbor_gain(
    neighbors_db: Mapping[str, Floats], users: int, width: int, gaps: _Gaps
) -> tuple[tuple[str, ...], Floats]:
    """Their ids, and [neighbour, user, subchannel]."""
    if users > 1 and len(neighbors_db) * users * width > _MAX_NEIGHBOR_VALUES:
        raise InvalidInputError(
            f"neighbours x users x subchannels is over {_MAX_NEIGHBOR_VALUES:,}", "neighbor_gain_db"
        )
    ids, gain_db = list(neighbors_db), np.empty((len(neighbors_db), users, width))
    for row, spectrum_db in enumerate(neighbors_db.values()):
        gain_db[row] = spectrum_db
    for row in np.flatnonzero(~(gain_db.max(axis=(1, 2)) < 0))[::-1].tolist():
        field = f"neighbor_gain_db.{ids[row]}"
        try:
            mended_db = gaps.worst(_gain_db(gain_db[row], field), field)
        except InvalidInputError:
            if not (gain_db < 0).any():  # all are in the wrong unit
                raise
            mended_db = gaps.worst(np.full(1, np.nan), field)
        if mended_db is None:
            del ids[row]
            gain_db = np.delete(gain_db, row, axis=0)
        else:
            gain_db[row] = mended_db
    return tuple(ids), to_linear(np.maximum(gain_db, MIN_GAIN_DB))


def _macro_gain_db(gain_db: Floats) -> Floats:
    if np.isnan(gain_db := _gain_db(gain_db, "macro_gain_db")).any():
        raise InvalidInputError("contains NaN or a gain above 0 dB, and is never guessed", "macro_gain_db")
    return gain_db


def _user_rows_db(measurement: Measurement) -> tuple[Floats, Floats]:
    """The gains, and the self-interference."""
    table = "a row for each user, with one number for each subchannel"
    gain_db = _numbers(measurement.gain_db, "gain_db", (1, 2), table)
    if not len(gain_db):
        gain_db = np.empty((0, 1))
    if gain_db.ndim != 2:
        raise InvalidInputError(f"must be {table}", "gain_db")
    own_db = _numbers(measurement.self_interference_db, "self_interference_db", (0, 1, 2), f"a spectrum, or {table}")
    if not len(gain_db) and not own_db.size:
        return gain_db, np.array(float(MIN_GAIN_DB))
    if own_db.ndim == 2 and len(own_db) != len(gain_db):
        raise InvalidInputError(f"has {len(own_db)} rows, but gain_db has {len(gain_db)}", "self_interference_db")
    return gain_db, own_db


def read_measurement(measurement: Measurement, cell: str) -> Channels:
    """A copy, without its bad entries. Raises `InvalidInputError`, with the field at fault, if it is unusable."""
    if not isinstance(measurement, Measurement):
        raise InvalidInputError(f"measure() must return a Measurement, not {type(measurement).__name__}")
    gain_db, own_db = _user_rows_db(measurement)
    spectra = {field: _spectrum(getattr(measurement, field), field) for field in ("macro_gain_db", "noise_dbm")}
    if measurement.background_dbm is not None:
        spectra["background_dbm"] = _spectrum(measurement.background_dbm, "background_dbm")
    users, neighbors_db = len(gain_db), _neighbors_db(measurement, cell, len(gain_db))
    tables = _per_user(measurement, users)
    by_field = {f"neighbor_gain_db.{neighbor}": spectrum_db for neighbor, spectrum_db in neighbors_db.items()}
    width = _width({"gain_db": gain_db, "self_interference_db": own_db, **spectra, **tables, **by_field})
    gaps = _Gaps(user_ids := _user_ids(measurement, users))

    gain = gaps.of_users(to_linear(_gain_db(gain_db, "gain_db")), "gain_db", 0)
    own_db = gaps.needed(_gain_db(own_db, "self_interference_db"), "self_interference_db")
    noise_mw = gaps.needed(_power_mw(spectra["noise_dbm"], "noise_dbm"), "noise_dbm")
    background_mw = user_macro_gain_db = heard_mw = None
    if (field := "background_dbm") in spectra:
        background_mw = gaps.worst(_power_mw(spectra[field], field), field)
    if (field := "user_macro_gain_db") in tables:
        user_macro_gain_db = gaps.of_users(_gain_db(tables[field], field), field, np.inf)
    if (field := "user_interference_dbm") in tables:
        heard_mw = gaps.of_users(_power_mw(tables[field], field), field, np.nan)
    if (limit_mw := _user_limits_mw(measurement, users)) is not None:
        limit_mw = gaps.of_users(limit_mw, "max_user_uplink_dbm", 0)
    if (user_background_mw := _each_user(measurement, field := "user_background_dbm", users)) is not None:
        user_background_mw = gaps.of_users(_power_mw(user_background_mw, field), field, np.nan)
    by_user = any(each_db.ndim == 2 for each_db in neighbors_db.values())
    neighbor_ids, neighbor_gain = _neighbor_gain(neighbors_db, users if by_user else 1, width, gaps)
    return Channels(
        user_ids=user_ids,
        gain=np.full((users, width), gain),
        self_interference=np.full((max(users, 1), width), to_linear(own_db)),
        macro_gain_db=np.full(width, _macro_gain_db(spectra["macro_gain_db"])),
        noise_mw=np.full(width, noise_mw),
        background_mw=None if background_mw is None else np.full(width, background_mw),
        neighbor_ids=neighbor_ids,
        neighbor_gain=neighbor_gain.mean(axis=1),
        neighbor_user_gain=neighbor_gain if by_user else None,
        max_user_uplink_mw=limit_mw,
        user_macro_gain_db=None if user_macro_gain_db is None else np.full((users, width), user_macro_gain_db),
        user_interference_mw=None if heard_mw is None else np.full((users, width), heard_mw),
        user_background_mw=user_background_mw,
        user_demand_bps=_rates_bps(measurement, "demand_bps", users, gaps, absent=np.inf),
        user_carried_bps=_rates_bps(measurement, "bps", users, gaps, absent=np.nan),
        left_out=tuple(gaps.found),
    )
