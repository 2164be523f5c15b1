"""Whatever an operator should look at now, the most urgent first. Each alert says what is wrong, and what to do."""

import math
from collections.abc import Iterator

from densecell.control.correction.loop import SILENCE_S
from densecell.control.macro import MacroState
from densecell.store.status import Facts
from densecell_client.messages.replies import Alert

KINDS = (
    "macro_over_limit",
    "macro_cuts_not_helping",
    "macro_correction_at_bound",
    "macro_gain_rose",
    "macro_silent",
    "radio_stuck_on",
    "duplicate_agent",
    "raises_paused",
    "books_mended",
    "store_lost_data",
    "store_full",
    "store_sentinel_away",
    "store_no_replica",
    "store_not_durable",
    "store_rights",
    "no_planner",
    "planning_failed",
    "plan_over_limit",
    "always_on_cells_off",
    "radio_failing",
    "cells_offline",
    "reports_refused",
    "reports_stopped",
    "cell_flapping",
    "implausible_report",
    "bad_readings",
    "unknown_neighbor",
)
_CUTS_TAKE_S = 10  # for the macro to hear a cut, and a second one if the first fell short
_MENDED_SHOWN_S = 600
_OF_TROUBLE = {  # by the kind that a heartbeat names
    "off": ("radio_stuck_on", "These cells' radios will not turn off, and may send with no grant. Cut their power."),
    "radio": ("radio_failing", "These cells' radios are failing. Check them, or disable the cells."),
    "report": ("reports_refused", "These cells can make no usable report. Correct what their radios measure."),
    "readings": ("bad_readings", "These cells' radios give readings that cannot be right. Correct what they measure."),
}
_QUOTED_TEXTS, _NAMED_CELLS = 3, 3


def _alert(kind: str, detail: str, cells: list[str] | None = None) -> Alert:
    return Alert(kind=kind, detail=detail, cells=cells or [])


def _of_the_macro(facts: Facts, macro: MacroState) -> Iterator[Alert]:
    if macro.books_are_over:
        cure = (
            "These cells have not taken their cut, and keep their power until their leases end; "
            "check their agents, or switch their radios off."
            if facts.silent
            else "Cells are being cut."
        )
        over = f"Live grants are {-(macro.reserved_headroom_db or 0):.1f} dB over the macro limit."
        yield _alert("macro_over_limit", f"{over} {cure}", facts.silent)
    heard = f"The macro hears {-(macro.measured_headroom_db or 0):.1f} dB more than its limit"
    is_lasting = facts.over_since_ms and facts.heard_ms - facts.over_since_ms >= _CUTS_TAKE_S * 1000
    if facts.correction_at_bound and not (macro.air_is_over and is_lasting):
        yield _alert(
            "macro_correction_at_bound",
            f"The macro has cut cells as far as it may, with {facts.correction_db.max():g} dB of correction, "
            "so some may be off. It eases once the reports allow. If it stays, look for a transmitter outside this "
            "network, and check the macro's reporter.",
        )
    if macro.air_is_over and is_lasting:
        yield _alert(
            "macro_cuts_not_helping",
            f"{heard}, though the correction is up to {facts.correction_db.max():g} dB. "
            "Look for a transmitter outside this network, or a cell that has not taken its cut.",
            facts.silent,
        )
    elif macro.air_is_over and not macro.books_are_over:
        yield _alert(
            "macro_over_limit", f"{heard}. Cells are being cut; check the macro gains that they report.", facts.silent
        )
    if facts.settings.replan_interval_s is None and macro.plan_is_over:
        yield _alert(
            "plan_over_limit",
            "The last plan no longer fits under the macro limit, so cells are being cut, some perhaps to nothing. "
            "Plans are made on request here: ask for one.",
        )
    if cells := facts.flagged.get("macro_gain_rose"):
        yield _alert(
            "macro_gain_rose",
            "These cells reported a much higher gain to the macro, and have not taken the cut that it calls for. "
            "Check their measurements and their agents.",
            cells,
        )
    if not macro.is_reporting and (macro.report_age_s is not None or facts.correction_db.any()):
        yield _alert(
            "macro_silent",
            f"The macro has sent no valid report for over {SILENCE_S} s, so nothing confirms that it is safe, and the "
            f"correction of up to {facts.correction_db.max():g} dB stays. Check that its reporter runs, and sends "
            f"{facts.settings.subchannels} subchannels. If it is gone for good, DELETE the network's /macro.",
        )


def _of_the_service(facts: Facts, workers: int) -> Iterator[Alert]:
    if facts.doubt_until_ms:
        yield _alert(
            "raises_paused",
            f"The store may have forgotten grants: {facts.doubt_reason}. Cells keep what they have, and nothing is "
            f"raised for another {math.ceil((facts.doubt_until_ms - facts.now_ms) / 1000)} s. Check that your last "
            "changes are still in place.",
        )
    if facts.mended_ms and facts.now_ms - facts.mended_ms < _MENDED_SHOWN_S * 1000:
        yield _alert(
            "books_mended",
            "The sum of the reservations did not match the cells' grants, and was added up again. "
            "Look in the log for errors from the store.",
        )
    if not workers:
        yield _alert("no_planner", "No planner is running, so no plan is made. Start `densecell worker`.")
    if facts.last_replan is not None and facts.last_replan.outcome == "failed":
        yield _alert(
            "planning_failed",
            f"The last attempt to plan failed: {facts.last_replan.reason}. The last plan stays. See the planner's log.",
        )


def _of_the_cells(facts: Facts) -> Iterator[Alert]:
    if cells := facts.flagged.get("duplicate_agent"):
        yield _alert(
            "duplicate_agent",
            "Two agents use one cell's token, and the second is kept off the air. Stop it, or give it its own cell.",
            cells,
        )
    if cells := sorted({*facts.left_off, *facts.flagged.get("always_on_cells_off", ())}):
        yield _alert(
            "always_on_cells_off",
            "These always_on cells are off, since the macro limit cannot hold them all. Raise the limit, lower their "
            "min_subchannel_dbm, or disable some.",
            cells,
        )
    if facts.lapsed:
        yield _alert(
            "cells_offline",
            "These cells have no lease, so they are off the air. Check their agents, or disable the cells.",
            facts.lapsed,
        )
    starting = set(facts.never_reported).difference(facts.flagged.get("reports_stopped", ()))
    if cells := sorted(set(facts.stale).intersection(facts.leased) - starting):
        on_request = facts.settings.replan_interval_s is None
        effect = "may still be sending, on old macro gains" if on_request else "get no power"
        yield _alert(
            "reports_stopped",
            f"These cells ask for grants, but their reports are missing or too old, so they {effect}. "
            "See their agents' logs for why they cannot measure or report.",
            cells,
        )
    if facts.flapping:
        yield _alert(
            "cell_flapping",
            "These cells keep dropping out and coming back. They keep their place in the plan meanwhile, so that the "
            "others are not moved each time. Check their links, or raise report_ttl_s.",
            facts.flapping,
        )


def _quoted(texts: dict[str, str]) -> str:
    """What most cells say comes first."""
    by_text: dict[str, list[str]] = {}
    for cell, text in texts.items():
        by_text.setdefault(text, []).append(cell)
    ranked, quotes = sorted(by_text.items(), key=lambda item: -len(item[1])), []
    for text, cells in ranked[:_QUOTED_TEXTS]:
        more = f" and {len(cells) - _NAMED_CELLS:,} more" if len(cells) > _NAMED_CELLS else ""
        quotes.append(f'From {", ".join(cells[:_NAMED_CELLS])}{more}: "{text}".')
    return " ".join(quotes + ["The others' agents log theirs."] * (len(ranked) > _QUOTED_TEXTS))


def _of_the_agents(facts: Facts) -> Iterator[Alert]:
    for told, (kind, advice) in _OF_TROUBLE.items():
        if texts := facts.troubles.get(told):
            yield _alert(kind, f"{advice} {_quoted(texts)}", list(texts))


def network_alerts(facts: Facts, macro: MacroState, workers: int, store_troubles: list[tuple[str, str]]) -> list[Alert]:
    found = [*_of_the_macro(facts, macro), *_of_the_service(facts, workers), *_of_the_cells(facts), *facts.findings]
    found += _of_the_agents(facts)
    found += [_alert(kind, f"{detail[0].upper()}{detail[1:]}.") for kind, detail in store_troubles]
    return sorted(found, key=lambda alert: KINDS.index(alert.kind) if alert.kind in KINDS else len(KINDS))
