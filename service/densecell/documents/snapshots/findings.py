"""Reports that are valid, but unlikely to be true."""

import math
from collections.abc import Collection

import numpy as np

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import (
    BACKGROUND_ROW,
    MACRO_GAIN_ROW,
    report_neighbors,
    report_peak_db,
    report_rows_db,
)
from densecell_client.messages import Network
from densecell_client.messages.fields import OWN_SPECTRA
from densecell_client.messages.replies import Alert

_HIGHEST_COUPLING_DB = -15  # antennas a metre apart lose twice as much
_STRONG_DB = 10  # over the noise and the background
_NAMED = 5


def _is_implausible(cell: CellInput, subchannels: int) -> bool:
    if report_peak_db(cell.report) <= _HIGHEST_COUPLING_DB:
        return False
    rows_db = report_rows_db(cell.report, subchannels)[1]
    return bool(max(rows_db[MACRO_GAIN_ROW].max(), rows_db[OWN_SPECTRA:].max(initial=-np.inf)) > _HIGHEST_COUPLING_DB)


def _strong_strangers(cell: CellInput, network: Network, known: set[str]) -> list[str]:
    """A stranger's power is not known, so it is taken to be the cell's own."""
    if known.issuperset(report_neighbors(cell.report)):
        return []
    neighbors, rows_db = report_rows_db(cell.report, network.subchannels)
    noise_dbm = network.noise_dbm_per_hz + 10 * math.log10(network.bandwidth_hz / network.subchannels)
    sent_dbm = cell.config.max_downlink_dbm - 10 * math.log10(network.subchannels)
    over_db = (rows_db[OWN_SPECTRA:] + sent_dbm - np.maximum(rows_db[BACKGROUND_ROW], noise_dbm)).mean(axis=1)
    return [name for name, db in zip(neighbors, over_db, strict=True) if db > _STRONG_DB and name not in known]


def _listing(strangers: set[str], known: set[str]) -> str:
    by_letters = {cell.lower(): cell for cell in known}
    names = [
        f"'{name}' (did you mean '{by_letters[name.lower()]}'?)" if name.lower() in by_letters else f"'{name}'"
        for name in sorted(strangers)[:_NAMED]
    ]
    return ", ".join(names) + (f" and {len(strangers) - _NAMED} more" if len(strangers) > _NAMED else "")


def findings(inputs: Inputs, other_cells: Collection[str] = ()) -> list[Alert]:
    """`other_cells` exist, but are not in the plan."""
    network, known, found = inputs.network, {cell.id for cell in inputs.cells}.union(other_cells), []
    if cells := [cell.id for cell in inputs.cells if _is_implausible(cell, network.subchannels)]:
        detail = (
            f"These cells report a gain above {_HIGHEST_COUPLING_DB} dB to a neighbour or the macro, which no radio "
            "path has. Plans believe it, and may turn cells off for it. Check their measurements, or disable them."
        )
        found.append(Alert(kind="implausible_report", detail=detail, cells=sorted(cells)))
    heard = {cell.id: names for cell in inputs.cells if (names := _strong_strangers(cell, network, known))}
    if heard:
        detail = (
            f"These cells hear strong neighbours that match no cell: {_listing(set().union(*heard.values()), known)}. "
            "Plans ignore them, so planned rates are too high. Correct the ids, or count them in background_dbm."
        )
        found.append(Alert(kind="unknown_neighbor", detail=detail, cells=sorted(heard)))
    return found
