"""What a worker read and published in its last turns, so that the next one fetches only what has changed."""

from dataclasses import dataclass

from cachetools import LRUCache

from densecell.store.client import Store
from densecell.store.publication import Publication
from densecell.store.reading import Reading, read_network

_KEPT_BYTES = 64 << 20
_BYTES_PER_CELL = 1000  # beside its report: its config, and Python's own


@dataclass(frozen=True)
class _OwnPlan:
    epoch: str
    revision: str
    summary: bytes


@dataclass(frozen=True)
class _Kept:
    reading: Reading
    plan: _OwnPlan | None

    def size_bytes(self) -> int:
        return sum(map(len, self.reading.reports.values())) + _BYTES_PER_CELL * (len(self.reading.configs) + 1)


class Recent:
    """Nothing here is used until the store has shown that it still holds, so other workers may take turns too."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: LRUCache[str, _Kept] = LRUCache(_KEPT_BYTES, getsizeof=_Kept.size_bytes)

    async def read_network(self, network: str) -> Reading:
        kept = self._kept.get(network)
        return await read_network(self._store, network, kept.reading if kept else None)

    def own_plan(self, reading: Reading) -> bytes | None:
        """The summary of the latest plan, if this worker published it and every cell still has its place in it."""
        plan = kept.plan if (kept := self._kept.get(reading.network)) else None
        return plan.summary if plan and (plan.epoch, plan.revision) == (reading.plan_epoch, reading.revision) else None

    def keep(self, reading: Reading, epoch: str, published: Publication | None) -> None:
        before = self._kept.pop(reading.network, None)
        plan = _OwnPlan(epoch, reading.revision, published.summary) if published else before.plan if before else None
        if (kept := _Kept(reading, plan)).size_bytes() <= _KEPT_BYTES:
            self._kept[reading.network] = kept
