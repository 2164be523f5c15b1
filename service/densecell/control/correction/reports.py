"""A report's way through the loop: read the books, work out the correction, and store it if they have not changed."""

import asyncio

import numpy as np

from densecell.control.correction.loop import Observation, advance
from densecell.control.correction.stored import pack_state, unpack_state
from densecell.store.client import Store
from densecell.store.errors import ConflictError
from densecell.store.ledger import NOTHING_MW
from densecell.store.macro import MacroOutcome, MacroReading, put_macro, read_macro
from densecell_client.messages.requests import MacroReport

_INLINE_SUBCHANNELS = 64  # more would hold up the heartbeats


def _outcome(read: MacroReading, report: MacroReport) -> MacroOutcome:
    settings, given = read.settings, report.interference_dbm
    if isinstance(given, list) and len(given) != settings.subchannels:
        raise ConflictError("changed while the report was on its way", "subchannels")
    heard_mw, limit_mw = (
        10 ** (np.broadcast_to(np.array(dbm, float), settings.subchannels) / 10)
        for dbm in (given, settings.macro_limit_dbm)
    )
    seen = Observation(
        at_s=read.now_ms / 1000,
        heard_mw=heard_mw,
        granted_mw=np.where(read.reserved_mw > NOTHING_MW, read.reserved_mw, 0),
        limit_mw=np.where(np.isnan(limit_mw), np.inf, limit_mw),
        correction_db=read.correction_db,
        margin_db=settings.macro_margin_db,
        plan_version=read.plan_version,
    )
    state = advance(unpack_state(read.state, settings.subchannels), seen)
    over_since_ms = round(1000 * (state.over_since_s or 0))
    return MacroOutcome(
        heard_mw, state.correction_db, pack_state(state), over_since_ms, state.noise_db or 0.0, state.is_at_bound
    )


async def take_macro_report(store: Store, network: str, digest: str, report: MacroReport) -> None:
    while True:
        read = await read_macro(store, network, digest)
        is_small = read.settings.subchannels <= _INLINE_SUBCHANNELS
        outcome = _outcome(read, report) if is_small else await asyncio.to_thread(_outcome, read, report)
        if await put_macro(store, network, digest, read, outcome):
            return
