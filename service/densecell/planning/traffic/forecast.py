"""What a plan means for users, whichever solver made it."""

from typing import NamedTuple

import numpy as np

from densecell.planning.problem import Flags, Floats, Indices, Problem
from densecell.planning.traffic.model import Model, sending_of

_COMFORTABLE = 0.8  # a cell that is busier than this has long queues, though it may carry everything


class Forecast(NamedTuple):
    """A typical speed is a geometric mean over users, in which one with next to nothing counts as slow, not as 0."""

    score: float  # the objective: a rise of 0.01 is worth 1% more speed for everyone
    typical_speed_bps: float
    carried_bps: float
    busy_share: Floats  # [direction, cell]
    speed_bps: Floats  # [direction, cell]: typical of the users that it will have; NaN if none
    own_users_bps: Floats  # [cell]: typical of the users that it has now, wherever they go; NaN if none
    satisfied: Flags  # [cell]: it carries all that its users want, with time to spare


def forecast(problem: Problem, power_mw: Floats, fair: bool) -> Forecast | None:
    """Once users have handed over. None if every queue is full."""
    if not (traffic := problem.demand):
        return None
    model, cells = Model(problem, traffic, fair), problem.cells
    score, slow_bps = model.settled(sending_of(power_mw)), model.slow_bps

    def typical_bps(log_speed: Floats, place: Indices, weight: Floats, places: int = cells) -> Floats:
        with np.errstate(invalid="ignore"):
            mean = np.bincount(place, log_speed * weight, places) / np.bincount(place, weight, places)
        speed_bps: Floats = np.maximum(np.exp(mean) - slow_bps, 0)
        return speed_bps

    busy_share, speed_bps = np.zeros((2, cells)), np.full((2, cells), np.nan)
    overall, carried_bps = np.zeros(len(traffic.users)), 0.0
    for direction, queues in model.queues.items():
        log_speed, weight = np.log(queues.speed + slow_bps), model.weight[direction]
        busy_share[direction] = queues.busy_share()
        speed_bps[direction] = typical_bps(log_speed, model.cell, traffic.users * (weight > 0))
        overall += weight * log_speed
        carried_bps += float(traffic.users @ queues.carried)
    home = traffic.cell[:, 0]
    return Forecast(
        score=score,
        typical_speed_bps=float(typical_bps(overall, 0 * home, traffic.users, 1)[0]),
        carried_bps=carried_bps,
        busy_share=busy_share * power_mw.any(axis=2),
        speed_bps=speed_bps,
        own_users_bps=typical_bps(overall, home, traffic.users),
        satisfied=(busy_share.max(axis=0) <= _COMFORTABLE) & power_mw.any(axis=(0, 2)),
    )
