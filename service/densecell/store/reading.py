"""A whole network, read for a plan or an export."""

import asyncio
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from densecell.documents.packed.inputs import CellInput, Inputs
from densecell.documents.packed.report import with_macro_gain
from densecell.store.client import Store
from densecell.store.keys import Part, network_key
from densecell.store.networks import no_network
from densecell.store.plans import read_plan
from densecell.store.publication import Published
from densecell_client.messages import CellConfig, Network

_VALUES_AT_ONCE = 1_000_000  # so that a large network does not keep the store from the others
_LEAST_VALUES_IN_A_ROW = 32  # a group of users takes about this much room, however few the subchannels
_STATE_FIELDS = "settings", "revision", "changes", "version", "spectra", "unrest", "unrest_ms"
_UNREST_HALF_LIFE_MS = 300_000

_config = functools.lru_cache(8192)(CellConfig.model_validate_json)  # they seldom change from one turn to the next


@dataclass(frozen=True)
class Reading:
    """Still as the store has it: cheap to get, and to hand to another process."""

    network: str
    now_ms: int  # just before it was read
    wall_ms: int
    settings: Network
    revision: str
    changes: str
    version: int
    plan_epoch: str | None  # of the turn that published it; unlike a version, it never comes twice
    disabled: set[bytes]
    configs: dict[bytes, bytes]
    reports: dict[bytes, bytes]  # the fresh ones
    reported_ms: dict[bytes, float]
    kept_gains: dict[bytes, bytes]  # macro gains that the ledger holds above the reports'
    correction_db: list[float] | float
    next_stale_ms: int | None
    unrest: float = 0.0  # what recent plans for moving users have promised; see control/worth.py

    def inputs(self, including: frozenset[str] = frozenset()) -> Inputs:
        """The enabled cells with a fresh report, by id. Those in `including` need not be enabled."""
        cells = []
        for key, report in sorted(self.reports.items()):
            if key not in self.disabled or key.decode() in including:
                if key in self.kept_gains:
                    report = with_macro_gain(report, np.frombuffer(self.kept_gains[key], "<f8"))
                cells.append(CellInput(key.decode(), _config(self.configs[key]), report))
        return Inputs(self.settings, cells, self.correction_db)


async def _read_fields(
    store: Store, network: str, part: Part, cells: list[bytes], values: int
) -> tuple[list[Any], bytes | None]:
    """Their texts, and the network's revision after the last. `values` is about how many numbers they hold in all."""
    step = max(1, len(cells) * _VALUES_AT_ONCE // max(values, 1))
    texts: list[Any] = []
    for start in range(0, max(len(cells), 1), step):
        pipeline = store.redis.pipeline(transaction=False)
        if cells:
            pipeline.hmget(network_key(network, part), cells[start : start + step])
        *found, revision = await pipeline.hget(network_key(network, Part.STATE), "revision").execute()
        texts += found[0] if found else []
    return texts, revision


async def read_published(store: Store, reading: Reading) -> Published:
    network, cells = reading.network, sorted(reading.reports.keys() - reading.disabled)
    (_, inputs), (targets, _) = await asyncio.gather(
        read_plan(store, network, reading.version, Part.INPUTS),
        _read_fields(store, network, Part.TARGETS, cells, 4 * len(cells) * reading.settings.subchannels),
    )
    return Published(inputs, targets)


def _unchanged(earlier: Reading | None, revision: str, reported_ms: dict[bytes, float]) -> dict[bytes, bytes]:
    """The reports that need no reading again. An import changes the revision, and a cell's own report its time."""
    if earlier is None or earlier.revision != revision:
        return {}
    return {
        cell: report
        for cell, report in earlier.reports.items()
        if reported_ms.get(cell) == earlier.reported_ms[cell] < earlier.now_ms  # two can come in one millisecond
    }


async def read_network(store: Store, network: str, earlier: Reading | None = None) -> Reading:
    """Settings and configs are those of one instant. A report may have come a moment later."""
    while True:
        now_ms, wall_ms = await store.read_clock()
        pipeline = store.reads()
        pipeline.hmget(network_key(network, Part.STATE), *_STATE_FIELDS)
        pipeline.hmget(network_key(network, Part.LEDGER), "plan", "correction")
        pipeline.hgetall(network_key(network, Part.CONFIGS))
        pipeline.hgetall(network_key(network, Part.KEPT_GAINS))
        pipeline.zrange(network_key(network, Part.REPORTED), 0, -1, withscores=True)
        pipeline.zrange(network_key(network, Part.FLAPPING), 0, -1, withscores=True)
        pipeline.smembers(network_key(network, Part.DISABLED))
        state, books, configs, kept_gains, reported, flapping, disabled = await pipeline.execute()
        (text, revision, changes, version, spectra, unrest, unrest_ms), (plan_epoch, correction) = state, books
        if text is None:
            raise no_network(network)
        settings, kept_until_ms = Network.model_validate_json(text), dict(flapping)
        ttl_ms = settings.report_ttl_s * 1000
        ends_ms = {cell: max(at_ms + ttl_ms, kept_until_ms.get(cell, 0)) for cell, at_ms in reported if at_ms}
        fresh = [cell for cell, end_ms in ends_ms.items() if now_ms <= end_ms]
        reported_ms = dict(reported)
        reports = _unchanged(earlier, revision.decode(), reported_ms)
        unread = [cell for cell in fresh if cell not in reports]
        values = int(spectra) * max(settings.subchannels, _LEAST_VALUES_IN_A_ROW) * len(unread) // max(len(fresh), 1)
        texts, revision_after = await _read_fields(store, network, Part.REPORTS, unread, values)
        if revision_after == revision:
            reports.update(zip(unread, texts, strict=True))
            return Reading(
                network=network,
                now_ms=now_ms,
                wall_ms=wall_ms,
                settings=settings,
                revision=revision.decode(),
                changes=changes.decode(),
                version=int(version),
                plan_epoch=plan_epoch and plan_epoch.decode(),
                disabled=disabled,
                configs=configs,
                reports={cell: reports[cell] for cell in fresh},
                reported_ms=reported_ms,
                kept_gains=kept_gains,
                correction_db=np.frombuffer(correction, "<f8").tolist() if correction else 0.0,
                next_stale_ms=math.floor(min(ends_ms[cell] for cell in fresh)) + 1 if fresh else None,
                unrest=float(unrest or 0) * 0.5 ** (abs(now_ms - float(unrest_ms or 0)) / _UNREST_HALF_LIFE_MS),
            )
