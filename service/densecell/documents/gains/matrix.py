"""A snapshot from a matrix of gains."""

import difflib
import logging
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from densecell.documents.snapshots.any_form import as_snapshot
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig, Network, Report, Snapshot
from densecell_client.messages.arrays import plain
from densecell_client.messages.fields import MAX_NEIGHBORS, MAX_NETWORK_VALUES, MIN_GAIN_DB, OWN_SPECTRA

Unit: TypeAlias = Literal["db", "linear", "loss-db"]
_Floats: TypeAlias = NDArray[np.float64]

DEFAULTS: dict[str, Any] = {
    "bandwidth_hz": 20e6,
    "macro_limit_dbm": None,
    "report_ttl_s": 1e9,  # no agent stands behind a snapshot to refresh its reports
    "max_downlink_dbm": 30.0,
    "max_uplink_dbm": None,
    "self_interference_db": -110.0,
    "macro_gain_db": float(MIN_GAIN_DB),
}
NO_LINK: dict[Unit, float] = {"db": -np.inf, "linear": 0.0, "loss-db": np.inf}
_OF_REPORTS = [name for name in Report.model_fields if name not in ("gain_db", "neighbor_gain_db")]
_log = logging.getLogger(__name__)


def _matrix(given: ArrayLike, unit: Unit) -> NDArray[Any]:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given * 1.0, NO_LINK[unit])
    try:
        values = np.asarray(given)
    except ValueError:
        raise InvalidInputError("its rows differ in length") from None
    if values.dtype.kind == "c":
        raise InvalidInputError("is complex; for channel coefficients h, pass abs(h)**2 with unit='linear'")
    if values.dtype.kind not in "iuf":
        raise InvalidInputError(f"must hold numbers, not {values.dtype.name}")
    if values.ndim not in (2, 3) or values.shape[0] != values.shape[1] or not values.size:
        raise InvalidInputError(
            f"has shape {values.shape}, but must be [receiver, transmitter] or [receiver, transmitter, subchannel], "
            "with one receiver and one transmitter for each cell"
        )
    return values


def _first(values: _Floats, where: NDArray[np.bool_]) -> str:
    place = np.unravel_index(where.argmax(), where.shape)
    return f"the value for receiver {place[0]} and transmitter {place[1]} (from 0) is {values[place]:g}"


def in_db(values: _Floats, unit: Unit, option: str = "unit='{}'") -> _Floats:
    """No link is MIN_GAIN_DB. Values that do not fit the unit are refused, and `option` spells the remedy."""
    if np.isnan(values).any():
        raise InvalidInputError(f"{_first(values, np.isnan(values))}; no link is 0 as a linear gain, or -inf in dB")
    if unit != "linear" and ((values >= 0) & (values <= 1)).all() and values.any():
        raise InvalidInputError(f"its values are from 0 to 1, like linear gains; if so, use {option.format('linear')}")
    if unit != "db" and (values < 0).any():
        raise InvalidInputError(f"{_first(values, values < 0)}; for gains in dB, use {option.format('db')}")
    with np.errstate(divide="ignore"):
        gain_db = 10 * np.log10(values) if unit == "linear" else values * (1 if unit == "db" else -1)
    if (gain_db > 0).any():
        raise InvalidInputError(
            f"{_first(values, gain_db > 0)}, but no gain is above {'1' if unit == 'linear' else '0 dB'}. For path "
            f"losses in dB, use {option.format('loss-db')}. For a normalised model, scale the gains and "
            "noise_dbm_per_hz down together"
        )
    own_db = np.diagonal(gain_db)
    if (own_db <= MIN_GAIN_DB).all() or (not own_db.any() and np.median(gain_db[gain_db < 0].tolist() or 0) < -50):
        raise InvalidInputError(
            f"its diagonal is all {np.diagonal(values).flat[0]:g}, but must hold each cell's gain to its own users"
        )
    return np.maximum(gain_db, MIN_GAIN_DB) + 0.0  # adding zero turns -0.0 into 0.0


def _neighbors(gain_db: _Floats, subchannels: int) -> list[list[int]]:
    """All other cells, even those with no link: a gain that is listed one way only would count both ways."""
    cells = len(gain_db)
    most = min(MAX_NEIGHBORS, max(MAX_NETWORK_VALUES // (cells * subchannels) - OWN_SPECTRA, 0))
    if cells - 1 <= most:
        return [[other for other in range(cells) if other != cell] for cell in range(cells)]
    strength_db = gain_db.reshape(cells, cells, -1).max(axis=2)
    strength_db = np.maximum(strength_db, strength_db.T)
    np.fill_diagonal(strength_db, -np.inf)
    ranked = np.argsort(-strength_db, axis=1, kind="stable")
    if (left_out_db := strength_db[np.arange(cells), ranked[:, most]].max()) > MIN_GAIN_DB:
        _log.warning(
            "Each cell lists its %d strongest neighbours. The gains left out reach %.1f dB.", most, left_out_db
        )
    return [
        np.sort(best[row[best] > MIN_GAIN_DB]).tolist() for row, best in zip(strength_db, ranked[:, :most], strict=True)
    ]


def _per_cell(name: str, given: object, cells: int) -> list[Any]:
    value = plain(given)
    is_a_list = name in ("blocked_subchannels", "carrier_subchannels")
    if not isinstance(value, list) or (is_a_list and not any(isinstance(x, list) for x in value)):
        return [value] * cells
    if len(value) != cells:
        raise InvalidInputError(
            f"has {len(value)} values; give one for all, or one for each of the {cells} cells", name
        )
    return value


def _check_settings(settings: dict[str, Any]) -> None:
    known = [*Network.model_fields, *CellConfig.model_fields, *_OF_REPORTS]
    for name in settings.keys() - set(known):
        nearest = difflib.get_close_matches(name[:70], known, 1, cutoff=0.5)
        advice = f"did you mean '{nearest[0]}'?" if nearest else f"use {', '.join(known)}"
        raise InvalidInputError(f"unknown setting; {advice}", ascii(name[:70])[1:-1])
    if settings.get("macro_limit_dbm") is not None and "macro_gain_db" not in settings:
        raise InvalidInputError(
            "limits nothing without macro_gain_db, each cell's gain to the macro", "macro_limit_dbm"
        )


def snapshot_of(gain_db: _Floats, ids: Iterable[object] | None, settings: dict[str, Any]) -> Snapshot:
    """From what `in_db` gave."""
    _check_settings(settings)
    cells, settings = len(gain_db), DEFAULTS | {"subchannels": gain_db[0, 0].size} | settings
    numbered = [f"cell-{number:0{max(3, len(str(cells)))}}" for number in range(1, cells + 1)]
    names = numbered if ids is None else [str(name) for name in ids]
    if len(names) != cells or len(set(names)) != cells:
        raise InvalidInputError(f"must be {cells} different names, one for each cell", "ids")
    network = {name: settings.pop(name) for name in Network.model_fields if name in settings}
    subchannels = as_snapshot({"network": network, "cells": []}).network.subchannels
    if gain_db.ndim == 3 and gain_db.shape[2] != subchannels:
        raise InvalidInputError(f"is {subchannels}, but the gains have {gain_db.shape[2]}", "subchannels")
    by_cell = {name: _per_cell(name, value, cells) for name, value in settings.items()}

    def cell(index: int, others: list[int]) -> dict[str, Any]:
        own, row = {name: values[index] for name, values in by_cell.items()}, gain_db[index]
        report = {name: own.pop(name) for name in _OF_REPORTS if name in own}
        heard = dict(zip((names[other] for other in others), row[others].tolist(), strict=True))
        return {
            "id": names[index],
            "config": own,
            "report": report | {"gain_db": row[index], "neighbor_gain_db": heard},
        }

    listed = enumerate(_neighbors(gain_db, subchannels))
    return as_snapshot({"network": network, "cells": [cell(index, others) for index, others in listed]})


def from_gains(
    gain_db: ArrayLike, *, unit: Unit = "db", ids: Iterable[object] | None = None, **settings: Any
) -> Snapshot:
    """A snapshot with one cell for each row of a matrix of power gains.

    Args:
        gain_db: [receiver, transmitter] or [receiver, transmitter, subchannel]. The diagonal is each cell's link to
            its own users. -inf dB, or a linear 0, is no link.
        unit: `db`, `linear`, or `loss-db` for path losses, which are positive.
        ids: [cell]; by default `cell-001` and so on.
        settings: Any field of `Network`, `CellConfig` or `Report`. One of a cell is a single value or [cell], and
            one of a report may be [cell, subchannel]. By default there are 20 MHz, 30 dBm for each cell, no uplink
            and no macro limit. `subchannels` repeats a matrix that has only two axes.
    """
    if unit not in get_args(Unit):
        raise InvalidInputError("must be 'db', 'linear' or 'loss-db'", "unit")
    try:
        values_db = in_db(_matrix(gain_db, unit).astype(float), unit)
    except InvalidInputError as error:
        raise InvalidInputError(error.reason, "gain_db") from None
    return snapshot_of(values_db, ids, settings)
