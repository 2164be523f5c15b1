"""How the macro fares: by the books, and by its own reports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from densecell.control.correction.hearing import ROUNDING_DB, SURE_DEVIATIONS
from densecell.control.correction.loop import SILENCE_S
from densecell.store.ledger import NOTHING_MW
from densecell.store.status import Facts
from densecell_client.messages.fields import PowersDbm


@dataclass(frozen=True)
class MacroState:
    """A headroom is that of the fullest subchannel: negative over the limit, None with no limit or nothing sent."""

    limit_dbm: PowersDbm
    planned_headroom_db: float | None
    reserved_headroom_db: float | None
    measured_headroom_db: float | None
    report_age_s: float | None
    plan_is_over: bool  # the limit less its correction
    has_report: bool  # for these subchannels
    noise_room_db: float  # a lone report this far over the limit may be noise

    @classmethod
    def of(cls, facts: Facts) -> "MacroState":
        given = facts.settings.macro_limit_dbm
        limit_dbm = given if isinstance(given, list) else [given] * facts.settings.subchannels

        def headroom_db(power_mw: NDArray[np.float64]) -> float | None:
            limits_dbm = np.array(limit_dbm[: len(power_mw)], dtype=float)
            counts = (power_mw > NOTHING_MW) & ~np.isnan(limits_dbm)
            return float((limits_dbm[counts] - 10 * np.log10(power_mw[counts])).min()) if counts.any() else None

        age_s = max(0, facts.now_ms - facts.heard_ms) / 1000 if facts.heard_ms else None
        corrected_db = headroom_db(facts.planned_mw * 10 ** (facts.correction_db / 10))
        return cls(
            limit_dbm,
            headroom_db(facts.planned_mw),
            headroom_db(facts.reserved_mw),
            headroom_db(facts.heard_mw),
            age_s,
            (corrected_db or 0) < 0,
            bool(facts.heard_mw.size),
            0.0 if facts.over_since_ms else SURE_DEVIATIONS * facts.macro_noise_db,
        )

    @property
    def is_reporting(self) -> bool:
        return self.report_age_s is not None and self.report_age_s <= SILENCE_S

    @property
    def books_are_over(self) -> bool:
        return (self.reserved_headroom_db or 0) < 0

    @property
    def air_is_over(self) -> bool:
        """By the last report, however old: silence does not show that an excess has ended."""
        return (self.measured_headroom_db or 0) < -ROUNDING_DB - self.noise_room_db

    @property
    def verdict(self) -> str:
        if all(limit is None for limit in self.limit_dbm):
            return "no_limit"
        if self.books_are_over or self.air_is_over:
            return "over"
        is_within = self.has_report and (self.measured_headroom_db or 0) >= -ROUNDING_DB
        return "confirmed" if self.is_reporting and is_within else "reported"
