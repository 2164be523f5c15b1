"""What a solver process keeps of a network between turns, in which most reports stay as they were."""

from dataclasses import dataclass, replace

from cachetools import LRUCache

from densecell.documents.packed.inputs import Inputs
from densecell.documents.snapshots.findings import findings
from densecell.planning.problem import Floats, Problem
from densecell.solving.problem import Built, build
from densecell.store.reading import Reading
from densecell_client.messages.replies import Alert

_KEPT_BYTES = 128 << 20


@dataclass(frozen=True)
class LastPlan:
    inputs: Inputs
    power_mw: Floats | None  # [direction, cell, subchannel]; None if a cell has lost its place


@dataclass
class Memory:
    """It saves work and changes no result."""

    built: Built
    known_cells: set[bytes]
    alerts: list[Alert]
    planned: tuple[bytes, LastPlan] | None = None  # the last plan made here, by its summary

    def problem(self) -> Problem:
        return replace(self.built.problem)  # what the solvers derive from it goes when they are done

    def size_bytes(self) -> int:
        problem, cells = self.built.problem, self.built.inputs.cells
        arrays_bytes = problem.cross_gain.nbytes + 7 * problem.gain.nbytes
        return arrays_bytes + 2 * sum(len(cell.report) for cell in cells) + 1000 * (len(self.known_cells) + 1)


_memories: LRUCache[str, Memory] = LRUCache(_KEPT_BYTES, getsizeof=Memory.size_bytes)


def own_plan(network: str, summary: bytes) -> LastPlan | None:
    planned = memory.planned if (memory := _memories.get(network)) else None
    return planned[1] if planned and planned[0] == summary else None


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
