"""Planning and scoring with no server. numba is loaded only when one of these runs, since most commands do without."""

import logging
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from densecell.documents.packed.inputs import Inputs
from densecell.documents.parsing import with_changes
from densecell.documents.snapshots.any_form import SnapshotLike, as_snapshot
from densecell.documents.snapshots.findings import findings
from densecell.planning.problem import DOWN, UP, Flags, Floats
from densecell.solving import plugins
from densecell.solving.own_solver import UserSolver, adapt, power_array
from densecell.solving.problem import build_problem, problem_indices
from densecell_client.errors import InvalidInputError
from densecell_client.messages import Plan
from densecell_client.messages.arrays import rate_text
from densecell_client.messages.requests import ObjectiveName, SolverName

_NAMED_CELLS = 5
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Score:
    """What some powers give, whether or not they keep the limits. Arrays are [cell], in the snapshot's order."""

    ids: list[str]
    sum_rate_bps: float
    downlink_bps: Floats
    uplink_bps: Floats
    meets_minimum: Flags
    violations: list[str]  # a sentence for each hard limit that is broken

    def __repr__(self) -> str:
        broken = f"{len(self.violations):,} violations, first {self.violations[0]}" if self.violations else None
        met = f"minimum rates met in {self.meets_minimum.sum():,} of {len(self.ids):,} cells"
        return f"Score({rate_text(self.sum_rate_bps)}, {met}, {broken or 'no violations'})"


def inputs_of(snapshot: SnapshotLike) -> Inputs:
    """With a warning for whatever the controller would raise an alert about in these reports."""
    inputs = Inputs.from_snapshot(as_snapshot(snapshot))
    for alert in findings(inputs):
        more = f" and {len(alert.cells) - _NAMED_CELLS:,} more" if len(alert.cells) > _NAMED_CELLS else ""
        _log.warning("%s%s: %s", ", ".join(alert.cells[:_NAMED_CELLS]), more, alert.detail)
    return inputs


def solver_settings(name: str) -> dict[str, str | None]:
    """The network's settings that make this solver run, be it built in or installed."""
    built_in = get_args(SolverName)
    if name in built_in:
        return {"solver": name, "solver_plugin": None}
    if name not in (installed := plugins.installed()):
        known = f"{', '.join(map(repr, built_in))} or an installed one ({', '.join(map(repr, installed)) or 'none is'})"
        raise InvalidInputError(f"must be {known}, not {name!a:.70}", "solver")
    return {"solver_plugin": name}


def solve(
    snapshot: SnapshotLike, *, solver: str | UserSolver | None = None, objective: ObjectiveName | None = None
) -> Plan:
    """The plan that the controller would publish for a snapshot.

    Args:
        snapshot: A `Snapshot`, the same as a dict, or the path of its JSON file.
        solver: In place of the snapshot's `solver` and `solver_plugin`: `wadpa`, `dual`, `joint`, the name of an
            installed plugin, or a function. That gets a `ProblemView` and returns the downlink's milliwatts as
            [cell, subchannel], or `{"downlink_mw": ..., "uplink_mw": ...}`. Powers that break a limit are refused.
        objective: In place of the snapshot's: `sum_rate` or `proportional_fair`.
    """
    changes = {} if solver is None or callable(solver) else solver_settings(solver)
    if objective is not None:
        changes["objective"] = objective
    inputs = inputs_of(snapshot)
    inputs = replace(inputs, network=with_changes(inputs.network, changes, "")) if changes else inputs
    from densecell.solving.plan import make_plan

    if not callable(solver):
        return make_plan(inputs)
    name = str(getattr(getattr(solver, "func", solver), "__name__", type(solver).__name__)).strip("<>")
    return make_plan(inputs, own=(name, adapt(name, solver, inputs)))


def evaluate(snapshot: SnapshotLike, downlink_mw: ArrayLike | None = None, uplink_mw: ArrayLike | None = None) -> Score:
    """Score any powers as a plan would be scored, and list the hard limits that they break.

    Args:
        snapshot: A `Snapshot`, the same as a dict, or the path of its JSON file.
        downlink_mw, uplink_mw: [cell, subchannel], in the snapshot's order of cells. One that is left out is off.
    """
    inputs = Inputs.from_snapshot(as_snapshot(snapshot))  # no warnings, since this is called in loops
    given = {"downlink_mw": downlink_mw, "uplink_mw": uplink_mw}
    power_mw = power_array(given, len(inputs.cells), inputs.network.subchannels)
    from densecell.planning.limits import round_as_given, violations
    from densecell.solving.assessment import assess_powers

    problem = build_problem(inputs)
    found = assess_powers(inputs, power_mw, problem)
    broken = found.violations
    if broken and (np.isfinite(power_mw) & (power_mw >= 0)).all():
        # A limit that is met exactly can be missed in the last digit. What `solve` would accept is no violation.
        sorted_mw = power_mw[:, np.argsort(problem_indices(inputs))]
        real = {fault[:2] for fault in violations(problem, round_as_given(problem, sorted_mw))}
        broken = [text for text, fault in zip(broken, violations(problem, sorted_mw), strict=True) if fault[:2] in real]
    rate_bps, ids = found.rate_bps, [cell.id for cell in inputs.cells]
    met = np.all(rate_bps >= found.minimum_bps, axis=0)
    return Score(ids, float(rate_bps.sum()), rate_bps[DOWN], rate_bps[UP], met, broken)
