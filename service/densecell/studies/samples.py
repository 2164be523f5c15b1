"""Monte Carlo samples on a grid of settings, their comparisons draw by draw, and their confidence intervals."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from densecell.planning.problem import Floats

Setting: TypeAlias = int | float | str
Axes: TypeAlias = Mapping[str, Sequence[Setting]]
Row: TypeAlias = dict[str, Setting]

_CONFIDENCE = 0.95


@functools.cache
def _student_t(degrees: int) -> float:
    """The two-sided critical value. With t = √degrees · tan θ, the density of θ is cos θ to the power degrees - 1."""
    edges = np.linspace(0, np.pi / 2, 100_001)
    mass = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(np.interp(_CONFIDENCE * mass[-1], mass, edges[1:]))


def _summary(draws: Floats) -> Row:
    mean = float(draws.mean())
    row: Row = {"mean": mean, "min": float(draws.min()), "max": float(draws.max()), "draws": len(draws)}
    if len(draws) > 1:
        margin = _student_t(len(draws) - 1) * float(draws.std(ddof=1)) / math.sqrt(len(draws))
        row |= {"ci_low": mean - margin, "ci_high": mean + margin}
    return row


def points(axes: Axes) -> list[Row]:
    """Every combination of settings, the last axis changing fastest."""
    return [dict(zip(axes, settings, strict=True)) for settings in itertools.product(*axes.values())]


@dataclass(frozen=True, eq=False)
class Samples:
    """One quantity. A draw has the same seed at every point, so comparing draw by draw cancels most of the chance."""

    quantity: str
    axes: Axes
    values: Floats  # [each of the axes, draw]; NaN where a draw has nothing to say
    comparisons: tuple[str, ...] = ()

    def _take(self, axis: str, places: Sequence[int]) -> Floats:
        return self.values.take(places, list(self.axes).index(axis))

    def _compared(self, axis: str, places: Sequence[int], values: Floats, comparison: str) -> "Samples":
        axes = {**self.axes, axis: [self.axes[axis][place] for place in places]}
        return Samples(self.quantity, axes, values, (*self.comparisons, comparison))

    def _others(self, axis: str, reference: Setting) -> tuple[list[int], Floats]:
        base = self.axes[axis].index(reference)
        return [place for place in range(len(self.axes[axis])) if place != base], self._take(axis, [base])

    def percent_over(self, axis: str, reference: Setting) -> "Samples":
        """How much higher each other setting of `axis` is than `reference`."""
        others, base = self._others(axis, reference)
        percent = 100 * (self._take(axis, others) / base - 1)
        return self._compared(axis, others, percent, f"percent over {axis} {reference}")

    def less(self, axis: str, reference: Setting) -> "Samples":
        others, base = self._others(axis, reference)
        return self._compared(axis, others, self._take(axis, others) - base, f"less {axis} {reference}")

    def steps(self, axis: str) -> "Samples":
        """Each setting of `axis` less the one before it."""
        steps = np.diff(self.values, axis=list(self.axes).index(axis))
        return self._compared(axis, range(1, len(self.axes[axis])), steps, f"step in {axis}")

    def rows(self) -> Iterator[Row]:
        labels: Row = {"quantity": self.quantity, "comparison": "; ".join(self.comparisons)}
        for point, draws in zip(points(self.axes), self.values.reshape(-1, self.values.shape[-1]), strict=True):
            if (known := draws[~np.isnan(draws)]).size:
                yield point | labels | _summary(known)
