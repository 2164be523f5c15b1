"""How the users of a cell share its time in one direction: equally, among those who wait.

A user that needs a share `load = demand / rate` of the time waits for a share `a = min(1, load * rivals)` of it, where
`rivals` is 1 plus the other users' `a`. Its speed is `rate / rivals`. With many light users that is the speed of a
processor-sharing queue, `rate * (1 - the cell's load)`, and with full queues it is an equal share.
"""

import numpy as np

from densecell.planning.problem import Floats, Indices

_MOST_LOAD = 1e6  # stands for a queue that never empties
_NEWTON_STEPS = 3
_LEAST_SLACK = 0.03  # bounds the slopes of a cell that is just about full


class Queues:
    """Arrays are [pair], for each group with each cell that may serve it, unless they are [cell]."""

    def __init__(self, cell: Indices, chance: Floats, users: Floats, demand: Floats, rate: Floats, crowd: Floats):
        """`demand` is one user's, and `chance` that it is at this cell. `crowd` [cell] is a guess at `self.crowd`."""
        self._cell, self._chance, self._users, self._rate, self._cells = cell, chance, users, rate, len(crowd)
        self._present = present = users * chance
        self._load = load = np.minimum(demand / rate, _MOST_LOAD)
        self._eager = eager = load / (1 + chance * load)  # a = eager * crowd, which leaves a user out of its own rivals
        everyone = 1 + self._by_cell(present)
        for _ in range(_NEWTON_STEPS):  # on a concave function, so every step after the first is from above
            full = eager * crowd[cell] >= 1
            waiting, slack = 1 + self._by_cell(present * full), 1 - self._by_cell(present * eager * ~full)
            crowd = waiting / np.maximum(slack, waiting / everyone)
        self.crowd, self._slack = crowd, np.maximum(slack, _LEAST_SLACK)  # [cell]: 1 plus the users who wait
        self._waits = np.minimum(eager * crowd[cell], 1)
        self._rivals = np.maximum(crowd[cell] - chance * self._waits, 1)
        self.speed = rate / self._rivals
        self.carried = self._waits * self.speed
        self.busy = np.minimum(self._by_cell(present * self._waits / self._rivals), 1)  # [cell]

    def _by_cell(self, values: Floats) -> Floats:
        return np.bincount(self._cell, values, self._cells).astype(float, copy=False)

    def busy_share(self) -> Floats:
        """[cell]: exact, where `busy` is smooth."""
        return np.minimum(self._by_cell(self._present * self._load), 1)

    def slopes(self, by_speed: Floats, by_carried: Floats, by_busy: Floats) -> tuple[Floats, Floats]:
        """The objective's slopes by `rate` and by `chance`, from those by the results."""
        cell, chance, waits, rivals, eager = self._cell, self._chance, self._waits, self._rivals, self._eager
        by_time = (by_busy * (self.busy < 1))[cell] / rivals
        by_speed = by_speed + by_carried * waits
        by_rivals = -(by_speed * self.speed + by_time * self._present * waits) / rivals
        by_waits = by_carried * self.speed + by_time * self._present - by_rivals * chance
        empties = waits < 1
        by_crowd = (self._by_cell(by_rivals + by_waits * eager * empties) / self._slack)[cell]
        by_eager = (by_waits + by_crowd * self._present) * self.crowd[cell] * empties
        by_rate = by_speed / rivals - by_eager * eager / (1 + chance * self._load) / self._rate
        return by_rate, ((by_time + by_crowd) * self._users - by_rivals) * waits - by_eager * eager**2
