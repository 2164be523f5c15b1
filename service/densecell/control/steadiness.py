"""When a published plan must go, and when a new one is worth the disruption."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from densecell.documents.packed.inputs import Inputs
from densecell.documents.packed.report import BACKGROUND_ROW, report_facts, report_rows_db, report_users
from densecell_client.messages import Network
from densecell_client.messages.fields import MIN_GAIN_DB, OWN_SPECTRA

_Floats = NDArray[np.float64]

# Solvers meet minimums with little to spare, so any noise puts some cells just under. That is no reason to replan.
_TOLERATED_SHORTFALL = 0.05
_ROUNDING_DB = 1e-9
# A solver can move single cells a long way for noise alone. So one cell's gain counts only after a real change:
# if some report has moved by this many dB, a rise by this factor is enough.
_REAL_CHANGES = ((6.0, 1.25), (3.0, 2.0))
_OF_USERS = "users", "downlink_demand_bps", "uplink_demand_bps", "user_groups"
_NEGLIGIBLE_SHARE = 1e-3  # of the mean cell's rate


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
    if reconfigured := {
        cell for cell, config in after.items() if before[cell] is not config and before[cell] != config
    }:
        return f"config changed: {_some(reconfigured)}"
    return None


def _report_within(before: bytes, after: bytes, subchannels: int, margin_db: float) -> bool:
    if before == after:
        return True
    if any(report_facts(before).get(name) != report_facts(after).get(name) for name in _OF_USERS):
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
    gain: float | None = None  # the logarithm of the objective's factor, unless minimums decided


def by_minimums(network: Network, old_bps: _Floats, new_bps: _Floats, minimum_bps: _Floats) -> Verdict | None:
    """None if both plans meet about as many."""

    def met(rate_bps: _Floats, share: float = 1.0) -> int:
        return int((rate_bps >= minimum_bps * share).all(axis=0).sum())

    needed = 1 + network.min_improvement
    if met(new_bps) > met(old_bps, 1 - _TOLERATED_SHORTFALL) * needed:
        return Verdict(True, f"{met(new_bps)} cells meet their minimum instead of {met(old_bps)}")
    if met(new_bps) * needed < met(old_bps):
        return Verdict(False, f"a new plan would meet the minimum of {met(new_bps)} cells instead of {met(old_bps)}")
    return None


def by_gain(measure: str, gain: float, needed: float, why: str) -> Verdict:
    """`needed` is a fraction, and `why` says where it comes from."""
    if (rise := math.expm1(gain)) > needed:
        return Verdict(True, f"the {measure} is {rise:.2%} higher", gain)
    return Verdict(False, f"a new plan would change the {measure} by {rise:+.2%}, and {why} {needed:.2%}", gain)


def compare(network: Network, old_bps: _Floats, new_bps: _Floats, minimum_bps: _Floats, weight: _Floats) -> Verdict:
    """Judge a new plan against a valid old one, in the solvers' order: minimums met, then the objective.

    Arrays are [direction, cell], all under the present reports. `weight` is each cell's, for fairness.
    """
    if verdict := by_minimums(network, old_bps, new_bps, minimum_bps):
        return verdict
    # One is added to each rate so that a cell, or a network, with none has a finite score.
    if network.solver == "joint" and network.objective == "proportional_fair" and weight.any():
        measure = "geometric mean rate"
        ratio = float(np.exp(np.average(np.log1p(new_bps.sum(axis=0)) - np.log1p(old_bps.sum(axis=0)), weights=weight)))
    else:
        measure, ratio = "sum rate", float((1 + new_bps.sum()) / (1 + old_bps.sum()))
    return by_gain(measure, math.log(ratio), network.min_improvement, "min_improvement is")


def _situation_db(report: bytes, network: Network) -> _Floats:
    """[row, subchannel]: a cell's own three gains, what it hears in silence, and its neighbours' gains in sum."""
    rows_db = report_rows_db(report, network.subchannels)[1]
    noise_dbm = network.noise_dbm_per_hz + 10 * math.log10(network.bandwidth_hz / network.subchannels)
    floor_dbm = np.maximum(rows_db[BACKGROUND_ROW], noise_dbm)
    coupling_db = 10 * np.log10((10 ** (rows_db[OWN_SPECTRA:] / 10)).sum(axis=0) + 10 ** (MIN_GAIN_DB / 10))
    return np.vstack((rows_db[:BACKGROUND_ROW], floor_dbm, coupling_db))


def move_db(before: bytes, after: bytes, network: Network) -> float:
    if before == after:
        return 0.0
    moved_db = np.abs(_situation_db(before, network) - _situation_db(after, network)).mean(axis=1).max()
    old_users, new_users = (1 if users is None else users for users, _ in map(report_users, (before, after)))
    if (old_users == 0) != (new_users == 0):
        return math.inf
    weighs = network.objective == "proportional_fair" and old_users
    return max(float(moved_db), abs(10 * math.log10(new_users / old_users)) if weighs else 0.0)


def for_one_cell(planned: Inputs, now: Inputs, old_bps: _Floats, new_bps: _Floats) -> Verdict | None:
    """A reason to publish that the network's total hides: in a large one, a whole cell is under min_improvement."""
    network, old, new = now.network, old_bps.sum(axis=0), new_bps.sum(axis=0)
    if not new.any():
        return None
    factor = new / (old + _NEGLIGIBLE_SHARE * new.mean())
    best = int(factor.argmax())
    needed_db = [db for db, least in _REAL_CHANGES if factor[best] >= max(least, 1 + network.min_improvement)]
    reports = zip(planned.cells, now.cells, strict=True)
    if not needed_db or all(move_db(was.report, cell.report, network) < min(needed_db) for was, cell in reports):
        return None
    return Verdict(
        True, f"cell '{now.cells[best].id}' gets {new[best] / 1e6:,.1f} Mbit/s instead of {old[best] / 1e6:,.1f}"
    )
