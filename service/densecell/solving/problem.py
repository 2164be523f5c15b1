"""Inputs in dB, by cell id, to a Problem in linear units, by index."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from densecell.documents.packed import (
    BACKGROUND_ROW,
    GAIN_ROW,
    MACRO_GAIN_ROW,
    SELF_INTERFERENCE_ROW,
    CellInput,
    Inputs,
    report_rows_db,
)
from densecell.planning.problem import Floats, Indices, Problem, link_cells
from densecell_client.messages.fields import OWN_SPECTRA

_NEPERS_PER_DB = math.log(10) / 10


def linear(values_db: ArrayLike | Sequence[object] | None, absent: float = 0.0) -> Floats:
    """dB or dBm as a ratio or milliwatts. None becomes `absent`."""
    values = np.exp(np.array(values_db, dtype=float) * _NEPERS_PER_DB)
    return np.where(np.isnan(values), absent, values)


def cells_by_id(inputs: Inputs) -> list[CellInput]:
    """The cells in a Problem's order. It is by id, so that powers do not depend on the order of a snapshot."""
    return sorted(inputs.cells, key=lambda cell: cell.id)


def problem_indices(inputs: Inputs) -> Indices:
    """For each of `inputs.cells`, its index in the Problem."""
    index = {cell.id: position for position, cell in enumerate(cells_by_id(inputs))}
    return np.array([index[cell.id] for cell in inputs.cells], dtype=np.int64)


def build_problem(inputs: Inputs) -> Problem:
    """The cells are sorted by id; see `problem_indices`."""
    network, cells = inputs.network, cells_by_id(inputs)
    configs, subchannels = [cell.config for cell in cells], network.subchannels
    rows, receiver, source = _read_reports(cells, subchannels)
    first = np.searchsorted(receiver, np.arange(len(cells)))
    listed = np.flatnonzero(source >= 0)
    links, chosen = link_cells(len(cells), receiver[listed], source[listed])
    subchannel_hz = network.bandwidth_hz / subchannels
    limit_mw = np.broadcast_to(linear(network.macro_limit_dbm, absent=np.inf), subchannels).copy()
    usable = np.ones((len(cells), subchannels), dtype=bool)
    for index, config in enumerate(configs):
        if config.blocked_subchannels:
            usable[index, config.blocked_subchannels] = False
    return Problem(
        subchannel_hz=subchannel_hz,
        gain=rows[first + GAIN_ROW],
        self_gain=rows[first + SELF_INTERFERENCE_ROW],
        macro_gain=rows[first + MACRO_GAIN_ROW],
        floor_mw=rows[first + BACKGROUND_ROW] + linear(network.noise_dbm_per_hz) * subchannel_hz,
        links=links,
        cross_gain=rows.take(listed[chosen], axis=0),
        macro_limit_mw=limit_mw,
        macro_target_mw=limit_mw * linear(-network.macro_margin_db) / linear(inputs.macro_correction_db),
        budget_mw=linear([[c.max_uplink_dbm for c in configs], [c.max_downlink_dbm for c in configs]]),
        minimum_bps=np.array([[c.min_uplink_bps for c in configs], [c.min_downlink_bps for c in configs]], float),
        half_duplex=np.array([config.duplex == "half" for config in configs], dtype=bool),
        usable=usable,
    )


def _read_reports(cells: list[CellInput], subchannels: int) -> tuple[Floats, Indices, Indices]:
    """All spectra as linear [row, subchannel]; whose each row is; and the neighbour that it is about, or -1."""
    index = {cell.id: position for position, cell in enumerate(cells)}
    spectra_db, source = [np.empty((0, subchannels))], []
    for cell in cells:
        neighbors, rows_db = report_rows_db(cell.report, subchannels)
        spectra_db.append(rows_db)
        source += [-1] * OWN_SPECTRA
        source += map(index.get, neighbors, itertools.repeat(-1))
    receiver = np.arange(len(cells)).repeat([len(rows_db) for rows_db in spectra_db[1:]])
    rows = np.concatenate(spectra_db)
    rows *= _NEPERS_PER_DB
    return np.exp(rows, out=rows), receiver, np.array(source, dtype=np.int64)
