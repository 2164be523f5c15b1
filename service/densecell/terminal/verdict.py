"""What may be said about the macro, and on what evidence. Nothing is called safe without saying how that is known."""

from collections.abc import Iterator

from rich.text import Text

from densecell_client.messages import Status


def _measured_headroom_db(status: Status) -> float | None:
    pairs = zip(status.macro_limit_dbm, status.macro_measured_dbm, strict=False)  # an old controller sends no report
    return min((limit - heard for limit, heard in pairs if limit is not None and heard is not None), default=None)


def has_limit(status: Status) -> bool:
    return any(limit is not None for limit in status.macro_limit_dbm)


def verdict(status: Status) -> Text:
    if not has_limit(status):
        return Text("No limit set", "bold yellow")
    if status.macro_verdict == "over" or (status.reserved_headroom_db or 0) < 0:
        return Text("Over its limit", "bold red")
    confirmed = status.macro_verdict == "confirmed"
    words = "Confirmed by the macro" if confirmed else "Safe on reported gains"
    if (status.planned_headroom_db or 0) < 0:
        return Text(f"{words}, with cuts", "bold yellow")
    return Text(words, "bold green" if confirmed else "bold yellow" if status.unguarded_cells else "bold")


def on_the_books(status: Status) -> str:
    reserved_db, planned_db = status.reserved_headroom_db, status.planned_headroom_db
    if not has_limit(status):
        return "nothing protects the macro"
    if reserved_db is not None and reserved_db < 0:
        return f"live grants exceed it by {-reserved_db:.3f} dB"
    room = "nothing is granted" if reserved_db is None else f"live grants leave {reserved_db:.3f} dB"
    if planned_db is not None and planned_db < 0:
        return f"{room}; the plan is {-planned_db:.3f} dB over, so cells are cut until a replan"
    return room + ("" if planned_db is None else f"; the plan leaves {planned_db:.3f} dB")


def as_measured(status: Status) -> Iterator[str]:
    if status.macro_report_age_s is None:
        yield "the macro does not report, so nothing checks the gains that cells give"
    elif (headroom_db := _measured_headroom_db(status)) is not None:
        side = "OVER" if headroom_db < 0 else "under"
        yield f"the macro heard {abs(headroom_db):.3f} dB {side} its limit, {status.macro_report_age_s:,.0f} s ago"
    if (correction_db := max(status.macro_correction_db, default=0)) > 0:
        yield f"because of its reports, plans aim up to {correction_db:.2f} dB lower"
