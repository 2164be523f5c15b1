"""What a solver process keeps of a network between turns, in which most reports stay as they were."""

from dataclasses import dataclass, replace

from cachetools import LRUCache

from densecell.documents.findings import findings
from densecell.documents.packed import Inputs
from densecell.planning.problem import Problem
from densecell.solving.problem import Built, build
from densecell.store.reading import Reading
from densecell_client.messages.replies import Alert

_KEPT_BYTES = 128 << 20


@dataclass
class Memory:
    """It saves work and changes no result."""

    built: Built
    known_cells: set[bytes]
    alerts: list[Alert]
    planned: tuple[bytes, Inputs] | None = None  # the inputs of the last plan made here, packed and not

    def problem(self) -> Problem:
        return replace(self.built.problem)  # what the solvers derive from it goes when they are done

    def planned_inputs(self, packed: bytes) -> Inputs:
        return self.planned[1] if self.planned and self.planned[0] == packed else Inputs.from_bytes(packed)

    def size_bytes(self) -> int:
        problem, reports_bytes = self.built.problem, sum(len(cell.report) for cell in self.built.inputs.cells)
        return problem.cross_gain.nbytes + 5 * problem.gain.nbytes + 3 * reports_bytes + 1000 * len(self.known_cells)


_memories: LRUCache[str, Memory] = LRUCache(_KEPT_BYTES, getsizeof=Memory.size_bytes)


def brought_up_to(reading: Reading) -> Memory:
    last, inputs, known_cells = _memories.pop(reading.network, None), reading.inputs(), set(reading.configs)
    built, looked_at = build(inputs, last.built if last else None), inputs
    if last and built.changed is not None and known_cells == last.known_cells:
        ids = built.changed.union(*(alert.cells for alert in last.alerts))
        looked_at = replace(inputs, cells=[cell for cell in inputs.cells if cell.id in ids])
    alerts = findings(looked_at, [cell.decode() for cell in known_cells])
    memory = Memory(built, known_cells, alerts, last.planned if last else None)
    if memory.size_bytes() <= _KEPT_BYTES:
        _memories[reading.network] = memory
    return memory
