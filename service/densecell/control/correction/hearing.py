"""What the macro's recent reports say, once their lag and their noise are allowed for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

NOTHING_DBM = -300.0
ROUNDING_DB = 0.01
SURE_DEVIATIONS = 4  # a report this far off is not noise
LAG_S = 2.5  # a report may be this old, and older by the time between two reports
SPAN_S = 20.0  # of the reports that are weighed together

_KEPT, _FEWEST = 26, 3
_SPACING_S = 0.8  # a fast reporter must not push the last seconds out of the window
_MOST_NOISE_DB = 3.0  # more scatter than this is traffic
_NOISE_MEMORY = 10  # reports
_NEAR_LIMIT_DB = 20  # quieter reports are often a constant that stands for silence


@dataclass(frozen=True)
class Window:
    """The last reports, oldest first, and the grants' sum on paper as each arrived. Axes: [report, subchannel]."""

    at_s: Floats
    heard_dbm: Floats
    granted_dbm: Floats

    @classmethod
    def empty(cls, subchannels: int) -> "Window":
        return cls(np.zeros(0), np.zeros((0, subchannels)), np.zeros((0, subchannels)))

    def with_report(self, at_s: float, heard_dbm: Floats, granted_dbm: Floats) -> "Window":
        is_crowded = len(self.at_s) > 1 and self.at_s[-1] - self.at_s[-2] < _SPACING_S
        kept = slice(-_KEPT, -1) if is_crowded else slice(1 - _KEPT, None)
        return Window(
            np.append(self.at_s[kept], at_s),
            np.vstack([self.heard_dbm[kept], heard_dbm]),
            np.vstack([self.granted_dbm[kept], granted_dbm]),
        )

    def granted_range_dbm(self) -> tuple[Floats, Floats]:
        """The least and the most that can have been granted when each report was measured."""
        rows = np.arange(len(self.at_s))
        first = np.maximum(np.searchsorted(self.at_s, self.at_s - LAG_S) - 1, 0)
        earlier = [self.granted_dbm[np.maximum(rows - back, first)] for back in range((rows - first).max() + 1)]
        return np.min(earlier, axis=0), np.max(earlier, axis=0)


def noise_db(window: Window, limit_dbm: Floats, known_db: float | None) -> float | None:
    """The reporter's standard deviation, from how its reports differ while the grants do not.

    Traffic scatters reports too, but then their peaks are real. It shows in scatter that is wide, lopsided or slow,
    or that all subchannels share around a level which the grants do not explain.
    """
    least_dbm, most_dbm = window.granted_range_dbm()
    usable = (most_dbm - least_dbm < 1) & (window.heard_dbm.mean(axis=0) > limit_dbm - _NEAR_LIMIT_DB)
    pairs = usable[1:] & usable[:-1] & (np.abs(np.diff(window.granted_dbm, axis=0)) < 0.1)
    if pairs.sum() < 6:
        return known_db
    found_db = 1.048 * float(np.median(np.abs(np.diff(window.heard_dbm, axis=0))[pairs]))
    alike = usable & (np.abs(window.granted_dbm - window.granted_dbm[-1]) < 1)
    if alike.sum() >= 16:
        mean_dbm = (window.heard_dbm * alike).sum(axis=0) / np.maximum(alike.sum(axis=0), 1)
        off_db, width = (window.heard_dbm - mean_dbm) * alike, alike.any(axis=0).sum()
        low_db, middle_db, high_db = np.sort(off_db[alike])[(alike.sum() * np.array([0.05, 0.5, 0.95])).astype(int)]
        common_db2 = (off_db.sum(axis=1) ** 2 / np.maximum(alike.sum(axis=1), 1)).sum()
        is_shared = common_db2 > (1 / width + 0.35) * (off_db**2).sum()
        is_on_paper = abs((window.heard_dbm - window.granted_dbm)[alike].mean()) < 1
        is_misshapen = high_db - low_db > 5.5 * found_db or middle_db - low_db > 2 * (high_db - middle_db)
        if is_misshapen or (is_shared and not is_on_paper):
            found_db = 0.0
    found_db = found_db if found_db <= _MOST_NOISE_DB else 0.0
    return found_db if known_db is None else known_db + (found_db - known_db) / _NOISE_MEMORY


@dataclass(frozen=True, slots=True)
class Level:
    """One or more reports of a subchannel, taken together."""

    heard_mw: float
    granted_mw: float
    error_db: float  # how far `heard_mw` may be off


@dataclass(frozen=True, slots=True)
class Hearing:
    """One subchannel's reports since its correction last moved."""

    limit_mw: float
    heard_mw: float  # the last report
    granted_mw: float  # now
    is_settled: bool  # the last report cannot have been measured under higher grants
    noise_db: float
    excess: Level | None  # if the last reports are over the limit by more than noise explains
    level: Level | None  # of those within the limit: their mean if steady, else their peak. None while they are few.
    is_steady: bool


def _mw(dbm: Floats) -> list[float]:
    return [10 ** (value / 10) if value > NOTHING_DBM + 1 else 0.0 for value in dbm.tolist()]


def _levels(heard_dbm: Floats, granted_dbm: Floats, error_db: Floats, given: NDArray[np.bool_]) -> list[Level | None]:
    rows = zip(_mw(heard_dbm), _mw(granted_dbm), error_db.tolist(), given.tolist(), strict=True)
    return [Level(*row[:3]) if row[3] else None for row in rows]


def _excesses(
    heard_dbm: Floats, most_dbm: Floats, fresh: NDArray[np.bool_], limit_dbm: Floats, noise: float
) -> list[Level | None]:
    """Tries the mean of the last report, of the last two, and so on. A long run may be less certain."""
    count = np.arange(1, len(heard_dbm) + 1)[:, None]
    mean_dbm, granted_dbm = (np.cumsum(values[::-1], axis=0) / count for values in (heard_dbm, most_dbm))
    error_db = noise / np.sqrt(count)
    beyond_db = mean_dbm - limit_dbm - (SURE_DEVIATIONS - count / _KEPT) * error_db - ROUNDING_DB / 2
    # One loud report must not speak for the quiet ones after it.
    is_run = np.maximum.accumulate(heard_dbm[::-1], axis=0) - heard_dbm[-1] <= SURE_DEVIATIONS * noise
    is_run &= np.minimum.accumulate(most_dbm[::-1], axis=0) > NOTHING_DBM + 1  # or the mean grant would be nonsense
    counts = (count == 1) | (fresh[::-1] & is_run & (heard_dbm[-1] > limit_dbm))
    certainty = np.where(counts, beyond_db * np.sqrt(count), -np.inf)
    best = certainty.argmax(axis=0), np.arange(len(limit_dbm))
    return _levels(mean_dbm[best], granted_dbm[best], error_db[best[0], 0] + ROUNDING_DB, certainty[best] > 0)


def hear(window: Window, limit_dbm: Floats, moved_s: Floats, noise: float) -> list[Hearing]:
    """`moved_s` is when each subchannel's correction last moved."""
    heard_dbm, at_s, each = window.heard_dbm, window.at_s[:, None], np.arange(len(limit_dbm))
    least_dbm, most_dbm = window.granted_range_dbm()
    fresh = at_s > moved_s + LAG_S
    is_recent = (at_s > at_s[-1] - SPAN_S) | (np.arange(len(at_s))[:, None] >= len(at_s) - _FEWEST)
    within = fresh & is_recent & (heard_dbm <= limit_dbm + SURE_DEVIATIONS * noise + ROUNDING_DB)
    # Against the most that was granted, a report can only understate the gain. So the peak is safe from lag.
    gap_db = heard_dbm - most_dbm
    peak = np.where(within, gap_db, -np.inf).argmax(axis=0), each
    settled = within & (most_dbm - least_dbm < 0.3)
    count = np.maximum(settled.sum(axis=0), 1)
    mean_dbm, granted_dbm = ((values * settled).sum(axis=0) / count for values in (heard_dbm, most_dbm))
    spread_db = np.minimum(
        *(
            np.where(settled, np.abs(off), 0).max(axis=0)
            for off in (heard_dbm - mean_dbm, gap_db - mean_dbm + granted_dbm)
        )
    )
    peak_db = np.where(settled.any(axis=0), np.minimum(gap_db[peak] + granted_dbm, heard_dbm[peak]) - mean_dbm, 0)
    is_steady = np.maximum(spread_db, peak_db) <= 3.5 * noise + 0.3
    has_mean = is_steady & (settled.sum(axis=0) >= np.maximum(2, within.sum(axis=0) / 3))
    levels = _levels(
        np.where(has_mean, mean_dbm, heard_dbm[peak] - noise),
        np.where(has_mean, granted_dbm, most_dbm[peak]),
        np.where(has_mean, noise / np.sqrt(count), noise) + ROUNDING_DB,
        within.sum(axis=0) >= _FEWEST,
    )
    rows = zip(
        _mw(limit_dbm),
        _mw(heard_dbm[-1]),
        _mw(window.granted_dbm[-1]),
        (most_dbm[-1] - window.granted_dbm[-1] < 0.2).tolist(),
        [noise] * len(each),
        _excesses(heard_dbm, most_dbm, fresh, limit_dbm, noise),
        levels,
        is_steady.tolist(),
        strict=True,
    )
    return [Hearing(*row) for row in rows]
