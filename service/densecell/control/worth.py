"""Whether a new plan is worth publishing when users move, or their demand does.

A plan for traffic foresees its own handovers, so it needs only to beat the noise in the demand. Any other plan does
not: its levels move users, the next reports show that, and a third plan promises a gain that it will undo in turn. So
each plan that follows a move adds its promise to the network's *unrest*, and the next must promise more than that.
"""

import math

import numpy as np

from densecell.control import steadiness
from densecell.control.steadiness import Verdict
from densecell.documents.packed.inputs import Inputs
from densecell.documents.packed.report import DEMAND_FIELDS, report_facts, report_users
from densecell.planning.problem import Floats
from densecell.planning.traffic.forecast import Forecast
from densecell.solving.assessment import Assessment

# How much a new plan can seem to gain when only the readings of demand have changed. Traffic carried is the noisier.
_NOISE = {"proportional_fair": 0.02, "sum_rate": 0.06}
_REAL_CHANGE_DB, _REAL_RISE = 5.0, 1.5  # in one cell's report, and in its users' speed
_QUIET_SHARE = 0.5  # of the mean cell's demand: changes in less than this are noise
_LEAST_PROMISE = 0.02
_UPLINK_PROMISE = 1.0  # an idle always_on cell has no uplink, and users who have found it should not wait long for one


def plans_for_traffic(inputs: Inputs) -> bool:
    """Whether it does so where reports give demand."""
    return inputs.network.solver == "joint" and inputs.network.solver_plugin is None


def _demands_bps(inputs: Inputs) -> Floats:
    """[direction, cell]"""
    facts = [report_facts(cell.report) for cell in inputs.cells]
    return np.array([[each.get(name, math.inf) for each in facts] for name in DEMAND_FIELDS])


def _for_one_cell(planned: Inputs, now: Inputs, old: Forecast, new: Forecast) -> Verdict | None:
    """A reason to publish that the mean over a large network hides. The cell's own report must have changed."""
    rise = np.nan_to_num(new.own_users_bps / (old.own_users_bps + 0.01 * new.typical_speed_bps + 1))
    if new.score < old.score - _NOISE[now.network.objective] or rise.max() < (
        least := max(_REAL_RISE, 1 + now.network.min_improvement)
    ):
        return None
    before_bps, after_bps = (np.minimum(_demands_bps(inputs), 1e18) for inputs in (planned, now))
    quiet_bps = _QUIET_SHARE * new.carried_bps / len(now.cells) + 1
    grown_db = 10 * np.log10((after_bps + quiet_bps) / (before_bps + quiet_bps)).max(axis=0)
    for cell in np.flatnonzero(rise >= least).tolist():
        moved_db = steadiness.move_db(planned.cells[cell].report, now.cells[cell].report, now.network)
        if max(moved_db, grown_db[cell]) >= _REAL_CHANGE_DB:
            speeds = f"{new.own_users_bps[cell] / 1e6:,.1f} Mbit/s instead of {old.own_users_bps[cell] / 1e6:,.1f}"
            return Verdict(True, f"the users of cell '{now.cells[cell].id}' get {speeds}")
    return None


def _for_traffic(planned: Inputs, now: Inputs, old: Forecast, new: Forecast) -> Verdict:
    needed, why = now.network.min_improvement + _NOISE[now.network.objective], "with the noise in demand it must gain"
    verdict = steadiness.by_gain("score for users' speed and traffic", new.score - old.score, needed, why)
    return verdict if verdict.publish else _for_one_cell(planned, now, old, new) or verdict


def weigh(
    planned: Inputs, now: Inputs, power_mw: Floats, old: Assessment, new: Assessment, unrest: float
) -> tuple[Verdict, float | None]:
    """Judge a new plan against the valid `power_mw` in force. Also gives the unrest after it, if that changes."""
    network = now.network
    if plans_for_traffic(now) and old.forecast and new.forecast:
        verdict = steadiness.by_minimums(network, old.rate_bps, new.rate_bps, new.minimum_bps)
        return verdict or _for_traffic(planned, now, old.forecast, new.forecast), None
    verdict = steadiness.compare(network, old.rate_bps, new.rate_bps, new.minimum_bps, new.weight)
    gain = max(verdict.gain or 0, _LEAST_PROMISE)
    if not verdict.publish:
        verdict = steadiness.for_one_cell(planned, now, old.rate_bps, new.rate_bps) or verdict
    if not verdict.publish:
        return verdict, None
    before, after = (np.array([report_users(cell.report)[0] for cell in each.cells], float) for each in (planned, now))
    have_moved = (after > before).any() and (after < before).any()
    opens = (before == 0) & (after > 0) & ~power_mw.any(axis=2) & (new.rate_bps > 0)  # [direction, cell]
    if not have_moved or (opens & ~power_mw.any(axis=(0, 2))).any():
        return verdict, None
    gain = max(gain, _UPLINK_PROMISE * opens.any())
    if gain <= unrest:
        needed = f"{math.expm1(unrest):.0%}"
        return Verdict(False, f"users have moved after recent plans, so a new one must gain {needed} for now"), None
    return verdict, unrest + gain
