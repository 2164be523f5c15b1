"""Every solver and the baselines on one snapshot, each through the same checker."""

from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from densecell.documents.packed.inputs import Inputs
from densecell.solving import plugins
from densecell.solving.baselines import equal_power, equal_shares, wmmse
from densecell.solving.plan import Own, Solved, solved
from densecell.solving.problem import build_problem
from densecell_client.errors import DensecellError, InvalidInputError
from densecell_client.messages.requests import SolverName


class Figures(NamedTuple):
    sum_rate_bps: float
    cells_meeting_minimum: int
    percentile_5_bps: float  # of the cells that have users, uplink plus downlink
    power_w: float
    solve_s: float
    share_of_bound: float
    typical_speed_bps: float | None  # None where reports give no demand
    carried_bps: float | None


def _figures(result: Solved, bound_bps: float, has_demand: bool) -> Figures:
    found, plan = result.assessment, result.plan() if has_demand else None
    active_bps, sum_bps = found.rate_bps.sum(axis=0)[found.weight > 0], float(found.rate_bps.sum())
    return Figures(
        sum_bps,
        int(np.all(found.rate_bps >= found.minimum_bps, axis=0).sum()),
        float(np.percentile(active_bps, 5)) if len(active_bps) else 0.0,
        float(result.power_mw.sum()) / 1000,
        result.solve_s,
        sum_bps / bound_bps if bound_bps else 0.0,
        plan.typical_speed_bps if plan else None,
        plan.carried_bps if plan else None,
    )


def compare(inputs: Inputs) -> list[tuple[str, Figures | str]]:
    """Each method's figures, or the reason why it has no plan."""
    if not inputs.cells:
        raise InvalidInputError("the snapshot has no cells to compare the solvers on")
    plugins.check_installed(inputs.network.solver_plugin)
    problem = build_problem(inputs)

    def run(own: Own | None = None, **settings: str) -> Solved:
        network = inputs.network.model_copy(update={"solver_plugin": None} | settings)
        return solved(replace(inputs, network=network), problem, own=own)

    def row(name: str, own: Own | None = None, **settings: str) -> tuple[str, Figures | str]:
        try:
            return name, _figures(run(own, **settings), first.upper_bound_bps, first.carried_bps is not None)
        except Exception as error:  # one broken plugin must not cost the others their rows
            return name, str(error) if isinstance(error, DensecellError) else f"{type(error).__name__}: {error}"

    first = run(solver="wadpa").plan()  # this also loads the kernels that the baselines use
    return [
        *(row(name, (name, method)) for name, method in (("equal power", equal_power), ("WMMSE", wmmse))),
        *(row(name, solver=name, objective="sum_rate") for name in get_args(SolverName)),
        row("joint, proportional_fair", solver="joint", objective="proportional_fair"),
        *(row(name, solver_plugin=name) for name in plugins.installed()),
        row("equal shares", ("equal shares", equal_shares)),
    ]
