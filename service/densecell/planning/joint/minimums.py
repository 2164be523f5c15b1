"""Meeting as many cells' minimum rates as possible: boost the links that are short, and give up the hopeless."""

import math

import numpy as np

from densecell.planning.joint.climber import Climber
from densecell.planning.problem import Flags, Indices, Problem

_MAX_LEGS = 50
_FIRST_EXCESS, _LAST_EXCESS = 0.02, 0.003  # goals over minimums: links waver, yet all must be above in the same round
_EXCESS_FALL = 0.6  # after each leg that ends with nobody short
_GIVE_UP = 0.15  # of the cells that are short at their highest boost, the worst-off part that a leg drops

# Boost times minimum is roughly what a link's demand costs the others. A cheap one may be boosted further.
_USUAL_MAX_BOOST, _HIGHEST_BOOST = 60.0, 1e4
_HIGHEST_BOOST_IF_LARGE = 200.0  # there, every round spent on one stubborn cell is a round for thousands
_AFFORDABLE = 0.1  # of the sum rate

_READMITTED = 0.2  # of the cells left short, in every second attempt


def pursue_minimums(climber: Climber) -> bool:
    """Climb on with the minimums as goals. Does nothing, and returns False, if none that is in reach is short."""
    state = climber.state
    short = np.asarray((state.rate < state.minimum).any(axis=0))
    wanted = ~short
    wanted[short] = _reachable_alone(climber.problem, short)
    if not (short & wanted).any():
        return False
    affordable = _AFFORDABLE * state.rate.sum(dtype=float) / (state.minimum.astype(float) + 1e-30)
    highest = _HIGHEST_BOOST_IF_LARGE if climber.is_large else _HIGHEST_BOOST
    state.max_boost[:] = np.clip(affordable, _USUAL_MAX_BOOST, highest)
    _attempt(climber, wanted.copy())
    for attempt in range(climber.spare_reshuffles):
        _attempt_again(climber, wanted, all_at_once=attempt % 2 == 1)
    return True


def _attempt(climber: Climber, pursued: Flags) -> None:
    state, excess, calm_legs = climber.state, _FIRST_EXCESS, 0
    for _ in range(_MAX_LEGS):
        owed = state.minimum * pursued
        state.goal[:] = owed * (1 + excess)
        calm = climber.leg(adapt=True)
        short = state.rate < owed
        if not short.any():
            excess = max(excess * _EXCESS_FALL, _LAST_EXCESS)
            calm_legs = calm_legs + 1 if calm else 0
            if calm_legs > (climber.spare_starts > 0):
                return
        stuck = np.flatnonzero((short & (state.boost >= state.max_boost)).any(axis=0))
        if stuck.size:
            shortfall = (1 - state.rate[:, stuck] / np.maximum(owed[:, stuck], state.rate[:, stuck] + 1e-30)).max(
                axis=0
            )
            pursued[stuck[np.argsort(-shortfall, kind="stable")[: math.ceil(_GIVE_UP * stuck.size)]]] = False


def _attempt_again(climber: Climber, wanted: Flags, all_at_once: bool) -> None:
    """Pursue every cell again, or those that the best plan serves and a few more, whatever they cost."""
    state, random = climber.state, climber.random
    climber.start(state.best_mw, rounds=0)
    pursued = wanted.copy()
    if all_at_once:
        state.max_boost[:] = _USUAL_MAX_BOOST
    else:
        state.max_boost[:] = _HIGHEST_BOOST
        short = random.permutation(np.flatnonzero(wanted & (state.rate < state.minimum).any(axis=0)))
        pursued[short[math.ceil(_READMITTED * short.size) :]] = False
    state.boost[:], climber.water.weight[:] = 1, state.fair_weight
    climber.reshuffle()
    _attempt(climber, pursued)


def _reachable_alone(problem: Problem, cells: Flags) -> Flags:
    """For the given cells: false if it would be short even alone, with its whole budget on each of its subchannels."""
    indices = np.flatnonzero(cells)
    runs = [_can_reach(problem, indices[run]) for run in problem.chunks() if run.start < len(indices)]
    return np.concatenate([np.zeros(0, bool), *runs])


def _can_reach(problem: Problem, cells: Indices) -> Flags:
    budget_mw = problem.budget_mw[:, cells, None]
    power_mw = budget_mw / np.maximum(budget_mw * problem.macro_load[cells], 1) * problem.usable[cells]
    nats = problem.link.nats(power_mw * (problem.gain[cells] / problem.floor_mw[cells])).sum(axis=2)
    reachable: Flags = (nats * problem.bps_per_nat >= problem.minimum_bps[:, cells]).all(axis=0)
    return reachable
