"""What a study is: independent trials, and a way to sum up what they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from densecell.planning.problem import Floats
from densecell.studies.samples import Samples
from densecell_emulator.parameters import Parameters, preset_parameters

_QUICK_DRAWS, _QUICK_CELL_DIVISOR = 2, 25


class Trial(NamedTuple):
    """`measure(parameters)`, which depends on nothing else, so it may run in any process and need run only once."""

    measure: Callable[[Parameters], Floats]
    parameters: Parameters


@dataclass(frozen=True)
class Design:
    trials: list[Trial]
    analyse: Callable[[Floats], list[Samples]]  # takes [trial, what a trial returns]


@dataclass(frozen=True)
class Options:
    preset: str
    seed: int
    quick: bool
    solver: str | None = None  # one more scheme for Figs. 5 to 10

    def __post_init__(self) -> None:
        preset_parameters(self.preset, seed=self.seed)  # refuses a bad one of either

    def draws(self, count: int, **changes: Any) -> list[Parameters]:
        """The preset with `changes`, once for each draw. A draw's seed depends only on its number and on `seed`."""
        count = _QUICK_DRAWS if self.quick else count
        seeds = np.random.default_rng(self.seed).integers(2**63, size=count).tolist()
        return [preset_parameters(self.preset, seed=seed, **changes) for seed in seeds]

    def sweep(self, values: Sequence[int]) -> Sequence[int]:
        """A quick run keeps the ends and the middle."""
        return (values[0], values[len(values) // 2], values[-1]) if self.quick and len(values) > 3 else values

    def cells(self, counts: Sequence[int]) -> Sequence[int]:
        return [count // _QUICK_CELL_DIVISOR for count in self.sweep(counts)] if self.quick else counts
