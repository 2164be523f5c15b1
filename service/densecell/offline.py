"""Planning with no server."""

from densecell.translate.documents import with_changes
from densecell.translate.inputs import Inputs
from densecell_client.messages import Plan, Snapshot
from densecell_client.messages.requests import SolverName


def solve(snapshot: Snapshot, *, solver: SolverName | None = None) -> Plan:
    """The plan that the controller would publish for the snapshot, with its own solver unless one is given."""
    from densecell.translate.plan import make_plan  # loads numba, which most commands do without

    inputs = Inputs.from_snapshot(snapshot)
    if solver is not None:
        inputs = Inputs(with_changes(inputs.network, {"solver": solver}, ""), inputs.cells)
    return make_plan(inputs)
