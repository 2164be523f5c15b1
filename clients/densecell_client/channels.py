"""A radio's measurement, checked and turned into linear units."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import ID_PATTERN, MAX_SUBCHANNELS, MIN_GAIN_DB
from densecell_client.radio import Measurement, UserId
from densecell_client.scheduling.assignment import Floats

MAX_USERS = 1024  # Algorithm 3 runs on the event loop, and its time grows with users x subchannels
_MIN_POWER_DBM, _MAX_POWER_DBM = -250, 70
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
    gain: Floats  # [user, subchannel]
    self_interference: Floats  # [user, subchannel], or one row if there are no users
    macro_gain_db: Floats
    noise_mw: Floats
    background_mw: Floats | None
    neighbor_ids: tuple[str, ...]
    neighbor_gain: Floats  # [neighbour, subchannel]
    max_user_uplink_mw: Floats | None  # [user]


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


def _clip_gain_db(gain_db: Floats, field: str) -> Floats:
    if gain_db.size and not (lowest := gain_db.min()) < 0 and gain_db.any():  # NaN comes here too
        hint = "give gains in dB, such as -80, not linear gains or path losses"
        raise InvalidInputError("contains NaN" if np.isnan(lowest) else f"is nowhere negative; {hint}", field)
    return np.minimum(np.maximum(gain_db, MIN_GAIN_DB), 0)


def _power_mw(power_dbm: Floats, field: str) -> Floats:
    if power_dbm.size and np.isnan(lowest := power_dbm.min()):
        raise InvalidInputError("contains NaN", field)
    if power_dbm.size and lowest > 0 and power_dbm.max() < 1e-3:
        raise InvalidInputError("looks like a linear power; give dBm, which is 10*log10(milliwatts)", field)
    return to_linear(np.minimum(np.maximum(power_dbm, _MIN_POWER_DBM), _MAX_POWER_DBM))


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
    return np.full(users, _power_mw(limit_dbm, field))


def _neighbors_db(measurement: Measurement, cell: str) -> dict[str, Floats]:
    if not isinstance(measurement.neighbor_gain_db, Mapping):
        raise InvalidInputError("must map each neighbour's id to its gain", "neighbor_gain_db")
    for neighbor in measurement.neighbor_gain_db:
        if not isinstance(neighbor, str) or not _is_id(neighbor):
            raise InvalidInputError(f"{neighbor!r} is not a cell's id", "neighbor_gain_db")
    return {
        neighbor: _spectrum(gain_db, f"neighbor_gain_db.{neighbor}")
        for neighbor, gain_db in measurement.neighbor_gain_db.items()
        if neighbor != cell  # a scan may well hear the cell itself
    }


def _neighbor_gain(neighbors_db: Mapping[str, Floats], width: int) -> Floats:
    gain_db = np.empty((len(neighbors_db), width))
    for row, spectrum_db in enumerate(neighbors_db.values()):
        gain_db[row] = spectrum_db
    for row in np.flatnonzero(~(gain_db.min(axis=1) < 0)).tolist():
        _clip_gain_db(gain_db[row], f"neighbor_gain_db.{list(neighbors_db)[row]}")  # raises, naming the neighbour
    return to_linear(_clip_gain_db(gain_db, "neighbor_gain_db"))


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
    """A copy, clipped into the controller's ranges. Raises `InvalidInputError` with the field at fault."""
    if not isinstance(measurement, Measurement):
        raise InvalidInputError(f"measure() must return a Measurement, not {type(measurement).__name__}")
    gain_db, own_db = _user_rows_db(measurement)
    spectra = {field: _spectrum(getattr(measurement, field), field) for field in ("macro_gain_db", "noise_dbm")}
    if measurement.background_dbm is not None:
        spectra["background_dbm"] = _spectrum(measurement.background_dbm, "background_dbm")
    neighbors_db = _neighbors_db(measurement, cell)
    by_field = {f"neighbor_gain_db.{neighbor}": spectrum_db for neighbor, spectrum_db in neighbors_db.items()}
    users, width = len(gain_db), _width({"gain_db": gain_db, "self_interference_db": own_db, **spectra, **by_field})
    macro_gain_db = _clip_gain_db(spectra.pop("macro_gain_db"), "macro_gain_db")
    powers_mw = {field: np.full(width, _power_mw(power_dbm, field)) for field, power_dbm in spectra.items()}
    return Channels(
        user_ids=_user_ids(measurement, users),
        gain=np.full((users, width), to_linear(_clip_gain_db(gain_db, "gain_db"))),
        self_interference=np.full((max(users, 1), width), to_linear(_clip_gain_db(own_db, "self_interference_db"))),
        macro_gain_db=np.full(width, macro_gain_db),
        noise_mw=powers_mw["noise_dbm"],
        background_mw=powers_mw.get("background_dbm"),
        neighbor_ids=tuple(neighbors_db),
        neighbor_gain=_neighbor_gain(neighbors_db, width),
        max_user_uplink_mw=_user_limits_mw(measurement, users),
    )
