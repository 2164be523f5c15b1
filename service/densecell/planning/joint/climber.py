"""The kernels of `joint` as steps that a search can take."""

from functools import cached_property

import numpy as np

from densecell.planning.joint.duplex import choose_directions
from densecell.planning.joint.rounds import climb
from densecell.planning.joint.state import new_state
from densecell.planning.kernels.lanes import WIDTH
from densecell.planning.kernels.tiles import tiles_of
from densecell.planning.kernels.waterfill import still_water
from densecell.planning.problem import DOWN, UP, Problem, Singles

_LEG = 5  # rounds between choices of direction and checks of progress
_BOLD_STEP = 1.3  # overshooting the water-filling converges about four times as fast as going halfway
_CAREFUL_STEP = 0.8  # while the weights move too
_FEW_DROPS = 0.005  # of all cells' subchannels; when more lose a direction, the prices are measured again
_PROGRESS = 3e-4  # a relative change in one leg that is worth another
_PROGRESS_IF_COSTLY = 1e-3  # where the gains outgrow the cache, or many links creep up to their highest SINR
_STARTS_PER_RESHUFFLE = 4  # a reshuffle is followed by a longer climb
_RESHUFFLED = 0.4  # of the subchannels
_SPARE_WORK = 150_000  # a network whose round costs more gets one start; under a third, more than two


class Climber:
    """Powers that improve round by round. `state.best_mw` holds the best that any round has seen."""

    def __init__(self, problem: Problem, fair: bool) -> None:
        self.problem, self.net = problem, tiles_of(problem)
        self.state, self.water = new_state(problem, fair), still_water(problem)
        self.random = np.random.default_rng(0)
        # A round's cost, in visits to one block of one link. The constant is Python's part.
        work = len(self.net.gain) * (len(problem.cross_gain) + 25 * problem.cells) + 1500
        self.spare_starts = min(max(_SPARE_WORK // work - 2, 0), 3 * problem.cells + 20)
        self.is_large = work > _SPARE_WORK
        is_costly = self.is_large or (self.state.capped and not self.spare_starts)
        self._progress = _PROGRESS_IF_COSTLY if is_costly else _PROGRESS
        self.spare_reshuffles = self.spare_starts // _STARTS_PER_RESHUFFLE

    @cached_property
    def even_mw(self) -> Singles:
        """Full reuse: budgets spread evenly, and cut to equal shares of the macro target."""
        budget_mw = self.problem.budget_mw.astype(np.float32)[:, None, :, None] / self.problem.subchannels
        share = np.maximum(budget_mw * self.net.macro_load * (2 * self.problem.cells), 1)
        return np.asarray(self.net.usable * budget_mw / share, np.float32)

    def start(self, power_mw: Singles, rounds: int, warm_up: int = 1) -> None:
        """Climb from other powers, which need not be within the limits. The weights stay as they are."""
        now_mw, half_duplex = self.state.power_mw, self.problem.half_duplex
        now_mw[:] = power_mw
        if half_duplex.any():
            now_mw[UP] *= ~half_duplex[:, None] | (now_mw[DOWN] == 0)
        climb(self.net, self.water, self.state, rounds, _BOLD_STEP, warm_up, False)

    def reshuffle(self) -> None:
        """Start from the best powers with some subchannels drawn anew: whoever holds one is hard to displace."""
        shape = self.state.sent_mw.shape
        anew = self.random.random((shape[0], 1, WIDTH)) < _RESHUFFLED
        self.start(np.where(anew, self.even_mw * self.random.random(shape) ** 4, self.state.best_mw), rounds=1)

    def leg(self, adapt: bool) -> bool:
        """Choose directions and climb on; with `adapt`, the weights follow the rates. True if little changed."""
        before = self._log_objective()
        stale = choose_directions(self.net, self.water, self.state) > _FEW_DROPS * self.problem.gain.size
        climb(self.net, self.water, self.state, _LEG, _CAREFUL_STEP if adapt else _BOLD_STEP, int(stale), adapt)
        return abs(self._log_objective() - before) <= self._progress

    def _log_objective(self) -> float:
        rates = self.state.rate.sum(axis=0, dtype=float) + 1e-20
        if self.state.fair:
            return float((self.state.users * np.log(rates + 1e-6 * rates.mean())).mean())
        return float(np.log(rates.sum()))
