"""Prometheus metrics. Counters are this process's own; the rest is read from the store, and is the same on all."""

import contextlib
import itertools
from collections.abc import Callable, Iterable

from prometheus_client import CollectorRegistry, Counter, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from redis.exceptions import RedisError

from densecell.control.alerts import KINDS
from densecell.control.status import status_from
from densecell.store import networks, turns
from densecell.store.client import Store
from densecell.store.errors import NotFoundError, ScriptError
from densecell.store.status import read_facts
from densecell.store.troubles import store_troubles, takes_writes
from densecell_client.messages import Status

_NETWORK_GAUGES: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "plan_version": ("Version of the latest plan.", lambda status: status.plan.version if status.plan else None),
    "plan_age_seconds": ("Time since the latest plan was published.", lambda status: status.plan_age_s),
    "sum_rate_bps": ("Sum rate of the latest plan.", lambda status: status.plan.sum_rate_bps if status.plan else None),
    "macro_headroom_planned_db": ("Of the latest plan, at its fullest.", lambda status: status.planned_headroom_db),
    "macro_headroom_reserved_db": ("Of the live grants, at their fullest.", lambda status: status.reserved_headroom_db),
    "cells": ("Cells configured.", lambda status: status.cells),
    "stale_cells": ("Cells with no fresh report.", lambda status: len(status.stale_cells)),
    "unsettled_cells": ("Cells not yet on the latest plan.", lambda status: len(status.unsettled_cells)),
    "offline_cells": (
        "Enabled cells whose lease has ended, or whose agent says that it sends nothing.",
        lambda status: len(status.offline_cells),
    ),
    "short_cells": (
        "Cells under their minimum rate in the latest plan.",
        lambda status: status.plan.cells - status.plan.cells_meeting_minimum if status.plan else None,
    ),
    "on_air_bps": ("Planned rate of the cells that run on the latest plan.", lambda status: status.on_air_bps),
    "macro_correction_db": ("The largest, from the macro's reports.", lambda status: max(status.macro_correction_db)),
    "macro_report_age_seconds": ("Time since the macro last reported.", lambda status: status.macro_report_age_s),
    "replan_failed": (
        "1 if the last attempt to plan failed.",
        lambda status: status.last_replan is not None and status.last_replan.outcome == "failed",
    ),
}


class Counters:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="densecell", registry=registry)
        self.reports = Counter("densecell_reports", "Reports stored.", registry=registry)
        self.heartbeats = Counter("densecell_heartbeats", "Heartbeats answered with a grant.", registry=registry)
        self.refusals = Counter("densecell_refusals", "Requests answered with an error.", ["status"], registry=registry)


class _Collected(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


async def _stored_metrics(store: Store) -> list[Metric]:
    workers = await turns.live_workers(store)
    gauges = {
        name: GaugeMetricFamily(f"densecell_{name}", text, labels=["network"])
        for name, (text, _) in _NETWORK_GAUGES.items()
    }
    alerts = GaugeMetricFamily("densecell_alert", "1 while the alert is on.", labels=["network", "kind"])
    online = GaugeMetricFamily("densecell_online_cells", "Enabled, leased and not offline.", labels=["network"])
    writable, ids = await takes_writes(store), await networks.network_ids(store)
    for kind, _ in [] if ids else await store_troubles(store):  # a store that came back empty has no network to name
        alerts.add_metric(["", kind], 1)
    for network in ids:
        with contextlib.suppress(NotFoundError, ScriptError):  # a bug is logged, and is no outage
            facts = await read_facts(store, network)
            status = await status_from(store, facts)
            online.add_metric([network], len({*facts.leased} - {*status.offline_cells}))
            for kind, is_on in (dict.fromkeys(KINDS, 0) | {alert.kind: 1 for alert in status.alerts}).items():
                alerts.add_metric([network, kind], is_on)
            for name, (_, read) in _NETWORK_GAUGES.items():
                if (value := read(status)) is not None:
                    gauges[name].add_metric([network], value)
    counts, total_s = await turns.solve_times(store)
    buckets = list(zip(map(floatToGoString, turns.SOLVE_BUCKETS_S), itertools.accumulate(counts), strict=True))
    return [
        *gauges.values(),
        online,
        alerts,
        GaugeMetricFamily("densecell_networks", "Networks in the store.", len(ids)),
        GaugeMetricFamily("densecell_store_writable", "1 if the store took a write during this scrape.", writable),
        GaugeMetricFamily("densecell_workers", "Planners that are alive.", workers),
        HistogramMetricFamily("densecell_solve_seconds", "Solver time, over all planners.", buckets, total_s),
    ]


async def exposition(store: Store, counters: Counters) -> bytes:
    try:
        stored = await _stored_metrics(store)
    except RedisError:  # an outage is when the counters matter most
        stored = []
    stored.append(GaugeMetricFamily("densecell_store_up", "1 if the store answered this scrape.", bool(stored)))
    return generate_latest(counters.registry) + generate_latest(_Collected(stored))
