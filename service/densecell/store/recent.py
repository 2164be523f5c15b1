"""What a worker read and published in its last turns, so that the next one fetches only what has changed."""

from dataclasses import dataclass

from cachetools import LRUCache

from densecell.store.connection import Store
from densecell.store.publication import Publication, Published
from densecell.store.reading import Reading, read_network, read_published

_KEPT_BYTES = 64 << 20
_BYTES_PER_CELL = 1000  # beside its report: its config, and Python's own


@dataclass(frozen=True)
class _OwnPlan:
    revision: str
    epoch: str
    inputs: bytes
    targets: dict[str, bytes]


@dataclass(frozen=True)
class _Kept:
    reading: Reading
    plan: _OwnPlan | None

    def size_bytes(self) -> int:
        plan_bytes = len(self.plan.inputs) + sum(map(len, self.plan.targets.values())) if self.plan else 0
        return plan_bytes + sum(map(len, self.reading.reports.values())) + _BYTES_PER_CELL * len(self.reading.configs)


class Recent:
    """Nothing here is used until the store has shown that it still holds, so other workers may take turns too."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: LRUCache[str, _Kept] = LRUCache(_KEPT_BYTES, getsizeof=_Kept.size_bytes)

    async def read_network(self, network: str) -> Reading:
        kept = self._kept.get(network)
        return await read_network(self._store, network, kept.reading if kept else None)

    async def read_published(self, reading: Reading) -> Published:
        plan = kept.plan if (kept := self._kept.get(reading.network)) else None
        # Only an operator's change takes a cell's place in a plan away.
        if plan and (plan.epoch, plan.revision) == (reading.plan_epoch, reading.revision):
            return Published(plan.inputs, [plan.targets.get(cell.decode()) for cell in reading.planned_cells()])
        return await read_published(self._store, reading)

    def keep(self, reading: Reading, epoch: str, published: Publication | None) -> None:
        before = self._kept.pop(reading.network, None)
        plan = before.plan if before else None
        if published:
            plan = _OwnPlan(reading.revision, epoch, published.inputs, published.targets.cells)
        if (kept := _Kept(reading, plan)).size_bytes() <= _KEPT_BYTES:
            self._kept[reading.network] = kept
