"""What `scenario`, `emulate` and `demo` say about the air."""

from densecell_client import Network
from densecell_client.messages.arrays import rate_text
from densecell_emulator.fleet import Observation


def planned_text(rate_bps: float | None) -> str:
    return "unknown" if rate_bps is None else rate_text(rate_bps)


def _macro_text(seen: Observation) -> str:
    heard_dbm, headroom_db = seen.macro_interference_dbm, seen.macro_headroom_db
    if heard_dbm is None:
        return "nothing"
    if headroom_db is None:
        return f"{heard_dbm:.2f} dBm"
    return f"{heard_dbm:.2f} dBm, {abs(headroom_db):.2f} dB {'OVER' if headroom_db < 0 else 'under'} the limit"


def round_line(number: int, seen: Observation) -> str:
    users = "no users"
    if seen.typical_user_bps is not None:
        users = f"typical user {seen.typical_user_bps / 1e6:,.1f} Mbit/s, {seen.served_share:.0%} served"
    return (
        f"round {number}: plan {seen.plan_version or 'unknown'}, {seen.cells_settled}/{seen.cells} settled, "
        f"planned {planned_text(seen.planned_bps)}, delivered {rate_text(seen.delivered_bps)}, {users}, "
        f"macro {_macro_text(seen)}"
    )


def outcome_rows(seen: Observation, settings: Network) -> dict[str, str]:
    of_plan = f", {seen.delivered_bps / seen.planned_bps:.0%} of the plan" if seen.planned_bps else ""
    rows = {
        f"Planned ({settings.solver})": f"{planned_text(seen.planned_bps)}, for {settings.objective}",
        "Delivered to users": f"{rate_text(seen.delivered_bps)} carried by {settings.link_model} links{of_plan}",
    }
    if seen.typical_user_bps is not None:
        rows["Typical user"] = f"{seen.typical_user_bps / 1e6:,.1f} Mbit/s"
        rows["Users served"] = f"{seen.served_share:.0%} get 1 Mbit/s down or more"
    return rows | {"Macro, worst instant": _macro_text(seen)}


def table(rows: dict[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows.items())
