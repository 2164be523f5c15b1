"""A study's results as CSV. Figures are drawn from this text, so they show nothing that the file lacks."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from densecell.planning.problem import Floats
from densecell.studies.samples import Row, Samples, Setting

FORMAT_VERSION = 1
_STATISTICS = ("mean", "ci_low", "ci_high", "min", "max")


def to_csv(results: Iterable[Samples], run: Row) -> str:
    """One row for each point of each of `results`. `run` holds the columns that are the same throughout."""
    rows = [row for samples in results for row in samples.rows()]
    run, measured = run | {"format_version": FORMAT_VERSION}, ("quantity", "comparison", *_STATISTICS, "draws")
    settings = dict.fromkeys(column for row in rows for column in row if column not in measured)
    text = io.StringIO()
    writer = csv.DictWriter(text, [*settings, *measured, *run], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | run | {name: f"{row[name]:.6g}" for name in _STATISTICS if name in row} for row in rows)
    return text.getvalue()


@dataclass(frozen=True)
class Results:
    rows: list[dict[str, str]]

    @classmethod
    def from_csv(cls, text: str) -> "Results":
        return cls(list(csv.DictReader(io.StringIO(text))))

    def of(self, quantity: str, comparison: str = "") -> "Results":
        return self.where(quantity=quantity, comparison=comparison)

    def where(self, **settings: Setting) -> "Results":
        return Results([row for row in self.rows if all(row[name] == str(value) for name, value in settings.items())])

    def distinct(self, column: str) -> list[str]:
        return list(dict.fromkeys(row[column] for row in self.rows if row[column]))

    def numbers(self, column: str = "mean") -> Floats:
        return np.array([float(row[column] or "nan") for row in self.rows])
