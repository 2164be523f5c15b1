"""Reports that are valid, but unlikely to be true."""

import math
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import (
    BACKGROUND_ROW,
    DEMAND_FIELDS,
    Parts,
    own_spectra_db,
    report_parts,
    report_rows_db,
)
from densecell_client.messages import Network
from densecell_client.messages.fields import MIN_GAIN_DB, OWN_SPECTRA
from densecell_client.messages.plausible import HIGHEST_COUPLING_DB, REPORTED
from densecell_client.messages.replies import Alert
from densecell_client.messages.requests import UserGroup

_USELESS_SNR_DB = -20  # with the whole budget on the best subchannel
_MOST_BPS_PER_HZ = 100
_STRONG_DB = 10  # over the noise and the background
_NAMED = 5

Floats = NDArray[np.float64]


def _noise_dbm(network: Network) -> float:
    return network.noise_dbm_per_hz + 10 * math.log10(network.bandwidth_hz / network.subchannels)


def _heard_by_groups(parts: Parts) -> list[tuple[str, float, float | None]]:
    """Each neighbour of each group, with its gain and the group's background."""
    return [
        (name, gain_db, group.get("background_dbm"))
        for group in parts.facts.get("user_groups", ())
        for name, gain_db in group["neighbor_gain_db"].items()
    ]


def _named_values(
    cell: CellInput, parts: Parts, own_db: dict[str, Floats], heard_db: Floats
) -> Iterator[tuple[str, str, ArrayLike]]:
    """Every number of a report: its field, where that is, and its values."""
    if cell.config.duplex == "half" or cell.config.max_uplink_dbm is None:
        del own_db["self_interference_db"]  # it counts for nothing
    for field, values in (own_db | {"neighbor_gain_db": heard_db} | parts.facts).items():
        if field in REPORTED:
            yield field, field, values
    for field in REPORTED.keys() & UserGroup.model_fields if (groups := parts.facts.get("user_groups")) else ():
        values = [group[field] for group in groups if field in group]
        if field == "neighbor_gain_db":
            values = [gain_db for heard in values for gain_db in heard.values()]
        yield field, f"a group's {field}", values


def _impossible(cell: CellInput, parts: Parts) -> Iterator[str]:
    for field, where, values in _named_values(cell, parts, *own_spectra_db(parts)):
        quantity = REPORTED[field]
        if quantity.is_impossible(np.asarray(values, float)).any():
            unit = {"db": " dB", "dbm": " dBm", "bps": ' bit/s, or a code for "not available"'}
            yield f"{where} above {quantity.highest:g}{unit.get(field.rpartition('_')[2], '')}"


def _at_odds(cell: CellInput, parts: Parts, network: Network) -> Iterator[str]:
    """Values that could each be true, but not together."""
    own_db, facts = own_spectra_db(parts)[0], parts.facts
    gain_db, users = own_db["gain_db"], facts.get("users")
    if users == 0:
        if any(facts.get(field) for field in DEMAND_FIELDS):
            yield "demand with 0 users"
    elif users or gain_db.max() > MIN_GAIN_DB:  # the first release says so that it has none
        floor_dbm = np.maximum(own_db.get("background_dbm", -np.inf), _noise_dbm(network))
        if (gain_db - floor_dbm).max() + cell.config.max_downlink_dbm < _USELESS_SNR_DB:
            yield "a gain_db so low, or a background_dbm so high, that no power reaches the users"
    if gain_db.min() > HIGHEST_COUPLING_DB:
        yield f"gain_db above {HIGHEST_COUPLING_DB} dB on every subchannel"
    if max(facts.get("downlink_bps", 0), facts.get("uplink_bps", 0)) > _MOST_BPS_PER_HZ * network.bandwidth_hz:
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
        if faults := {*_impossible(cell, parts), *_at_odds(cell, parts, network)}:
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
