"""A radio's measurement as arrays whose shapes agree. Their values are not looked at here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_SUBCHANNELS, MIN_GAIN_DB
from densecell_client.radio import Measurement, UserId
from densecell_client.scheduling.assignment import Floats

MAX_USERS = 1024  # Algorithm 3 runs on the event loop, and its time grows with users x subchannels
_MAX_NEIGHBOR_VALUES = 4_000_000  # neighbours x users x subchannels, where they are given for each user
_TABLES = "user_macro_gain_db", "user_interference_dbm"
_RATES = "user_downlink_demand_bps", "user_uplink_demand_bps", "user_downlink_bps", "user_uplink_bps"


@dataclass(frozen=True, slots=True, eq=False)
class Arrays:
    user_ids: tuple[UserId, ...]
    has_ids: bool  # else they are row numbers
    width: int  # 1 if the radio gave one number for all subchannels throughout
    fields: dict[str, Floats]  # those that were given, but for the neighbours
    neighbors: list[object]  # named as the radio names them
    neighbor_gain_db: Floats  # [neighbour, user or 1, subchannel]
    by_user: bool  # some neighbour was given for each user


def _numbers(value: ArrayLike, field: str, axes: tuple[int, ...], expected: str) -> Floats:
    """An entry that is masked or None becomes NaN."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
        if array.dtype == object and array.ndim:
            array = np.array([np.nan if each is None else each for each in array.flat]).reshape(array.shape)
    except (ValueError, TypeError):  # ragged
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or array.ndim not in axes:
        raise InvalidInputError(f"must be {expected}", field)
    return array.astype(np.float64, copy=False)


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


def _for_each_user(measurement: Measurement, users: int) -> dict[str, Floats]:
    """The optional fields that were given. Tables are [user, subchannel] or [user, 1], and the rest [user]."""
    forms = dict.fromkeys(_TABLES, ((1, 2), "one number, or one row of subchannels, for each"))
    forms |= dict.fromkeys(("user_background_dbm", *_RATES), ((1, 1), "one number for each"))
    forms["max_user_uplink_dbm"] = (0, 1), "one number, or one for each"
    found: dict[str, Floats] = {}
    for field, (axes, form) in forms.items():
        if (given := getattr(measurement, field)) is None:
            continue
        values = _numbers(given, field, axes, expected := f"{form} of the {users} users")
        if values.ndim and len(values) != users:
            raise InvalidInputError(f"must be {expected}", field)
        if field in _TABLES:
            found[field] = values.reshape(users, -1) if users else np.empty((0, 1))
        else:
            found[field] = np.full(users, values)
    return found


def _neighbors_db(measurement: Measurement, cell: str, users: int) -> dict[object, Floats]:
    if not isinstance(measurement.neighbor_gain_db, Mapping):
        raise InvalidInputError("must map each neighbour's id to its gain", "neighbor_gain_db")
    neighbors_db: dict[object, Floats] = {}
    expected = f"a spectrum, or a row of subchannels for each of the {users} users"
    for neighbor, given in measurement.neighbor_gain_db.items():
        if neighbor == cell:  # a scan may well hear the cell itself
            continue
        gain_db = _numbers(np.nan if given is None else given, f"neighbor_gain_db.{neighbor}", (0, 1, 2), expected)
        if gain_db.ndim == 2 and len(gain_db) != users:
            raise InvalidInputError(f"must be {expected}", f"neighbor_gain_db.{neighbor}")
        if users or gain_db.shape[:1] != (0,):  # else there is no user to hear it
            neighbors_db[neighbor] = gain_db
    return neighbors_db


def _stacked(neighbors_db: Mapping[object, Floats], users: int, width: int) -> Floats:
    if users > 1 and len(neighbors_db) * users * width > _MAX_NEIGHBOR_VALUES:
        too_many = f"neighbours x users x subchannels is over {_MAX_NEIGHBOR_VALUES:,}"
        raise InvalidInputError(too_many, "neighbor_gain_db")
    gain_db = np.empty((len(neighbors_db), users, width))
    for row, spectrum_db in enumerate(neighbors_db.values()):
        gain_db[row] = spectrum_db
    return gain_db


def read_arrays(measurement: Measurement, cell: str) -> Arrays:
    """They may share the radio's buffers. Raises `InvalidInputError`, with the field at fault."""
    if not isinstance(measurement, Measurement):
        raise InvalidInputError(f"measure() must return a Measurement, not {type(measurement).__name__}")
    gain_db, own_db = _user_rows_db(measurement)
    users, spectra = len(gain_db), {"gain_db": gain_db, "self_interference_db": own_db}
    for field in ("macro_gain_db", "noise_dbm", "background_dbm"):
        if (given := getattr(measurement, field)) is not None or field != "background_dbm":
            spectra[field] = _numbers(given, field, (0, 1), "one number, or one number for each subchannel")
    neighbors_db, each_user = _neighbors_db(measurement, cell, users), _for_each_user(measurement, users)
    tables = {field: values for field, values in each_user.items() if field in _TABLES}
    width = _width(spectra | tables | {f"neighbor_gain_db.{name}": each for name, each in neighbors_db.items()})
    by_user = any(each_db.ndim == 2 for each_db in neighbors_db.values())
    return Arrays(
        user_ids=_user_ids(measurement, users),
        has_ids=measurement.user_ids is not None,
        width=width,
        fields=spectra | each_user,
        neighbors=list(neighbors_db),
        neighbor_gain_db=_stacked(neighbors_db, users if by_user else 1, width),
        by_user=by_user,
    )
