"""What cells report."""

from dataclasses import dataclass

from densecell.documents.packed.report import pack_report
from densecell.store.client import Store
from densecell.store.errors import UnavailableError
from densecell_client.messages import Report
from densecell_client.messages.fields import MIN_GAIN_DB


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
