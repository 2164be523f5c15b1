"""A plan as a table for spreadsheets: one row per cell, with a column per direction and subchannel."""

import csv
import io

from densecell_client.messages import Plan


def plan_csv(plan: Plan) -> bytes:
    """An empty power is off. The text is ASCII, and no id can start a formula: the id pattern sees to both."""
    subchannels = range(len(plan.macro_interference_dbm))
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(
        ["id", "uplink_bps", "downlink_bps", "meets_minimum", "limited_by", "worst_neighbor"]
        + [f"{direction}_dbm_{index}" for direction in ("uplink", "downlink") for index in subchannels]
    )
    for cell in plan.cells:
        rates_bps = [round(cell.uplink_bps), round(cell.downlink_bps)]
        verdict = [str(cell.meets_minimum).lower(), cell.limited_by, cell.worst_neighbor]
        writer.writerow([cell.id, *rates_bps, *verdict, *cell.uplink_dbm, *cell.downlink_dbm])
    return output.getvalue().encode()
