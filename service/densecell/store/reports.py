"""What cells and the macro report."""

from dataclasses import dataclass

from densecell.documents.packed.report import pack_report
from densecell.store.client import Store
from densecell.store.errors import UnavailableError
from densecell.store.ledger import pack_mw
from densecell_client.messages import Report
from densecell_client.messages.fields import MAX_CORRECTION_DB, MIN_GAIN_DB
from densecell_client.messages.requests import MacroReport

MACRO_SILENCE_S = 30  # after this, the macro's last report confirms nothing


@dataclass(frozen=True, slots=True)
class Origin:
    """What tells a late report from a new one."""

    arrived_ms: int = 0  # at the earliest, by the store's clock; 0 if unknown
    sender: str = ""
    sequence: int = 0
    is_agent: bool = False  # the sender is the one that heartbeats


UNKNOWN_ORIGIN = Origin()


async def put_report(
    store: Store, network: str, cell: str, digest: str, report: Report, origin: Origin = UNKNOWN_ORIGIN
) -> None:
    """`digest` is that of the token which the request came with, as `recheck_token` in lua/lib/common.lua takes it."""
    unguarded = not (report.knows_user_gains or report.users == 0 or report.gain_db == MIN_GAIN_DB)
    order = origin.arrived_ms, origin.sender, origin.sequence, int(origin.is_agent)
    if not await store.run("report", network, cell, digest, pack_report(report), int(unguarded), *order):
        raise UnavailableError("this report was held up, and a later one may be stored; send a fresh one")


async def put_macro_report(store: Store, network: str, digest: str, report: MacroReport, subchannels: int) -> None:
    given = report.interference_dbm
    heard_mw = pack_mw(given if isinstance(given, list) else [given] * subchannels)
    await store.run("macro_report", network, digest, heard_mw, MAX_CORRECTION_DB, MACRO_SILENCE_S * 1000)
