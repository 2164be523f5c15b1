"""Every write of settings and configs.

A write is worked out here from what is stored, where no digit is lost and all the checks are at hand. One script then
makes it, but only if what was read is still there; if not, it is worked out again.
"""

import asyncio
import contextlib
import itertools
import json
import random
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_json
from redis.exceptions import RedisError

from densecell.documents.changes import Difference, MisfitError, Wish, difference
from densecell.store.askers import OWNER, Asker, etag
from densecell.store.client import Store
from densecell.store.errors import BusyError, ConflictError, NotFoundError
from densecell.store.event_log import event_json
from densecell.store.keys import Part, network_key
from densecell.store.large_writes import LargeWrite
from densecell.store.ledger import audit
from densecell.store.publication import PIECE_BYTES
from densecell_client.messages import Network

_PATIENCE_S = 60.0
_LONGEST_PAUSE_S = 0.1
_FEW_CELLS = 20  # more than these are worked on off the event loop
_REPORTS_AT_ONCE = 500


@dataclass(frozen=True)
class Stored:
    """One instant of a network: all its configs, or those that were asked for."""

    text: bytes  # of the settings; empty if there is no such network
    settings: Network | None
    configs: dict[str, bytes]
    stamp: str | None  # changes with every edit; None unless all configs were read

    def settings_etag(self) -> str | None:
        return etag(to_json(self.settings)) if self.settings else None

    def manifest_etag(self) -> str | None:
        cells = (cell.encode() + self.configs[cell] for cell in sorted(self.configs))
        return etag(b"".join([self.text, *cells])) if self.settings else None


@dataclass(frozen=True)
class Reports:
    """An import's, which take the place of all that are stored."""

    packed: list[tuple[str, Any]]
    rows: int  # of all together
    correction_db: list[float] | float


@dataclass(frozen=True)
class Write:
    wish: Wish
    check: Callable[[Stored], None]  # raises unless the asker's conditions hold
    asker: Asker = OWNER
    event: tuple[str, str] | None = None  # the action and its words, for a write of a whole network
    reports: Reports | None = None
    dry_run: bool = False


def no_network(network: str) -> NotFoundError:
    return NotFoundError(f"there is no network '{network}'")


def no_cell(network: str, cell: str) -> NotFoundError:
    return NotFoundError(f"there is no cell '{cell}' in network '{network}'")


async def read_stored(store: Store, network: str, only: list[str] | None = None) -> Stored:
    pipeline = store.reads()
    pipeline.hmget(network_key(network, Part.STATE), "settings", "edited")
    if only is None:
        pipeline.hgetall(network_key(network, Part.CONFIGS))
    for cell in only or []:
        pipeline.hget(network_key(network, Part.CONFIGS), cell)
    (text, stamp), *found = await pipeline.execute()
    if only is None:
        configs = {cell.decode(): config for cell, config in found[0].items()}
    else:
        configs = {cell: config for cell, config in zip(only, found, strict=True) if config}
    settings = Network.model_validate_json(text) if text else None
    return Stored(text or b"", settings, configs, (stamp or b"").decode() if only is None else None)


def _work_out(network: str, stored: Stored, write: Write) -> Difference:
    wish = write.wish
    if stored.settings is None and (wish.settings is None or not wish.creates):
        raise no_network(network)
    for cell in [] if wish.creates else wish.cells:
        if cell not in stored.configs:
            raise no_cell(network, cell)
    write.check(stored)
    try:
        return difference(stored.settings, stored.configs, wish)
    except MisfitError as error:
        raise ConflictError(error.reason, error.field) from None


def _event(network: str, stored: Stored, write: Write, found: Difference) -> bytes:
    cells = list(dict.fromkeys(edit.cell for edit in found.edits if edit.cell))
    verb = "created" if found.added or stored.settings is None else "deleted" if found.removed else "changed"
    fields = f"{', '.join(edit.field or '' for edit in found.edits[:20])} of " if verb == "changed" else ""
    if write.event:
        action, detail = write.event
    elif cells:
        action, detail = f"cell_{verb}", f"{verb} {fields}cell {cells[0]}"
    else:
        action, detail = f"network_{verb}", f"{verb} {fields}the network"
    return event_json(write.asker, network, action, detail, cells, found.edits)


async def _check_reports(store: Store, network: str, cells: list[str], field: str, subchannels: int) -> None:
    for start in range(0, len(cells), _REPORTS_AT_ONCE):
        await store.run("check_reports", network, field, subchannels, *cells[start : start + _REPORTS_AT_ONCE])


async def _commit(
    store: Store,
    network: str,
    stored: Stored,
    write: Write,
    found: Difference,
    large: LargeWrite,
    staged_reports: dict[str, Any] | None,
) -> bool:
    """False if what was read has changed meanwhile."""
    terms: dict[str, Any] = {
        "digest": write.asker.digest,
        "dry_run": write.dry_run,
        "writer": large.id,
        "changed": [cell for cell in found.configs if cell in stored.configs],
        "added": found.added,
        "removed": found.removed,
        "switched": found.switched,
    }
    if stored.stamp is None:
        terms["seen"] = {cell: stored.configs.get(cell, b"").decode() for cell in write.wish.cells}
    else:
        terms["stamp"] = stored.stamp
    if staged_reports:
        terms["reports"] = staged_reports
    elif found.reshaped:
        field = f"{write.wish.settings_path}subchannels"
        staying = sorted(stored.configs.keys() - set(found.removed))
        checked_ms, _ = await store.read_clock()
        await _check_reports(store, network, staying, field, found.settings.subchannels)
        terms["reshaped"] = {"field": field, "checked_ms": checked_ms}
    configs = {} if write.dry_run else found.configs
    if sum(map(len, configs.values())) > PIECE_BYTES:
        removed = set(found.removed)
        kept = (item for item in (stored.configs | configs).items() if item[0] not in removed)
        terms["configs"], configs = await large.stage("configs", kept), {}
    creation = b"" if stored.settings else event_json(write.asker, network, "network_created", "created the network")
    settings = b"" if stored.settings and vars(found.settings) == vars(stored.settings) else to_json(found.settings)
    event = _event(network, stored, write, found) if found.edits or staged_reports else b""
    pairs: Iterable[Any] = itertools.chain.from_iterable(configs.items())
    return bool(await store.run("edit", network, json.dumps(terms), stored.text, settings, event, creation, *pairs))


async def clear_departed(store: Store, network: str) -> None:
    """Finish what the deletion of many cells leaves to be done."""
    while await store.run("clear_departed", network):
        pass


async def _until_made(store: Store, network: str, write: Write, large: LargeWrite) -> tuple[Stored, Difference]:
    staged_reports, was_overtaken = None, False
    if reports := write.reports:
        staged_reports = await large.stage("reports", reports.packed)
        staged_reports |= {"spectra": reports.rows, "correction_db": reports.correction_db}
    only = None if write.event else list(write.wish.cells)
    started_s = time.monotonic()
    while (waited_s := time.monotonic() - started_s) < _PATIENCE_S:
        # Working out a whole network takes so long that small edits could overtake it for ever.
        if was_overtaken and only is None and not write.dry_run and not await large.hold_other_edits():
            await asyncio.sleep(_LONGEST_PAUSE_S)
            continue
        stored = await read_stored(store, network, only)
        if len(stored.configs) + len(write.wish.cells) <= _FEW_CELLS:
            found = _work_out(network, stored, write)
        else:
            found = await asyncio.to_thread(_work_out, network, stored, write)
        if found.reshaped and only is not None:
            only = None  # every config must fit the new number
        elif await _commit(store, network, stored, write, found, large, staged_reports):
            return stored, found
        else:
            was_overtaken = True
            await clear_departed(store, network)
            await asyncio.sleep(random.uniform(0, min(waited_s, _LONGEST_PAUSE_S)))
    raise BusyError("others keep changing this network, so nothing was changed; try again")


async def carry_out(store: Store, network: str, write: Write) -> tuple[Stored, Difference]:
    """All or nothing. Returns what was stored before, and what differs now."""
    async with LargeWrite(store, network) as large:
        stored, found = await _until_made(store, network, write, large)
    # The change is made, and the answer must say so. If these fail, the watch on the networks finishes them.
    with contextlib.suppress(NotFoundError, RedisError):
        if len(found.removed) > 1 and not write.dry_run:
            await clear_departed(store, network)
        if (found.reshaped or write.reports) and not write.dry_run:
            await audit(store, network)
    return stored, found
