"""Reports that are valid, but unlikely to be true."""

import math
from collections.abc import Collection

import numpy as np

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import (
    BACKGROUND_ROW,
    MACRO_GAIN_ROW,
    Parts,
    peak_db,
    report_parts,
    report_rows_db,
)
from densecell_client.messages import Network
from densecell_client.messages.fields import OWN_SPECTRA
from densecell_client.messages.replies import Alert

_HIGHEST_COUPLING_DB = -15  # antennas a metre apart lose twice as much
_STRONG_DB = 10  # over the noise and the background
_NAMED = 5


def _heard_by_groups(parts: Parts) -> list[tuple[str, float, float | None]]:
    """Each neighbour of each group, with its gain and the group's background."""
    return [
        (name, gain_db, group.get("background_dbm"))
        for group in parts.facts.get("user_groups", ())
        for name, gain_db in group["neighbor_gain_db"].items()
    ]


def _is_implausible(cell: CellInput, parts: Parts, subchannels: int) -> bool:
    if any(gain_db > _HIGHEST_COUPLING_DB for _, gain_db, _ in _heard_by_groups(parts)):
        return True
    if peak_db(parts) <= _HIGHEST_COUPLING_DB:
        return False
    rows_db = report_rows_db(cell.report, subchannels)[1]
    return bool(max(rows_db[MACRO_GAIN_ROW].max(), rows_db[OWN_SPECTRA:].max(initial=-np.inf)) > _HIGHEST_COUPLING_DB)


def _strong_strangers(cell: CellInput, parts: Parts, network: Network, known: set[str]) -> set[str]:
    """A stranger's power is not known, so it is taken to be the cell's own."""
    by_groups = [heard for heard in _heard_by_groups(parts) if heard[0] not in known]
    if not by_groups and known.issuperset(parts.neighbors):
        return set()
    neighbors, rows_db = report_rows_db(cell.report, network.subchannels)
    noise_dbm = network.noise_dbm_per_hz + 10 * math.log10(network.bandwidth_hz / network.subchannels)
    sent_dbm = cell.config.max_downlink_dbm - 10 * math.log10(network.subchannels)
    floor_dbm = np.maximum(rows_db[BACKGROUND_ROW], noise_dbm).mean()
    over_db = list(zip(neighbors, rows_db[OWN_SPECTRA:].mean(axis=1) + sent_dbm - floor_dbm, strict=True))
    over_db += [
        (name, gain_db + sent_dbm - (floor_dbm if background_dbm is None else max(background_dbm, noise_dbm)))
        for name, gain_db, background_dbm in by_groups
    ]
    return {name for name, db in over_db if db > _STRONG_DB and name not in known}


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
    implausible, heard = [], {}
    for cell in inputs.cells:
        parts = report_parts(cell.report)
        if _is_implausible(cell, parts, network.subchannels):
            implausible.append(cell.id)
        if strangers := _strong_strangers(cell, parts, network, known):
            heard[cell.id] = strangers
    if implausible:
        detail = (
            f"These cells report a gain above {_HIGHEST_COUPLING_DB} dB to a neighbour or the macro, which no radio "
            "path has. Plans believe it, and may turn cells off for it. Check their measurements, or disable them."
        )
        found.append(Alert(kind="implausible_report", detail=detail, cells=sorted(implausible)))
    if heard:
        detail = (
            f"These cells hear strong neighbours that match no cell: {_listing(set().union(*heard.values()), known)}. "
            "Plans ignore them, so planned rates are too high. Correct the ids, or count them in background_dbm."
        )
        found.append(Alert(kind="unknown_neighbor", detail=detail, cells=sorted(heard)))
    return found
