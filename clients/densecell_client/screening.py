"""Holding a radio's readings to the table of what they can be, and to those that came before."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from densecell_client.messages.fields import MIN_GAIN_DB
from densecell_client.messages.plausible import HIGHEST_COUPLING_DB, MEASURED
from densecell_client.scheduling.assignment import Bools, Floats

_WILD_DB = 70  # over the field's median, for an entry that is also higher than any radio path
_UNHEARD_DB = -200
_FADE_DB = 10  # a peak is forgotten by this much a measurement, so that the end of a deep fade is no jump
_NOISE_UNDER_DB, _NOISE_DOUBTED_DB, _NOISE_OVER_DB = 20, 10, 30  # from the network's figure
_LEAST_REAL_BPS, _SMALL_READINGS, _RISES = 1000, 3, 10


@dataclass(slots=True)
class _RateHistory:
    """A wrong unit shows only over several measurements."""

    small: float = 0  # how many had traffic, all of it tiny; -inf once any was real
    rises: int = 0  # how many had a rise, since any user's rate last fell
    last_bps: dict[Hashable, float] = field(default_factory=dict)

    def wrong_unit(self, rows: Sequence[Hashable], rates_bps: Floats) -> str | None:
        now_bps = {row: bps for row, bps in zip(rows, rates_bps.tolist(), strict=True) if math.isfinite(bps)}
        steps_bps = [bps - self.last_bps[row] for row, bps in now_bps.items() if row in self.last_bps]
        self.rises = 0 if min(steps_bps, default=0) < 0 else self.rises + any(steps_bps)
        top_bps, self.last_bps = max(now_bps.values(), default=0), now_bps
        self.small = -math.inf if top_bps >= _LEAST_REAL_BPS else self.small + (top_bps > 0)
        if self.small >= _SMALL_READINGS:
            return f"has never reached {_LEAST_REAL_BPS}, like Mbit/s"
        return "only ever rises, like a running counter" if self.rises >= _RISES else None


def _stand_out(values: Floats) -> Bools:
    found: Bools = values > HIGHEST_COUPLING_DB
    if found.any():
        found &= values > np.quantile(values[values > _UNHEARD_DB], 0.5, method="lower") + _WILD_DB
    return found


class Screen:
    """One radio's. It collects a word for the operator on each thing that it drops or doubts."""

    def __init__(self) -> None:
        self.noise_dbm: float | None = None  # the network's, in one subchannel, once a grant has told it
        self.words: list[str] = []
        self.whose: list[str] = []  # for the log alone, since it names users
        self._peaks_db: dict[str, tuple[Sequence[Hashable], Floats]] = {}  # by field: its rows, and their peaks
        self._rates: dict[str, _RateHistory] = {}

    def begin(self) -> None:
        self.words, self.whose = [], []

    def sift(self, name: str, values: Floats, rows: Sequence[Hashable] = (), names: Sequence[str] = ()) -> Floats:
        """The field with NaN for each bad entry. `rows` identify those of its first axis over time, if it has any."""
        rule, is_level = MEASURED[name], MEASURED[name].quantity.highest <= 0  # a gain, or a power that is heard
        if not values.size:
            return values
        if is_level and name != "noise_dbm" and values.max() <= HIGHEST_COUPLING_DB and values.min() >= MIN_GAIN_DB:
            return self._without_jumps(name, values, rows)  # as nearly all are
        bad = self._is_bad_noise(values) if name == "noise_dbm" else rule.quantity.is_impossible(values)
        if is_level and not rule.is_vital and name != "noise_dbm":
            bad = bad | _stand_out(np.where(bad, np.nan, values))
        if bad.any():
            self.words.append(f"{name} has NaN or impossible values, so {rule.effect} ({rule.quantity.advice})")
            if names:
                first, *more = np.flatnonzero(bad.reshape(len(names), -1).any(axis=1)).tolist()
                self.whose.append(f"{name} of {names[first]}" + (f" and {len(more)} more" if more else ""))
            values = np.where(bad, np.nan, values)
        if rule.doubt is not None and rule.doubt[0](values).any():
            self.words.append(f"{name} {rule.doubt[1]}")
        return self._without_jumps(name, values, rows)

    def rates_bps(self, name: str, values: Floats, rows: Sequence[Hashable], names: Sequence[str]) -> Floats | None:
        """As `sift`, but None if the whole field is in another unit. Only demand may be infinite."""
        is_full = (values == math.inf) & name.endswith("demand_bps")
        values = np.where(is_full, math.inf, self.sift(name, np.where(is_full, 0, values), rows, names))
        if (how := self._rates.setdefault(name, _RateHistory()).wrong_unit(rows, values)) is None:
            return values
        self.words.append(f"{name} {how}, so it is ignored ({MEASURED[name].quantity.advice})")
        return None

    def _is_bad_noise(self, noise_dbm: Floats) -> Bools:
        if self.noise_dbm is None:
            return MEASURED["noise_dbm"].quantity.is_impossible(noise_dbm)
        over_db = noise_dbm - self.noise_dbm
        is_good = (over_db >= -_NOISE_UNDER_DB) & (over_db <= _NOISE_OVER_DB)
        if (is_good & (over_db > _NOISE_DOUBTED_DB)).any():
            self.words.append(
                f"noise_dbm is far over the {self.noise_dbm:.0f} dBm that plans assume in one subchannel; "
                "if it is not the whole band's, raise the network's noise_dbm_per_hz"
            )
        return ~is_good

    def _without_jumps(self, name: str, values: Floats, rows: Sequence[Hashable]) -> Floats:
        """Means are linear, so one wild reading would rule every report whose window holds it."""
        if (rule := MEASURED[name]).jump_db == math.inf:
            return values
        by_row = values.reshape(len(rows) or 1, -1)
        peak_db, earlier = np.fmax.reduce(by_row, axis=1), self._peaks_db.get(name)
        if earlier is None:
            self._peaks_db[name] = rows, peak_db
            return values
        rows_before, before_db = earlier
        if rows != rows_before:
            known = dict(zip(rows_before, before_db.tolist(), strict=False))
            before_db = np.array([known.get(row, np.nan) for row in rows or [None]])
        self._peaks_db[name] = rows, np.fmax(peak_db, before_db - _FADE_DB)
        if not (jumped := (peak_db > before_db + rule.jump_db) & (before_db > _UNHEARD_DB)).any():
            return values
        effect = "is believed for the macro's sake" if rule.is_vital else "keeps its level until that is confirmed"
        self.words.append(f"{name} rose by over {rule.jump_db:g} dB at once, and {effect}")
        if rule.is_vital:
            return values
        return np.minimum(by_row, np.where(jumped, before_db, np.inf)[:, None]).reshape(values.shape)
