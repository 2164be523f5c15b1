"""Reports that are valid, but unlikely to be true."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import (
    BACKGROUND_ROW,
    DEMAND_FIELDS,
    Parts,
    brief_spectra_db,
    report_parts,
    report_rows_db,
)
from densecell_client.messages import Network
from densecell_client.messages.fields import MIN_GAIN_DB, OWN_SPECTRA
from densecell_client.messages.plausible import HIGHEST_COUPLING_DB, REPORTED
from densecell_client.messages.replies import Alert

_USELESS_SNR_DB = -20  # with the whole budget on the best subchannel
_MOST_BPS_PER_HZ = 100
_STRONG_DB = 10  # over the noise and the background
_NAMED = 5
_UNITS = {"db": " dB", "dbm": " dBm", "bps": " bit/s"}


def _noise_dbm(network: Network) -> float:
    return network.noise_dbm_per_hz + 10 * math.log10(network.bandwidth_hz / network.subchannels)


def _heard_by_groups(parts: Parts) -> list[tuple[str, float, float | None]]:
    """Each neighbour of each group, with its gain and the group's background."""
    return [
        (name, gain_db, group.get("background_dbm"))
        for group in parts.facts.get("user_groups", ())
        for name, gain_db in group["neighbor_gain_db"].items()
    ]


def _impossible(fields: Mapping[str, Any], whose: str = "") -> Iterator[str]:
    """Of a report or a group. The lower bounds were checked when it came."""
    for field, value in fields.items():
        if (quantity := REPORTED.get(field)) is None:
            continue
        values = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
        if (highest := max(values, default=-math.inf)) > quantity.highest:
            yield f"{whose}{field} above {quantity.highest:g}{_UNITS.get(field.rpartition('_')[2], '')}"
        elif highest in quantity.codes:
            yield f'{whose}{field} with a code for "not available"'


def _reaches_users(fields: Mapping[str, Any], power_dbm: float, noise_dbm: float) -> bool:
    gain_db, background_dbm = fields["gain_db"], fields.get("background_dbm", [noise_dbm])
    pairs = zip(itertools.cycle(gain_db), itertools.cycle(background_dbm))
    return any(
        power_dbm + db - max(dbm, noise_dbm) >= _USELESS_SNR_DB
        for db, dbm in itertools.islice(pairs, max(len(gain_db), len(background_dbm)))
    )


def _faults(cell: CellInput, parts: Parts, network: Network) -> Iterator[str]:
    fields = brief_spectra_db(parts) | parts.facts
    if cell.config.duplex == "half" or cell.config.max_uplink_dbm is None:
        del fields["self_interference_db"]  # it counts for nothing
    yield from _impossible(fields)
    for group in fields.get("user_groups", ()):
        yield from _impossible(group, "a group's ")
    # The rest could each be true, but not together.
    if (users := fields.get("users")) == 0 and any(fields.get(field) for field in DEMAND_FIELDS):
        yield "demand with 0 users"
    has_users = max(fields["gain_db"]) > MIN_GAIN_DB if users is None else users > 0  # as the first release says it
    if has_users and not _reaches_users(fields, cell.config.max_downlink_dbm, _noise_dbm(network)):
        yield "a gain_db so low, or a background_dbm so high, that no power reaches the users"
    if min(fields["gain_db"]) > HIGHEST_COUPLING_DB:
        yield f"gain_db above {HIGHEST_COUPLING_DB} dB on every subchannel"
    if max(fields.get("downlink_bps", 0), fields.get("uplink_bps", 0)) > _MOST_BPS_PER_HZ * network.bandwidth_hz:
        yield "more traffic carried than the band can hold"


def _strong_strangers(cell: CellInput, parts: Parts, network: Network, known: set[str]) -> set[str]:
    """A stranger's power is not known, so it is taken to be the cell's own."""
    by_groups = [heard for heard in _heard_by_groups(parts) if heard[0] not in known]
    if not by_groups and known.issuperset(parts.neighbors):
        return set()
    neighbors, rows_db = report_rows_db(cell.report, network.subchannels)
    noise_dbm = _noise_dbm(network)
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
    implausible, heard = {}, {}
    for cell in inputs.cells:
        parts = report_parts(cell.report)
        if faults := set(_faults(cell, parts, network)):
            implausible[cell.id] = faults
        if strangers := _strong_strangers(cell, parts, network, known):
            heard[cell.id] = strangers
    if implausible:
        detail = (
            f"These cells report what cannot be true: {'; '.join(sorted(set().union(*implausible.values())))}. "
            "Plans believe it, and may turn cells off for it. Check their measurements, or disable them."
        )
        found.append(Alert(kind="implausible_report", detail=detail, cells=sorted(implausible)))
    if heard:
        detail = (
            f"These cells hear strong neighbours that match no cell: {_listing(set().union(*heard.values()), known)}. "
            "Plans ignore them, so planned rates are too high. Correct the ids, or count them in background_dbm."
        )
        found.append(Alert(kind="unknown_neighbor", detail=detail, cells=sorted(heard)))
    return found
