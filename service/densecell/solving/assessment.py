"""How some powers fare under some inputs: their rates, and the limits that they break, in words."""

import math
from dataclasses import dataclass

import numpy as np

from densecell.documents.packed.inputs import Inputs
from densecell.planning.checker import Violation, violations
from densecell.planning.problem import Floats, Indices, Problem
from densecell.planning.rates import Outcome, evaluate
from densecell.planning.traffic.forecast import Forecast, forecast
from densecell.solving.problem import build_problem, linear, problem_indices
from densecell_client.messages import Plan


@dataclass(frozen=True)
class Assessment:
    """How a plan fares under some inputs. Cells are in the order of `inputs.cells`, and the uplink is direction 0."""

    violations: list[str]
    rate_bps: Floats  # [direction, cell]
    minimum_bps: Floats  # [direction, cell]: zero for a disabled cell
    interference_mw: Floats  # [cell, subchannel]: from other cells only
    weight: Floats  # [cell]: its users, as proportional fairness counts them; zero if it is idle or disabled
    forecast: Forecast | None  # where reports give demand; its cells are by id


def assess(inputs: Inputs, plan: Plan, problem: Problem | None = None) -> Assessment:
    """Hold a plan for the same cells and subchannels against these inputs. See `assess_powers`."""
    planned = {cell.id: cell for cell in plan.cells}
    power_mw = np.empty((2, len(inputs.cells), inputs.network.subchannels))
    for index, cell in enumerate(planned[cell.id] for cell in inputs.cells):
        power_mw[:, index] = cell.uplink_dbm, cell.downlink_dbm
    return assess_powers(inputs, linear(power_mw), problem)


def assess_powers(inputs: Inputs, power_mw: Floats, problem: Problem | None = None) -> Assessment:
    """Judge any powers [direction, cell, subchannel], in the order of `inputs.cells`, just as they are.

    The macro limit counts less its correction, and with no margin.
    """
    problem, order = problem or build_problem(inputs), problem_indices(inputs)
    power_mw = np.asarray(reordered(power_mw, np.argsort(order)), float, order="C")
    with np.errstate(all="ignore"):
        outcome = evaluate(problem, power_mw)
    return assessment_of(inputs, outcome, faults(inputs, problem, power_mw), order)


def reordered(values: Floats, order: Indices) -> Floats:
    """[..., cell, subchannel] with its cells taken in that order. It is the same array if that changes nothing."""
    return values if (order[1:] > order[:-1]).all() else values.take(order, axis=-2)


def assessment_of(inputs: Inputs, outcome: Outcome, sentences: list[str], order: Indices) -> Assessment:
    problem, is_usable = outcome.problem, np.isfinite(outcome.rate_bps).all()
    for_users = forecast(problem, outcome.power_mw, inputs.network.objective != "sum_rate") if is_usable else None
    rate_bps, minimum_bps = outcome.rate_bps[:, order], problem.minimum_bps[:, order]
    return Assessment(
        sentences, rate_bps, minimum_bps, reordered(outcome.interference_mw, order), problem.weight[order], for_users
    )


def faults(inputs: Inputs, problem: Problem, power_mw: Floats) -> list[str]:
    """A sentence for each limit that powers in the Problem's order break."""
    if not (found := violations(problem, power_mw)):
        return []
    ids = sorted(cell.id for cell in inputs.cells)
    correction_db = np.broadcast_to(inputs.macro_correction_db, problem.subchannels)
    return [
        _over_the_macro_limit(fault, correction_db[fault.place])
        if fault.rule == "macro_limit"
        else f"cell '{ids[fault.place]}' {_what_is_wrong(fault)}"
        for fault in found
    ]


def _over(fault: Violation) -> str:
    return f"{10 * math.log10(fault.excess):.3g} dB over"


def _over_the_macro_limit(fault: Violation, correction_db: float) -> str:
    corrected = f", less the correction of {correction_db:.3g} dB for the macro's reports" if correction_db else ""
    return f"subchannel {fault.place} is {_over(fault)} the macro limit{corrected}"


_COUNTED = {
    "power": "has a power that is negative or not finite",
    "disabled": "is disabled but sends on {:.0f} of its subchannels",
    "blocked": "sends on {:.0f} of its blocked subchannels, or of those outside its carrier",
    "half_duplex": "is half duplex but sends both ways on {:.0f} of its subchannels",
    "too_low": "has {:.0f} of its powers under its min_subchannel_dbm",
    "too_high": "has {:.0f} of its powers over its max_subchannel_dbm",
    "levels": "can send one downlink level but is under it on {:.0f} of its subchannels",
    "runs": "can send one block but has {:.0f}",
    "gaps": "sends a carrier but leaves out {:.0f} of its subchannels",
}


def _what_is_wrong(fault: Violation) -> str:
    if fault.rule in _COUNTED:
        return _COUNTED[fault.rule].format(fault.excess)
    if fault.rule == "uplink_budget" and math.isinf(fault.excess):
        return "has uplink power but no uplink budget"
    return f"is {_over(fault)} its {fault.rule.replace('_', ' ')}"
