"""When a published plan must go, and when a new one is worth the disruption."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from densecell.documents.packed import Inputs, report_rows_db, report_users
from densecell_client.messages import Network
from densecell_client.messages.fields import OWN_SPECTRA

# Solvers meet minimums with little to spare, so any noise puts some cells just under. That is no reason to replan.
_TOLERATED_SHORTFALL = 0.05
_ROUNDING_DB = 1e-9


def _some(ids: set[str]) -> str:
    first = sorted(ids)[:3]
    return ", ".join(first) + (f" and {len(ids) - len(first)} more" if len(ids) > len(first) else "")


def why_outdated(planned: Inputs, now: Inputs) -> str | None:
    """What makes a plan made from `planned` a plan for another network than `now`, if anything does."""
    if changed := [name for name, value in now.network if getattr(planned.network, name) != value]:
        return f"settings changed: {', '.join(changed)}"
    if np.any(np.subtract(now.macro_correction_db, planned.macro_correction_db)):
        return f"the macro's reports moved the correction, now up to {np.max(now.macro_correction_db):g} dB"
    before, after = ({cell.id: cell.config for cell in inputs.cells} for inputs in (planned, now))
    moves = {
        "cells joined": after.keys() - before.keys(),
        "cells stale or deleted": before.keys() - after.keys(),
    }
    if any(moves.values()):
        return "; ".join(f"{what}: {_some(ids)}" for what, ids in moves.items() if ids)
    if reconfigured := {cell for cell, config in after.items() if before[cell] != config}:
        return f"config changed: {_some(reconfigured)}"
    return None


def _report_within(before: bytes, after: bytes, subchannels: int, margin_db: float) -> bool:
    if before == after:
        return True
    if report_users(before)[0] != report_users(after)[0]:
        return False
    (old_neighbors, old_db), (new_neighbors, new_db) = (report_rows_db(one, subchannels) for one in (before, after))
    if old_neighbors != new_neighbors:
        if set(old_neighbors) != set(new_neighbors):
            return False
        row = {neighbor: OWN_SPECTRA + index for index, neighbor in enumerate(new_neighbors)}
        new_db = new_db[[*range(OWN_SPECTRA), *(row[neighbor] for neighbor in old_neighbors)]]
    reach_db = margin_db + _ROUNDING_DB
    return bool(((new_db <= old_db + reach_db) & (new_db >= old_db - reach_db)).all())


def within_margin(planned: Inputs, now: Inputs) -> bool:
    """Whether every reported value is within `macro_margin_db` of the one planned with. The cells are the same."""
    network = now.network
    return all(
        _report_within(before.report, after.report, network.subchannels, network.macro_margin_db)
        for before, after in zip(planned.cells, now.cells, strict=True)
    )


@dataclass(frozen=True)
class Verdict:
    publish: bool
    reason: str


def compare(
    network: Network, old_bps: NDArray[np.float64], new_bps: NDArray[np.float64], minimum_bps: NDArray[np.float64]
) -> Verdict:
    """Judge a new plan against a valid old one, in the solvers' order: minimums met, then the objective.

    Arrays are [direction, cell], all under the present reports.
    """

    def met(rate_bps: NDArray[np.float64], share: float = 1.0) -> int:
        return int((rate_bps >= minimum_bps * share).all(axis=0).sum())

    needed = 1 + network.min_improvement
    if met(new_bps) > met(old_bps, 1 - _TOLERATED_SHORTFALL) * needed:
        return Verdict(True, f"{met(new_bps)} cells meet their minimum instead of {met(old_bps)}")
    if met(new_bps) * needed < met(old_bps):
        return Verdict(False, f"a new plan would meet the minimum of {met(new_bps)} cells instead of {met(old_bps)}")

    # One is added to each rate so that a cell, or a network, with none has a finite score.
    if network.solver == "joint" and network.objective == "proportional_fair":
        measure = "geometric mean rate"
        ratio = float(np.exp(np.mean(np.log1p(new_bps.sum(axis=0)) - np.log1p(old_bps.sum(axis=0)))))
    else:
        measure, ratio = "sum rate", float((1 + new_bps.sum()) / (1 + old_bps.sum()))
    if ratio > needed:
        return Verdict(True, f"the {measure} is {ratio - 1:.2%} higher")
    return Verdict(
        False,
        f"a new plan would change the {measure} by {ratio - 1:+.2%}, and min_improvement is "
        f"{network.min_improvement:.2%}",
    )
