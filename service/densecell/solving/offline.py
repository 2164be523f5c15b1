"""Planning with no server."""

from dataclasses import replace

from densecell.documents.packed import Inputs
from densecell.documents.parsing import with_changes
from densecell_client.messages import Plan, Snapshot
from densecell_client.messages.requests import SolverName


def solve(snapshot: Snapshot, *, solver: SolverName | None = None) -> Plan:
    """The plan that the controller would publish for the snapshot, with its own solver unless one is given."""
    from densecell.solving.plan import make_plan  # loads numba, which most commands do without

    inputs = Inputs.from_snapshot(snapshot)
    if solver is not None:
        inputs = replace(inputs, network=with_changes(inputs.network, {"solver": solver}, ""))
    return make_plan(inputs)
