"""What `scenario`, `emulate` and `demo` say about the air."""

from collections.abc import Callable, Iterator

from densecell_client import Network
from densecell_client.messages.arrays import rate_text
from densecell_emulator.outcomes import Observation, Outcome


def planned_text(rate_bps: float | None) -> str:
    return "unknown" if rate_bps is None else rate_text(rate_bps)


def _speed_text(rate_bps: float) -> str:
    return f"{rate_bps / 1e6:,.1f} Mbit/s"


def _macro_text(got: Outcome) -> str:
    heard_dbm, headroom_db = got.macro_interference_dbm, got.macro_headroom_db
    if heard_dbm is None:
        return "nothing"
    if headroom_db is None:
        return f"{heard_dbm:.2f} dBm"
    return f"{heard_dbm:.2f} dBm, {abs(headroom_db):.2f} dB {'OVER' if headroom_db < 0 else 'under'} the limit"


def _has_traffic(got: Outcome) -> bool:
    return got.carried_share is not None or got.handovers_per_user_minute is not None


def _users_text(got: Outcome) -> str:
    if got.typical_user_bps is None or got.slowest_tenth_bps is None:
        return "no downloads" if _has_traffic(got) else f"delivered {rate_text(got.delivered_bps)}, no users"
    typical = f"typical user {_speed_text(got.typical_user_bps)}"
    if _has_traffic(got):
        return f"{typical}, slowest tenth {_speed_text(got.slowest_tenth_bps)}, {got.carried_share:.1%} carried"
    return f"delivered {rate_text(got.delivered_bps)}, {typical}, {got.served_share:.0%} served"


def round_line(number: int, seen: Observation) -> str:
    ours = _users_text(seen.ours)
    if (handovers := seen.ours.handovers_per_user_minute) is None:
        ours = f"planned {planned_text(seen.planned_bps)}, {ours}"
    else:
        ours += f", {handovers:.2f} handovers a user a minute"
    return (
        f"round {number}: plan {seen.plan_version or 'unknown'}, {seen.cells_settled}/{seen.cells} settled, {ours}, "
        f"against equal shares ({_users_text(seen.equal_shares)}), macro {_macro_text(seen.ours)}"
    )


def _figures(has_traffic: bool) -> Iterator[tuple[str, str, Callable[[float], str]]]:
    """Each one's label, name and form."""
    yield "Typical user" + (", down" if has_traffic else ""), "typical_user_bps", _speed_text
    yield "Slowest tenth" + (", down" if has_traffic else ""), "slowest_tenth_bps", _speed_text
    if has_traffic:
        yield "Typical user, up", "typical_upload_bps", _speed_text
        yield "Traffic carried", "carried_share", "{:.1%}".format
        yield "Handovers", "handovers_per_user_minute", "{:.2f} a user a minute".format
    else:
        yield "Users with 1 Mbit/s down", "served_share", "{:.0%}".format
        yield "Delivered in all", "delivered_bps", rate_text


def _side_by_side(ours: Outcome, alone: Outcome) -> Iterator[tuple[str, str, str, str]]:
    yield "", "densecell", "equal shares", "ratio"
    for label, name, text in _figures(_has_traffic(ours)):
        if None not in (pair := (getattr(ours, name), getattr(alone, name))):
            yield label, text(pair[0]), text(pair[1]), f"{pair[0] / pair[1]:.2f}" if pair[1] else ""
    heard = ("nothing" if (dbm := got.macro_interference_dbm) is None else f"{dbm:.2f} dBm" for got in (ours, alone))
    yield "Macro, worst instant", next(heard), next(heard), ""


def summary(seen: Observation, settings: Network, more: dict[str, str] | None = None) -> str:
    """What users get and the macro hears, with the controller and without, and then how that came about."""
    facts = {"Equal shares": "no controller: each cell takes the same share of the macro limit"}
    if (headroom_db := seen.ours.macro_headroom_db) is not None:
        facts["Macro limit"] = (
            f"BROKEN by {-headroom_db:.2f} dB" if headroom_db < 0 else f"kept, {headroom_db:.2f} dB to spare"
        )
    planned = "" if _has_traffic(seen.ours) else f"{planned_text(seen.planned_bps)}, "
    facts["Planned"] = f"{planned}by {settings.solver} for {settings.objective}, on {settings.link_model} links"
    facts |= more or {}
    rows = list(_side_by_side(seen.ours, seen.equal_shares))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[0] = max(widths[0], *map(len, facts))
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, "", *(f"{label:<{widths[0]}}  {text}" for label, text in facts.items())])
