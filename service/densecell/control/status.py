"""A network at a glance."""

from densecell.control.alerts import network_alerts
from densecell.control.macro import MacroState
from densecell.store import turns
from densecell.store.client import Store
from densecell.store.ledger import unpack_dbm
from densecell.store.status import Facts, read_facts
from densecell.store.troubles import store_troubles
from densecell_client.messages import Status


async def network_status(store: Store, network: str) -> Status:
    return await status_from(store, await read_facts(store, network))


async def status_from(store: Store, facts: Facts) -> Status:
    workers = await turns.live_workers(store)
    macro, plan = MacroState.of(facts), facts.plan
    plan_s = None if plan is None else facts.plan_ms / 1000 or plan.created_at.timestamp()
    return Status(
        plan=plan,
        plan_age_s=None if plan_s is None else max(0.0, round(facts.now_ms / 1000 - plan_s, 3)),
        last_replan=facts.last_replan,
        cells=facts.cells,
        stale_cells=facts.stale,
        unsettled_cells=facts.unsettled,
        macro_limit_dbm=macro.limit_dbm,
        macro_planned_dbm=unpack_dbm(facts.planned_mw.tobytes()),
        macro_reserved_dbm=unpack_dbm(facts.reserved_mw.tobytes()),
        planned_headroom_db=macro.planned_headroom_db,
        reserved_headroom_db=macro.reserved_headroom_db,
        workers=workers,
        alerts=network_alerts(facts, macro, workers, await store_troubles(store)),
        offline_cells=sorted({*facts.lapsed, *facts.off_air}),
        unguarded_cells=facts.unguarded,
        on_air_bps=None if plan is None else facts.on_air_bps,
        macro_verdict=macro.verdict,
        macro_measured_dbm=unpack_dbm(facts.heard_mw.tobytes()) or [None] * len(macro.limit_dbm),
        macro_correction_db=facts.correction_db.tolist(),
        macro_report_age_s=macro.report_age_s,
    )
