"""Neighbours that reports list but that are no cell of the network. Plans cannot allow for them."""

import math

from densecell_client.messages import Snapshot

_NAMED = 5


def warning_of_strangers(snapshot: Snapshot) -> str | None:
    """Names those that would be heard above the noise, if they sent as much as the cell that lists them."""
    ids, strongest_db = {cell.id for cell in snapshot.cells}, dict[str, float]()
    noise_dbm = snapshot.network.noise_dbm_per_hz + 10 * math.log10(snapshot.network.bandwidth_hz)
    for cell in snapshot.cells:
        for name in cell.report.neighbor_gain_db.keys() - ids:
            spectrum = cell.report.neighbor_gain_db[name]
            gain_db = max(spectrum) if isinstance(spectrum, list) else spectrum
            if cell.config.enabled and gain_db + cell.config.max_downlink_dbm > noise_dbm:
                strongest_db[name] = max(gain_db, strongest_db.get(name, gain_db))
    if not strongest_db:
        return None
    by_lower_case = {cell_id.lower(): cell_id for cell_id in sorted(ids)}
    named = [
        f"'{name}' at {strongest_db[name]:.0f} dB" + (f" (is it '{alike}'?)" if alike else "")
        for name in sorted(strongest_db, key=lambda name: (-strongest_db[name], name))[:_NAMED]
        for alike in [by_lower_case.get(name.lower())]
    ]
    more = f" and {len(strongest_db) - _NAMED:,} more" if len(strongest_db) > _NAMED else ""
    return (
        f"Reports list strong neighbours that match no cell: {', '.join(named)}{more}. "
        "The planned rates leave out their interference."
    )
