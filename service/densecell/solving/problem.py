"""Inputs in dB, by cell id, to a Problem in linear units, by index."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import (
    BACKGROUND_ROW,
    GAIN_ROW,
    MACRO_GAIN_ROW,
    SELF_INTERFERENCE_ROW,
    report_has_traffic,
    report_neighbors,
)
from densecell.documents.packed.stacked import StackedReports
from densecell.planning.problem import Flags, Floats, Indices, LinkModel, Problem, Shapes, link_cells
from densecell.solving.traffic import build_traffic
from densecell_client.messages.fields import MIN_GAIN_DB, OWN_SPECTRA
from densecell_client.messages.requests import CellConfig, DownlinkShape, carrier_of
from densecell_client.scheduling.links import LINK_MODELS

_NEPERS_PER_DB = math.log(10) / 10
_VALUES_AT_ONCE = 32_768
_OWN_ROWS = GAIN_ROW, SELF_INTERFERENCE_ROW, MACRO_GAIN_ROW, BACKGROUND_ROW
_SHAPE_CODES = {name: code for code, name in enumerate(get_args(DownlinkShape))}  # FREE, MASKED, BLOCK, CARRIER


def linear(values_db: ArrayLike | Sequence[object] | None, absent: float = 0.0) -> Floats:
    """dB or dBm as a ratio or milliwatts. None becomes `absent`."""
    values = np.exp(np.array(values_db, dtype=float) * _NEPERS_PER_DB)
    return np.where(np.isnan(values), absent, values)


def cells_by_id(inputs: Inputs) -> list[CellInput]:
    """The cells in a Problem's order. It is by id, so that powers do not depend on the order of a snapshot."""
    return sorted(inputs.cells, key=attrgetter("id"))


def problem_indices(inputs: Inputs) -> Indices:
    """For each of `inputs.cells`, its index in the Problem."""
    index = {cell.id: position for position, cell in enumerate(cells_by_id(inputs))}
    return np.array([index[cell.id] for cell in inputs.cells], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Built:
    """A problem, and where in the reports its values come from."""

    inputs: Inputs
    problem: Problem
    link_cell: Indices  # [link]: the cell whose report gives its gain
    link_row: Indices  # [link]: the spectrum in that report
    users: Floats  # [cell]: as reported; NaN if not
    changed: frozenset[str] | None = None  # if an earlier one was patched: the cells whose reports differ


def build_problem(inputs: Inputs) -> Problem:
    """The cells are sorted by id; see `problem_indices`."""
    return build(inputs).problem


def build(inputs: Inputs, earlier: Built | None = None) -> Built:
    """With `earlier`, the result is the same, and comes sooner if only some reports' values differ."""
    if earlier and not earlier.problem.traffic and (changed := _changed_reports(earlier.inputs, inputs)) is not None:
        return _patched(earlier, inputs, changed)
    network, cells = inputs.network, cells_by_id(inputs)
    configs, subchannels = [cell.config for cell in cells], network.subchannels
    reports = StackedReports([cell.report for cell in cells], subchannels)
    receiver, source = np.arange(len(cells)).repeat(reports.spectra), _sources(cells, reports)
    gain, self_gain, macro_gain, floor_mw = (
        _linear_rows(reports, reports.first + row, subchannels) for row in _OWN_ROWS
    )
    enabled = np.array([config.enabled for config in configs], dtype=bool)
    listed = np.flatnonzero((source >= 0) & enabled[source] & enabled[receiver])
    links, chosen = link_cells(len(cells), receiver[listed], source[listed])
    subchannel_hz = network.bandwidth_hz / subchannels
    limit_mw = np.broadcast_to(linear(network.macro_limit_dbm, absent=np.inf), subchannels).copy()
    correction, thermal_mw = linear(inputs.macro_correction_db), float(linear(network.noise_dbm_per_hz) * subchannel_hz)
    floor_mw += thermal_mw
    on_carrier = _on_carrier(configs, subchannels)
    macro_gain *= on_carrier  # so wideband control counts only there
    usable = enabled[:, None] & on_carrier
    for index, config in enumerate(configs):
        if config.blocked_subchannels:
            usable[index, config.blocked_subchannels] = False
    spectra, users = listed[chosen], np.array(reports.users, dtype=float)
    problem = Problem(
        subchannel_hz=subchannel_hz,
        gain=gain,
        self_gain=self_gain,
        macro_gain=macro_gain,
        floor_mw=floor_mw,
        links=links,
        cross_gain=_linear_rows(reports, spectra, subchannels),
        macro_limit_mw=limit_mw / correction,
        macro_target_mw=limit_mw * linear(-network.macro_margin_db) / correction,
        budget_mw=linear([[c.max_uplink_dbm for c in configs], [c.max_downlink_dbm for c in configs]]) * enabled,
        minimum_bps=np.array([[c.min_uplink_bps for c in configs], [c.min_downlink_bps for c in configs]], float)
        * enabled,
        half_duplex=np.array([config.duplex == "half" for config in configs], dtype=bool),
        usable=usable,
        link=LinkModel(*zip(*LINK_MODELS[network.link_model], strict=True)),
        shapes=_shapes(configs),
        users=_users(users, gain, enabled),
        disabled=None if enabled.all() else ~enabled,
        thermal_mw=thermal_mw,
        always_on=np.array([config.always_on for config in configs], dtype=bool) & enabled,
    )
    traffic = build_traffic(problem, reports, [cell.id for cell in cells])
    problem = replace(problem, traffic=traffic, last_mw=_last_mw(cells, subchannels))
    return Built(inputs, problem, receiver[spectra], spectra - reports.first[receiver[spectra]], users)


def _changed_reports(before: Inputs, now: Inputs) -> dict[int, CellInput] | None:
    """By index in the Problem. None if anything else differs, or who hears whom."""
    if (before.network, before.macro_correction_db) != (now.network, now.macro_correction_db):
        return None
    if len(before.cells) != len(now.cells):
        return None
    changed = {}
    for index, (was, cell) in enumerate(zip(cells_by_id(before), cells_by_id(now), strict=True)):
        if (was.id, was.config) != (cell.id, cell.config):
            return None
        if was.report != cell.report:
            if report_neighbors(was.report) != report_neighbors(cell.report) or report_has_traffic(cell.report):
                return None
            changed[index] = cell
    return changed


def _patched(earlier: Built, inputs: Inputs, changed: dict[int, CellInput]) -> Built:
    old, cells = earlier.problem, np.fromiter(changed, np.int64)
    reports = StackedReports([cell.report for cell in changed.values()], old.subchannels)

    def with_rows(values: Floats, places: Indices, spectra: Indices) -> Floats:
        values = values.copy()
        values[places] = _linear_rows(reports, spectra, old.subchannels)
        return values

    gain, self_gain, macro_gain, floor_mw = (
        with_rows(values, cells, reports.first + row)
        for values, row in zip((old.gain, old.self_gain, old.macro_gain, old.floor_mw), _OWN_ROWS, strict=True)
    )
    floor_mw[cells] += old.thermal_mw
    macro_gain[cells] *= _on_carrier([cell.config for cell in changed.values()], old.subchannels)
    first, users = np.full(old.cells, -1), earlier.users.copy()
    first[cells], users[cells] = reports.first, np.array(reports.users, dtype=float)
    links = np.flatnonzero(first[earlier.link_cell] >= 0)
    problem = replace(
        old,
        gain=gain,
        self_gain=self_gain,
        macro_gain=macro_gain,
        floor_mw=floor_mw,
        cross_gain=with_rows(old.cross_gain, links, first[earlier.link_cell[links]] + earlier.link_row[links]),
        users=_users(users, gain, np.ones(old.cells, bool) if old.disabled is None else ~old.disabled),
    )
    ids = frozenset(cell.id for cell in changed.values())
    return replace(earlier, inputs=inputs, problem=problem, users=users, changed=ids)


def _on_carrier(configs: list[CellConfig], subchannels: int) -> Flags:
    """[cell, subchannel]."""
    inside = np.ones((len(configs), subchannels), bool)
    for index, config in enumerate(configs):
        if config.carrier_subchannels:
            inside[index] = False
            inside[index, carrier_of(config, subchannels)] = True
    return inside


def _users(reported: Floats, gain: Floats, enabled: Flags) -> Floats:
    """A report that does not count its users is taken to have the mean of those that do, and at least one."""
    users, unknown = reported.copy(), np.isnan(reported)
    counted = users[~unknown & enabled]
    users[unknown] = max(counted.mean(), 1) if counted.size else 1
    # The lowest gain throughout is how agents of the first release say that they have no users.
    users[~enabled | (unknown & (gain.max(axis=1) <= linear(MIN_GAIN_DB + 1e-6)))] = 0
    return users


def starting_from(inputs: Inputs, problem: Problem, power_mw: Floats) -> tuple[Inputs, Problem]:
    """Both, with these powers [direction, cell, subchannel] as the plan in force. The inputs' cells are by id."""
    if power_mw.shape[2] != problem.subchannels:
        return inputs, problem
    with np.errstate(divide="ignore"):
        last_dbm = (10 * np.log10(power_mw)).round(3).astype("<f8")
    cells = [replace(cell, last_dbm=last_dbm[:, index].tobytes()) for index, cell in enumerate(inputs.cells)]
    return replace(inputs, cells=cells), replace(problem, last_mw=_last_mw(cells, problem.subchannels))


def _last_mw(cells: list[CellInput], subchannels: int) -> Floats | None:
    if not any(cell.last_dbm for cell in cells):
        return None
    off = np.full(2 * subchannels, -np.inf).tobytes()
    last_dbm = np.frombuffer(b"".join(cell.last_dbm or off for cell in cells), "<f8").reshape(-1, 2, subchannels)
    return np.ascontiguousarray(linear(last_dbm).swapaxes(0, 1))


def _shapes(configs: list[CellConfig]) -> Shapes | None:
    shapes = Shapes(
        np.array([_SHAPE_CODES[config.downlink_shape] for config in configs], dtype=np.int64),
        linear([config.min_subchannel_dbm for config in configs]),
        linear([config.max_subchannel_dbm for config in configs], absent=np.inf),
        np.array([config.wideband_control for config in configs], dtype=bool),
    )
    restricted = (shapes.downlink > 0) | (shapes.least_mw > 0) | np.isfinite(shapes.most_mw) | shapes.wideband
    return shapes if (restricted & np.array([config.enabled for config in configs], dtype=bool)).any() else None


def _sources(cells: list[CellInput], reports: StackedReports) -> Indices:
    """For each spectrum, the neighbour that it is about, or -1."""
    index, own = {cell.id: position for position, cell in enumerate(cells)}, [""] * OWN_SPECTRA
    names = itertools.chain.from_iterable(own + neighbors for neighbors in reports.neighbors)
    return np.fromiter(map(index.get, names, itertools.repeat(-1)), np.int64, reports.spectra.sum())


def _linear_rows(reports: StackedReports, spectra: Indices, subchannels: int) -> Floats:
    """[spectrum, subchannel], a few at a time so that only the result goes to memory."""
    rows, at_once = np.empty((len(spectra), subchannels)), _VALUES_AT_ONCE // subchannels
    for first in range(0, len(spectra), at_once):
        values = reports.rows_db(spectra[first : first + at_once])
        values *= _NEPERS_PER_DB
        rows[first : first + at_once] = np.exp(values, out=values)
    return rows
