"""What the rounds of `joint` work on."""

from typing import NamedTuple

import numpy as np

from densecell.planning.kernels.tiles import tiles_of, zeros
from densecell.planning.problem import SHANNON, Flags, Floats, Problem, Singles

_ROUNDING_LOSS = 1e-3  # relative: more than float32 and the rounding of powers can take from a rate


class State(NamedTuple):
    """One climb. Rates are in nats: ln(1 + SINR) under the link model, but with no least SINR."""

    power_mw: Singles  # [direction] of tiles
    sent_mw: Singles  # a tile: both directions together
    noise_mw: Singles  # a tile: the floor plus interference from other cells
    price: Singles  # a tile: weighted nats that other cells lose per milliwatt
    nats: Singles  # [direction] of tiles
    exposure: Singles  # [direction] of tiles, if `capped`: the part of its weight that a link stakes on interference
    rate: Singles  # [direction, cell]
    minimum: Singles  # [direction, cell]
    goal: Singles  # [direction, cell]: a little over the minimum while it is being pursued, otherwise zero
    boost: Singles  # [direction, cell]: the factor on a link's weight that pulls it towards its goal
    max_boost: Singles  # [direction, cell]
    fair_weight: Singles  # [cell]: the weight before any boost
    users: Singles  # [cell]: relative to their mean
    half_duplex: Flags  # [cell]
    fair: bool  # maximise the sum of the logarithms of the cells' rates, each times its users
    capped: bool  # there is a highest useful SINR
    best_mw: Singles  # [direction] of tiles: the best powers so far
    best_score: Floats  # [2]: their minimums met, and their objective


def new_state(problem: Problem, fair: bool) -> State:
    shape = tiles_of(problem).gain.shape
    minimum = (problem.minimum_bps * ((1 + _ROUNDING_LOSS) / problem.bps_per_nat)).astype(np.float32)
    users, capped = (problem.weight / problem.weight.mean()).astype(np.float32), problem.link != SHANNON
    exposure = zeros((2, *shape) if capped else (2, 0, 0, 0))
    exposure[:] = 1
    return State(
        power_mw=zeros((2, *shape)),
        sent_mw=zeros(shape),
        noise_mw=zeros(shape),
        price=zeros(shape),
        nats=zeros((2, *shape)),
        exposure=exposure,
        rate=np.zeros_like(minimum),
        minimum=minimum,
        goal=np.zeros_like(minimum),
        boost=np.ones_like(minimum),
        max_boost=np.ones_like(minimum),
        fair_weight=np.ones(problem.cells, np.float32),
        users=users,
        half_duplex=problem.half_duplex,
        fair=fair,
        capped=capped,
        best_mw=zeros((2, *shape)),
        best_score=np.full(2, -np.inf),
    )
