"""Problem (9) whole: keep the hard limits, meet as many cells' minimums as possible, then maximise the objective.

Pricing finds a local optimum, so the search climbs from several starts. Only the budgets tie subchannels together,
so it keeps the best result for each subchannel separately. Effort is counted in rounds, never in time, so that the
same problem always gives the same powers.
"""

from collections.abc import Callable, Iterator

import numpy as np

from densecell.planning.joint.climber import Climber
from densecell.planning.joint.locality import neighbors_together, renumbered
from densecell.planning.joint.minimums import pursue_minimums
from densecell.planning.joint.turns.search import plan_shapes, without_faint_links
from densecell.planning.kernels.lanes import WIDTH
from densecell.planning.kernels.tiles import tile, untile
from densecell.planning.limits import settle
from densecell.planning.paper import wadpa
from densecell.planning.paper.substitution import control_power
from densecell.planning.problem import SHANNON, Floats, Problem, Singles
from densecell.planning.rates import Outcome

_MAX_POLISH_LEGS = 12
_LINKS_IN_CACHE = 30_000
_KEPT, _OPENED = 0.5, 0.12  # the parts of the links that a reshuffle leaves on, and turns on


def solve(problem: Problem, fair: bool = False, meanwhile: Callable[[], None] | None = None) -> Outcome:
    """Never worse than `wadpa` by `score`."""
    baseline, start_mw = _baseline(problem)
    if meanwhile:
        meanwhile()
    if problem.shapes and len(problem.cross_gain) > _LINKS_IN_CACHE:
        order = neighbors_together(problem)
        best_mw = _search(renumbered(problem, order), fair, start_mw.take(order, axis=2)).take(
            np.argsort(order), axis=2
        )
    else:
        best_mw = _search(problem, fair, start_mw)
    found = settle(problem, untile(best_mw, problem.subchannels))
    return max(baseline, found, key=lambda outcome: score(outcome, problem.weight if fair else None))


def _baseline(problem: Problem) -> tuple[Outcome, Singles]:
    """`wadpa`'s plan, and its powers to start from: before they are cut to any shapes."""
    wadpa_mw = control_power(problem, wadpa.adjust_power)
    baseline = settle(problem, wadpa_mw)
    return baseline, tile(wadpa_mw if problem.shapes else baseline.power_mw)


def _search(problem: Problem, fair: bool, start_mw: Singles) -> Singles:
    climber = Climber(problem, fair)
    _explore(climber, start_mw)
    if not pursue_minimums(climber):
        _polish(climber)
        for _ in range(climber.spare_reshuffles if fair else 0):  # fair weights change with who holds what
            climber.reshuffle()
            _polish(climber)
        pursue_minimums(climber)  # polishing can leave a cell short
    # Pricing knows nothing of shapes, nor of the least SINR.
    if problem.shapes:
        return plan_shapes(climber)
    return climber.state.best_mw if problem.link == SHANNON else without_faint_links(climber)


def score(outcome: Outcome, weight: Floats | None = None) -> tuple[int, float]:
    """Minimums met; then the sum rate or, given weights, the weighted sum of the logarithms of the cells' rates."""
    value = outcome.sum_rate_bps if weight is None else (weight * np.log1p(outcome.rate_bps.sum(axis=0))).sum()
    return int(outcome.meets_minimum.sum()), float(value)


def _polish(climber: Climber) -> None:
    for _ in range(_MAX_POLISH_LEGS):
        if climber.leg(adapt=climber.state.fair):
            return


def _explore(climber: Climber, wadpa_mw: Singles) -> None:
    """Climb from each start, and join the best of each subchannel."""
    state = climber.state
    climber.start(wadpa_mw, rounds=2, warm_up=5)
    if state.fair:
        _polish(climber)  # finds the weights by which the other starts are judged
    else:
        climber.leg(adapt=False)
    if climber.is_large:  # over many cells a subchannel's luck averages out, and another start gains next to nothing
        return
    kept_mw, kept_nats = state.power_mw.copy(), state.nats.copy()
    for start_mw in _starts(climber, kept_mw):
        climber.start(start_mw, rounds=0)
        for _ in range(2):
            climber.leg(adapt=False)
        better = _gain(climber, state.power_mw - kept_mw, state.nats - kept_nats)[:, None] > 0
        np.copyto(kept_mw, state.power_mw, where=better)
        np.copyto(kept_nats, state.nats, where=better)
    climber.start(kept_mw, rounds=1)


def _gain(climber: Climber, more_mw: Singles, more_nats: Singles) -> Singles:
    """[block, lane]: what a change of each subchannel is worth, in weighted nats less their cost in budget."""
    water = climber.water
    cost = np.einsum("dm,dbml->bl", water.budget_multiplier * water.per_budget, more_mw)
    gain: Singles = np.einsum("dm,dbml->bl", water.weight, more_nats) - cost
    return gain


def _starts(climber: Climber, kept_mw: Singles) -> Iterator[Singles]:
    """Full reuse; then by turns the best so far reshuffled, one cell alone, and one cell drowning out the rest."""
    even_mw, (blocks, cells, _) = climber.even_mw, climber.net.gain.shape
    yield even_mw
    subchannel = np.arange(blocks * WIDTH).reshape(blocks, 1, WIDTH)
    for start in range(climber.spare_starts):
        turn, kind = divmod(start, 3)
        if kind == 0:
            draw = climber.random.random((blocks, cells, WIDTH), np.float32)
            yield kept_mw * (draw < _KEPT) + even_mw * (draw > 1 - _OPENED)
        else:
            chosen = (subchannel + turn) % cells == np.arange(cells)[:, None]
            yield even_mw * chosen * cells + kept_mw * (0.01 if kind == 2 else 0)
