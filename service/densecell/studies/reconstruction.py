"""A reconstruction of the paper's reference [17], of which the paper gives only the idea.

It allocates subchannels and power to links, and counts interference between cells as noise: a cell sees what it
suffers, but is not charged for what it causes. From equal powers within equal shares of the macro limit, each round

1. gives every subchannel to a user, by Algorithm 3, so that every user is served;
2. sets all powers for those users' own gains, under the budgets, the macro limit and the minimum rates, with the
   last round's interference as fixed noise. That is the `joint` solver on a network in which no cell hears another.

A link that is not worth any power keeps a trickle, as C1 and C7 of (6) ask. Switching it off would hand its user a
subchannel whose power was set for another.
"""

from dataclasses import replace

import numpy as np

from densecell.planning.limits import settle
from densecell.planning.paper.substitution import control_power
from densecell.planning.problem import Problem, link_cells
from densecell.planning.rates import Outcome
from densecell.planning.solve import solve
from densecell.studies.network import DrawnNetwork
from densecell_client.agent.statistics import cell_statistic

_ROUNDS = 2  # the sum rate has settled by then
_TRICKLE = 1e-4  # of the equal power


def _links_alone(network: DrawnNetwork, plan: Outcome) -> Problem:
    """The links that `plan` serves, with its interference frozen into the noise."""
    problem, nobody = network.problem, np.empty(0, np.int64)
    served = list(zip(network.users, [made.user for made in network.schedule(plan)], strict=True))
    return replace(
        problem,
        gain=np.array([cell_statistic(links.gain, user) for links, user in served]),
        self_gain=np.array([cell_statistic(links.self_interference, user) for links, user in served]),
        floor_mw=network.noise_mw(plan),
        links=link_cells(problem.cells, nobody, nobody)[0],
        cross_gain=np.empty((0, problem.subchannels)),
    )


def reconstruction(network: DrawnNetwork, rounds: int = _ROUNDS) -> Outcome:
    problem = network.problem
    equal_mw = control_power(problem, lambda sub: sub.ceiling_mw, held=problem.usable)
    plan = settle(problem, equal_mw)
    for _ in range(rounds):
        plan = settle(problem, solve(_links_alone(network, plan), "joint").power_mw + _TRICKLE * equal_mw)
    return plan
