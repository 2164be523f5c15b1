"""Reading and checking a world file: a NumPy `.npz` with the gain between every two nodes of a network."""

import math
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from densecell_client.channels import MAX_USERS
from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_SUBCHANNELS, MIN_GAIN_DB
from densecell_emulator.archive import Archive, open_archive
from densecell_emulator.propagation import Floats, Indices

MAX_GAINS = 100_000_000  # node x node x subchannel; they take 400 MB once read
_MACRO, _STATION, _USER = 0, 1, 2
_MAX_CELL_NUMBER = 10**9
_MAX_OFFSET_M = 1e7
_ASYMMETRY_DB = 1.0  # allows for rounding
_NO_PATH_DB = -200.0  # files differ in what they write for none, and under this it makes no difference


@dataclass(frozen=True, slots=True)
class Nodes:
    """Cells are in the order of their numbers. Nodes keep the file's own numbers."""

    gain: NDArray[np.float32]  # [node, node, subchannel], linear, and zero on the diagonal
    macro: int
    cell_numbers: list[int]
    stations: Indices  # [cell]
    users: list[Indices]  # for each cell
    positions_m: Floats  # [cell, 2], east and north of the macro
    bandwidth_hz: float


def _count_nodes(archive: Archive) -> int:
    shape = archive.shape("gain_db")
    if len(shape) not in (2, 3) or shape[0] != shape[1]:
        raise InvalidInputError(f"has shape {shape}; it must be [node, node, subchannel]", "gain_db")
    if (gains := math.prod(shape)) > MAX_GAINS:
        raise InvalidInputError(
            f"has shape {shape}, which is {gains:,} gains; the limit is {MAX_GAINS:,}. Use fewer nodes or subchannels",
            "gain_db",
        )
    if not 1 <= (subchannels := math.prod(shape[2:])) <= MAX_SUBCHANNELS:
        raise InvalidInputError(f"has {subchannels} subchannels; there can be 1 to {MAX_SUBCHANNELS}", "gain_db")
    return shape[0]


def _per_node(archive: Archive, name: str, nodes: int) -> Floats:
    if (shape := archive.shape(name)) not in ((nodes,), (nodes, 1), (1, nodes)):
        raise InvalidInputError(f"has shape {shape}; it needs one number for each of gain_db's {nodes} nodes", name)
    return archive.read(name, nodes).astype(np.float64).ravel()


def _refuse_first(wrong: NDArray[np.bool_], values: Floats, name: str, rule: str) -> None:
    if wrong.any():
        node = int(wrong.argmax())
        raise InvalidInputError(f"is {values[node]:g} for node {node}; {rule}", name)


def _kinds(archive: Archive, nodes: int) -> Floats:
    kind, legend = _per_node(archive, "kind", nodes), "0 is the macro, 1 a station and 2 a user"
    _refuse_first(~np.isin(kind, (_MACRO, _STATION, _USER)), kind, "kind", legend)
    if (macros := np.count_nonzero(kind == _MACRO)) != 1:
        raise InvalidInputError(f"has {macros} macros, and a world has one; {legend}", "kind")
    if _STATION not in kind:
        raise InvalidInputError(f"has no station; {legend}", "kind")
    return kind


def _cells(archive: Archive, kind: Floats) -> tuple[list[int], Indices, list[Indices]]:
    """Each cell's number, station and users."""
    cell = _per_node(archive, "cell", len(kind))
    whole = (cell >= 0) & (cell <= _MAX_CELL_NUMBER) & (cell == np.floor(cell))
    _refuse_first((kind != _MACRO) & ~whole, cell, "cell", "a station or user needs its cell's number, from 0")
    stations = np.flatnonzero(kind == _STATION)
    numbers, first, counts = np.unique(cell[stations], return_index=True, return_counts=True)
    if counts.max() > 1:
        raise InvalidInputError(
            f"gives {counts.max()} stations the number {numbers[counts.argmax()]:.0f}; a cell has one station", "cell"
        )
    _refuse_first((kind == _USER) & ~np.isin(cell, numbers), cell, "cell", "no station has that number")
    users = [np.flatnonzero((kind == _USER) & (cell == number)) for number in numbers]
    for number, own in zip(numbers, users, strict=True):
        if len(own) > MAX_USERS:
            raise InvalidInputError(f"puts {len(own):,} users in cell {number:.0f}; the limit is {MAX_USERS:,}", "cell")
    return numbers.astype(int).tolist(), stations[first], users


def _offsets_m(archive: Archive, nodes: int, macro: int) -> Floats:
    if (shape := archive.shape("xyz_m")) != (nodes, 3):
        raise InvalidInputError(f"has shape {shape}; it must be ({nodes}, 3), for gain_db's {nodes} nodes", "xyz_m")
    xyz_m = archive.read("xyz_m", 3 * nodes).astype(np.float64)
    _refuse_first(~np.isfinite(sum_m := xyz_m.sum(axis=1)), sum_m, "xyz_m", "give its position in metres")
    offsets_m: Floats = (xyz_m - xyz_m[macro])[:, :2].round(2) + 0.0  # adding zero turns -0.0 into 0.0
    if (distance_m := np.hypot(*offsets_m.T)).max() > _MAX_OFFSET_M:
        raise InvalidInputError(
            f"puts node {distance_m.argmax()} over {_MAX_OFFSET_M / 1000:,.0f} km from the macro; give metres", "xyz_m"
        )
    return offsets_m


def _bandwidth_hz(archive: Archive) -> float:
    if math.prod(shape := archive.shape("bandwidth_hz")) != 1:
        raise InvalidInputError(f"has shape {shape}; it must be one number, for the whole band", "bandwidth_hz")
    if not 1e3 <= (bandwidth_hz := float(archive.read("bandwidth_hz", 1).item())) <= 1e12:
        raise InvalidInputError(f"is {bandwidth_hz:g}; give hertz, from 1e3 to 1e12, such as 100e6", "bandwidth_hz")
    return bandwidth_hz


def _check_gains_from(node: int, out_db: NDArray[np.float32], back_db: NDArray[np.float32]) -> None:
    """Both are [other node, subchannel]."""
    hint = "give gains in dB, such as -80, not linear gains or path losses"
    apart = np.abs(np.maximum(out_db, _NO_PATH_DB) - np.maximum(back_db, _NO_PATH_DB)) > _ASYMMETRY_DB
    for wrong, rule in (
        (np.isnan(out_db), "where there is no path, give -inf or -250"),
        (out_db > 0, hint),
        (apart, "it is {:g} the other way, and a link must be the same both ways"),
    ):
        if wrong.any():
            other, subchannel = np.argwhere(wrong)[0]
            where, value = f"[{node}, {other}, {subchannel}]", out_db[other, subchannel]
            raise InvalidInputError(f"is {value:g} at {where}; {rule.format(back_db[other, subchannel])}", "gain_db")


def _gain(archive: Archive, nodes: int) -> NDArray[np.float32]:
    """Works in place or a row at a time, since this array may be most of the process."""
    gain_db = np.ascontiguousarray(archive.read("gain_db", MAX_GAINS), np.float32).reshape(nodes, nodes, -1)
    diagonal = np.diag_indices(nodes)
    gain_db[diagonal] = 0
    if not gain_db.any():
        raise InvalidInputError("is 0 everywhere; give gains in dB, such as -80", "gain_db")
    for node in range(nodes):
        _check_gains_from(node, gain_db[node], gain_db[:, node])
    np.maximum(gain_db, MIN_GAIN_DB, out=gain_db)
    gain_db /= 10
    gain = np.power(np.float32(10), gain_db, out=gain_db)
    gain[diagonal] = 0
    return gain


def read_nodes(path: str | PathLike[str]) -> Nodes:
    """Raises `InvalidInputError`, naming the file and the array at fault."""
    try:
        with open_archive(path) as archive, np.errstate(over="ignore", invalid="ignore"):
            nodes = _count_nodes(archive)
            kind = _kinds(archive, nodes)
            macro, (numbers, stations, users) = int(np.argmax(kind == _MACRO)), _cells(archive, kind)
            positions_m, bandwidth_hz = _offsets_m(archive, nodes, macro)[stations], _bandwidth_hz(archive)
            return Nodes(_gain(archive, nodes), macro, numbers, stations, users, positions_m, bandwidth_hz)
    except InvalidInputError as error:
        raise InvalidInputError(f"{error.field} {error.reason}" if error.field else error.reason, str(path)) from None
