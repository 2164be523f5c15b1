"""A plan as a table for spreadsheets: one row per cell, with a column per direction and subchannel."""

import csv
import io

from densecell_client.messages import Plan

_WITH_DEMAND = ("uplink_busy_share", "downlink_busy_share", "uplink_speed_bps", "downlink_speed_bps")


def plan_csv(plan: Plan) -> bytes:
    """An empty power is off. The text is ASCII, and no id can start a formula: the id pattern sees to both."""
    subchannels = range(len(plan.macro_interference_dbm))
    has_demand = any(getattr(cell, name) is not None for cell in plan.cells for name in _WITH_DEMAND)
    last = list(_WITH_DEMAND) if has_demand else []
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(
        ["id", "uplink_bps", "downlink_bps", "meets_minimum", "limited_by", "worst_neighbor"]
        + [f"{direction}_dbm_{index}" for direction in ("uplink", "downlink") for index in subchannels]
        + last
    )
    for cell in plan.cells:
        rates_bps = [round(cell.uplink_bps), round(cell.downlink_bps)]
        verdict = [str(cell.meets_minimum).lower(), cell.limited_by, cell.worst_neighbor]
        traffic = [getattr(cell, name) for name in last]
        writer.writerow([cell.id, *rates_bps, *verdict, *cell.uplink_dbm, *cell.downlink_dbm, *traffic])
    return output.getvalue().encode()
