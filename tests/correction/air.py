"""A seeded air for the macro's loop, with one report a second. Powers are in units of the limit."""

from dataclasses import dataclass, field

import numpy as np

from densecell.control.correction.loop import Observation, State, advance

LIMIT_MW = 1e-10


def linear(value_db):
    return 10 ** (np.asarray(value_db, float) / 10)


@dataclass
class Air:
    """A planner fills what the correction allows, up to `most_db` on paper. The loop is told none of these."""

    width: int = 4
    seed: int = 0
    hidden_db: object = 0.0
    outside_db: object = -60.0
    most_db: object = 0.0
    off_under_db: float = -np.inf  # cells with a least power go dark under this
    sending: object = 1.0  # the share of the grants that is on the air
    noise_db: float = 0.0
    lag: int = 0  # in reports
    period_s: float = 1.0
    replans: int = 0  # besides those that the correction causes
    on_replan: object = None
    true_db: list = field(default_factory=list)
    corrections_db: list = field(default_factory=list)

    def __post_init__(self):
        self.random, self.state = np.random.default_rng(self.seed), State.first(self.width)

    def granted(self):
        paper_db = np.minimum(-np.array(self.state.correction_db), self.most_db) - 1e-3
        return linear(paper_db) * (paper_db >= self.off_under_db)

    def replan(self):
        self.replans += 1
        if self.on_replan:
            self.on_replan(self)

    def report(self, wild_db=None):
        granted, before_db = self.granted(), self.state.correction_db
        self.true_db.append(10 * np.log10(granted * linear(self.hidden_db) * self.sending + linear(self.outside_db)))
        heard_db = self.true_db[max(-len(self.true_db), -1 - self.lag)] + self.random.normal(
            0, self.noise_db, self.width
        )
        heard_db = np.round(heard_db if wild_db is None else np.maximum(heard_db, wild_db), 2)
        limit_mw = np.full(self.width, LIMIT_MW)
        at_s = len(self.true_db) * self.period_s
        seen = Observation(
            at_s, linear(heard_db) * LIMIT_MW, granted * LIMIT_MW, limit_mw, np.array(before_db), 0, self.replans
        )
        self.state = advance(self.state, seen)
        self.corrections_db.append(self.state.correction_db)
        if self.state.correction_db != before_db:
            self.replan()

    def run(self, reports, each=None):
        start = len(self.true_db)
        for second in range(reports):
            if each:
                each(self, second)
            self.report()
        return Stretch(np.array(self.true_db[start:]), np.array(self.corrections_db[start:]))

    def needed_db(self):
        return np.maximum(np.broadcast_to(self.hidden_db - 10 * np.log10(1 - linear(self.outside_db)), self.width), 0)

    def waste_db(self):
        return (self.state.correction_db - self.needed_db()).max()


@dataclass
class Stretch:
    true_db: np.ndarray  # [report, subchannel]: over the limit
    correction_db: np.ndarray

    def overs(self, by_db=0.015):
        return np.flatnonzero(self.true_db.max(axis=1) > by_db).tolist()

    @property
    def moves(self):
        return int(np.diff(self.correction_db, axis=0).any(axis=1).sum())
