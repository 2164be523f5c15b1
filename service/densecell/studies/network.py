"""One random network, and what any scheme's powers deliver on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densecell.documents.packed.inputs import Inputs
from densecell.planning.limits import violations
from densecell.planning.problem import Floats, Indices
from densecell.planning.rates import Outcome, evaluate
from densecell.solving.offline import solver_settings
from densecell.solving.plan import solved
from densecell.solving.problem import build_problem
from densecell_client.errors import DensecellError
from densecell_client.scheduling.scheduler import NOBODY, Allocation, schedule
from densecell_emulator.capacity import Transmissions, delivered_bps
from densecell_emulator.parameters import Parameters
from densecell_emulator.snapshots import snapshot
from densecell_emulator.world import UserChannels, World

_USEFUL_BPS = 100e3


@dataclass(frozen=True, slots=True)
class Delivery:
    sum_rate_bps: float
    power_mw: float  # sent by all cells and users
    served_fraction: float  # of the users, scheduled for a useful rate


def _users_served(cell: Allocation, subchannel_hz: float) -> int:
    on = cell.user != NOBODY
    rate_bps = np.bincount(cell.user[on], (cell.uplink_rate + cell.downlink_rate)[on]) * subchannel_hz
    return int(np.count_nonzero(rate_bps >= _USEFUL_BPS))


class DrawnNetwork:
    """The true channels, and the problem that the controller makes of the cells' reports. Both list cells by id."""

    def __init__(self, parameters: Parameters) -> None:
        self.world = World(parameters)
        self._inputs = Inputs.from_snapshot(snapshot(self.world))
        self.problem = build_problem(self._inputs)

    def solved_by(self, solver: str) -> Outcome:
        """By any solver's name, built in or installed, as the controller would run it."""
        network = self._inputs.network.model_copy(update=solver_settings(solver))
        return evaluate(self.problem, solved(replace(self._inputs, network=network), self.problem).power_mw)

    @cached_property
    def users(self) -> list[UserChannels]:
        return [self.world.users(cell) for cell in range(self.problem.cells)]

    @cached_property
    def _rounds_waited(self) -> Indices:
        """[cell, user]: a random queue, the same for every scheme.

        Without it a cell with fewer subchannels than users would serve only its best, which it cannot keep up.
        """
        model = self.world.parameters
        queues = np.tile(np.arange(model.users), (self.problem.cells, 1))
        return np.random.default_rng(model.seed).permuted(queues, axis=1)

    def noise_mw(self, plan: Outcome) -> Floats:
        """[cell, subchannel]: thermal noise, the macro, and the interference that a grant would announce."""
        return self.problem.floor_mw + plan.interference_mw

    def schedule(self, plan: Outcome) -> list[Allocation]:
        """Algorithm 3 in every cell."""
        cells = zip(self.users, self.noise_mw(plan), *plan.power_mw, self._rounds_waited, strict=True)
        return [
            schedule(links.gain, links.self_interference, noise_mw, up_mw, down_mw, rounds_waited=waited)
            for links, noise_mw, up_mw, down_mw, waited in cells
        ]

    def deliver(self, plan: Outcome) -> Delivery:
        """(1) to (5) after Algorithm 3, on the true channels and with interference from every cell."""
        cells, model = self.schedule(plan), self.world.parameters
        sent = Transmissions(
            np.array([cell.user for cell in cells]),
            np.array([cell.uplink_mw for cell in cells]),
            np.array([cell.downlink_mw for cell in cells]),
        )
        served = sum(_users_served(cell, model.subchannel_hz) for cell in cells)
        sum_rate_bps = float(delivered_bps(self.world, sent).sum())
        return Delivery(sum_rate_bps, float(sent.total_mw.sum()), served / (len(cells) * model.users))

    def vet(self, plan: Outcome) -> None:
        """Raise unless the checker that guards the service's plans passes this one."""
        if broken := violations(self.problem, plan.power_mw):
            raise DensecellError(f"a plan breaks a limit, {broken[0]}, on {self.world.parameters}")
