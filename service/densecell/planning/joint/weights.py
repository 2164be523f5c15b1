"""How much each link's rate counts: more if it is short of its minimum, or, for fairness, if its cell has little."""

import math

from densecell.planning.joint.state import State
from densecell.planning.kernels.compiled import inlined
from densecell.planning.kernels.waterfill import Water
from densecell.planning.problem import DOWN, UP

_BOOST_GAIN = 0.7  # per round and per unit of relative shortfall; at 2, weights and rates swing against each other
_FASTEST_RISE, _FASTEST_FALL = 0.2, 0.1
_HASTE_IF_CAPPED = 2.0  # a rate follows its weight less then, since some of its subchannels can carry no more
_LARGEST_SURPLUS = 0.3
_PULL = 0.8  # an immediate part of the boost; without it a link can be driven off before its boost has grown
_POOREST = 1e-3  # of the mean rate; bounds the fair weight of a silent cell


@inlined
def _boosted(state: State, direction: int, cell: int) -> float:
    """Proportional and integral control of one link's shortfall."""
    goal = state.goal[direction, cell]
    if goal == 0:
        return 1.0
    shortfall = max(1 - state.rate[direction, cell] / goal, -_LARGEST_SURPLUS)
    haste = _HASTE_IF_CAPPED if state.capped and shortfall > 0 else 1.0
    change = haste * min(max(_BOOST_GAIN * shortfall, -_FASTEST_FALL), _FASTEST_RISE)
    boost = min(max(state.boost[direction, cell] * (1 + change), 1.0), state.max_boost[direction, cell])
    state.boost[direction, cell] = boost
    return float(max(boost * (1 + _PULL * shortfall), 1.0))


@inlined
def reweigh(water: Water, state: State) -> None:
    cells = state.rate.shape[1]
    mean = 1e-20
    for cell in range(cells):
        mean += (state.rate[UP, cell] + state.rate[DOWN, cell]) / cells
    for cell in range(cells):
        if state.fair:  # the slope of log(rate) is 1 / rate; go a quarter of the way there
            users = state.users[cell]
            wanted = users * mean / (state.rate[UP, cell] + state.rate[DOWN, cell] + _POOREST * mean * users)
            state.fair_weight[cell] *= math.sqrt(math.sqrt(min(wanted / state.fair_weight[cell], 4.0)))
        for direction in range(2):
            water.weight[direction, cell] = state.fair_weight[cell] * _boosted(state, direction, cell)
