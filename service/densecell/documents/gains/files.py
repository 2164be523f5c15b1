"""A snapshot from a file of gains. How it was read is logged; what is unclear is refused, with the way to choose."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densecell.documents.gains.array_files import stored_arrays
from densecell.documents.gains.matrix import NO_LINK, Unit, in_db, snapshot_of
from densecell.documents.gains.matrix_text import Labelled, read_matrix
from densecell.documents.gains.stored import Stored
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot
from densecell_client.messages.fields import ID_PATTERN
from densecell_emulator.sites.text import read_text

MAX_TEXT_BYTES = 128 << 20
_AXES = ("receiver", "transmitter", "subchannel")
_SHORT_AXES = {"rx": "receiver", "tx": "transmitter"}
_UNITS = {"db": "gains in dB", "linear": "linear power gains", "loss-db": "path losses in dB"}
_OCTAVES_TABLES = ([b"matrix"], [b"float matrix"], [b"scalar"])
_LISTED = 20
_log = logging.getLogger(__name__)


def _could_be_gains(stored: Stored) -> bool:
    sizes = [size for size in stored.shape if size != 1]
    return stored.is_numeric and len(sizes) >= 2 and len(set(sizes)) < len(sizes)


def _choose(arrays: list[Stored], name: str | None) -> Stored:
    holds = f"it holds {'; '.join(map(str, arrays[:_LISTED])) or 'none'}{' and more' * (len(arrays) > _LISTED)}"
    if name is not None:
        if not (found := [stored for stored in arrays if name.lstrip("/") in (stored.name, stored.hdf5_path)]):
            raise InvalidInputError(f"has no array named {name[:70]!a}; {holds}")
    elif {"gain_db", "kind", "cell"} <= {stored.name for stored in arrays}:
        raise InvalidInputError("is a world file, with gains between all stations and users; give it as --world")
    else:
        found = list(filter(_could_be_gains, arrays)) if len(arrays) != 1 else arrays
    if len(found) > 1:
        raise InvalidInputError(f"{len(found)} arrays could be the gains; {holds}. Choose one with --array NAME")
    if not found or not found[0].is_numeric:
        raise InvalidInputError(f"no matrix of numbers has a receiver and a transmitter for each cell; {holds}")
    if len(arrays) > 1:
        _log.info("Read %s; the file's other arrays are ignored (%d).", found[0], len(arrays) - 1)
    return found[0]


def _check_octaves_own(raw: bytes) -> None:
    """Octave's text is a table only for one plain matrix. A sparse one would pass for a table with three columns."""
    kinds = re.findall(rb"(?m)^# type: (?:global )?([\w ]*\w)", raw) if raw.startswith(b"# Created by Octave") else []
    if raw.startswith(b"Octave-1-") or (kinds and (kinds not in _OCTAVES_TABLES or b"\n# ndims:" in raw)):
        raise InvalidInputError("is in Octave's own format; save it again with save -v7 or save -hdf5")


def _load(path: Path, name: str | None) -> tuple[Stored | None, Labelled]:
    with path.open("rb") as file:
        raw = file.read(1024)
        with stored_arrays(path, raw) as arrays:
            if arrays is not None:
                stored = _choose(arrays, name)
                return stored, Labelled(stored.values(), [], [])
        raw += file.read(MAX_TEXT_BYTES)
    if raw.startswith(b"\x1f\x8b"):
        raise InvalidInputError("is compressed with gzip; unpack it first")
    _check_octaves_own(raw)
    if len(raw) > MAX_TEXT_BYTES:
        raise InvalidInputError(f"is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text; save it as .npy")
    if name is not None:
        raise InvalidInputError("is text with one matrix, so --array chooses nothing")
    try:
        text = read_text(raw)
    except InvalidInputError:
        raise InvalidInputError("is not a matrix in a .npy, .npz, .mat, HDF5 or CSV file") from None
    return None, read_matrix(text)


def _given_axes(text: str) -> list[str]:
    axes = [_SHORT_AXES.get(axis, axis) for axis in re.split(r"[,\s]+", text.strip("[] ").lower())]
    if sorted(axes) not in (sorted(_AXES), sorted(_AXES[:2])):
        raise InvalidInputError(
            "must list receiver, transmitter and perhaps subchannel, in the array's order", "--axes"
        )
    return axes


def _evident_axes(matrix: Labelled, shape: tuple[int, ...]) -> list[str]:
    if matrix.rows and re.match(r"(?i)tx|trans|from", matrix.rows[0]) and matrix.rows[0] not in matrix.columns:
        raise InvalidInputError(f"its rows have labels like {matrix.rows[0][:40]!a}; if so, add --axes tx,rx")
    if len(shape) == 3 and len(set(shape)) == 1:
        raise InvalidInputError(
            f"the array is {shape}, so any axis could be the subchannels; name them in order, as in "
            "--axes receiver,transmitter,subchannel"
        )
    axes = list(_AXES[:2])
    if len(shape) == 3:
        axes.insert(min(range(3), key=lambda axis: (shape.count(shape[axis]), -axis)), "subchannel")
    return axes


def _arranged(matrix: Labelled, axes: list[str] | None) -> tuple[NDArray[Any], str]:
    """[receiver, transmitter(, subchannel)], and what the axes were taken for."""
    values = matrix.values
    if values.ndim != len(axes or _AXES[:2]):
        values = values.squeeze() if values.size > 1 else values.reshape((1,) * values.size * 2 or values.shape)
    axes = axes or _evident_axes(matrix, values.shape)
    sizes = dict(zip(axes, values.shape, strict=False))
    if len(axes) != values.ndim or sizes["receiver"] != sizes["transmitter"] or not values.size:
        raise InvalidInputError(
            f"the array is {matrix.values.shape}, which is not [{', '.join(axes)}] with one receiver and one "
            "transmitter for each cell. For several users in a cell, or several draws, save their mean or one of them"
        )
    if matrix.rows != matrix.columns and sorted(matrix.rows) == sorted(set(matrix.columns)):
        values = values[:, [matrix.columns.index(label) for label in matrix.rows]]
    reading = f"{values.shape} as [{', '.join(axes)}]"
    return values.transpose([axes.index(axis) for axis in _AXES[: len(axes)]]), reading


def _evident_unit(values: NDArray[np.float64], name: str) -> Unit:
    known = values[~np.isnan(values)]
    low, high = known.min(initial=np.inf), known.max(initial=-np.inf)
    if low < -1 and high <= 0 and not re.search(r"(?i)dbm|rsrp|rssi|snr|sinr", name):  # those are not gains
        return "db"
    if low >= 0 and high <= 1 and not re.search(r"(?i)db$", name):
        return "linear"
    choices = ", ".join(f"--unit {unit} for {meaning}" for unit, meaning in _UNITS.items())
    named = f"{name[:70]!a} runs" if name else "its values run"
    raise InvalidInputError(f"{named} from {low:.4g} to {high:.4g}, which leaves the unit unclear; add {choices}")


def _ids(matrix: Labelled) -> list[str] | None:
    labels = matrix.rows or matrix.columns
    agree = sorted(labels) == sorted(set(matrix.columns or labels))
    if labels and agree and all(re.fullmatch(ID_PATTERN, label) for label in labels):
        return labels
    if labels:
        _log.warning("The labels are not one valid id for each cell, so row n and column n are taken as cell n.")
    return None


def read_gains(
    path: Path, unit: Unit | None, array: str | None, axes: str | None, settings: dict[str, Any]
) -> Snapshot:
    given_axes = None if axes is None else _given_axes(axes)
    try:
        try:
            stored, matrix = _load(path, array)
        except InvalidInputError:
            raise
        except Exception as error:  # three libraries' parsers, each with errors of its own
            reason = error.strerror if isinstance(error, OSError) and error.filename else None
            raise InvalidInputError(f"cannot be read: {reason or f'it is damaged ({str(error)[:200]!a})'}") from None
        values, reading = _arranged(matrix, given_axes)
        if values.dtype.kind == "c":
            if unit not in (None, "linear"):
                raise InvalidInputError("is complex, so it holds channel coefficients h; --unit linear takes |h|^2")
            values, unit, reading = np.abs(values) ** 2, "linear", f"|h|^2 of {reading}"
        unit = unit or _evident_unit(values.astype(float), stored.name if stored else "")
        if stored and stored.is_sparse:
            values = np.where(values == 0, NO_LINK[unit], values)
        gain_db = in_db(values.astype(float), unit, "--unit {}")
    except InvalidInputError as error:
        raise InvalidInputError(error.reason, str(path)) from None
    _log.info("Took %s, holding %s. --axes and --unit choose otherwise.", reading, _UNITS[unit])
    if stored and stored.may_be_reversed and axes is None:
        _log.info("If h5write in MATLAB, Julia or R saved it, its axes are in reverse, so name them with --axes.")
    return snapshot_of(gain_db, _ids(matrix), settings)
