"""One subchannel's correction.

The macro hears `gain x granted + outside`, so the cells may have `(limit - outside) / gain` on paper. One report cannot
tell the two apart. But each move of the correction is an experiment: what follows the grants is the cells' part, and
what stays comes from outside. Every decision starts from the level that is heard now, so a wrong split makes a step too
long or too short, and does not change where the steps end.
"""

import math
from dataclasses import dataclass, field, replace

from densecell.control.correction.hearing import LAG_S, ROUNDING_DB, SPAN_S, Hearing, Level
from densecell.control.correction.hold import Hold
from densecell_client.messages.fields import MAX_CORRECTION_DB, MAX_TOTAL_CORRECTION_DB

SPARE_DB = 0.5  # a correction is this much more than the reports call for
_LEAST_SHARE = 10 ** (-MAX_CORRECTION_DB / 10)  # of the limit: the cells keep this, whatever comes from outside
_DEEPEST_GUESS_DB = 8  # a cut goes at most this much further than the excess
_TELLING_CUT_DB = 6  # after a cut this deep, the next excess shows whether the cells are at fault
_WILD_DB = 30  # over the limit
_STEP_S = LAG_S + 3  # to hear what a move did
_WARY_S, _WARY_DB = 600, 3


def db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


def _with_spare_db(needed_db: float) -> float:
    return math.ceil((needed_db + SPARE_DB) * 10 - 1e-2) / 10 if needed_db > 0.03 else 0.0


@dataclass(slots=True)
class Subchannel:
    """A cut is on trial until its review. What the reports then bear out is held, and the rest is given back."""

    correction_db: float = 0.0
    outside_mw: float = 0.0
    hold: Hold = field(default_factory=Hold)
    bound_db: float = MAX_CORRECTION_DB
    moved_s: float = -math.inf
    review_s: float | None = None
    before: Level | None = None  # what was heard and granted at the last move
    start_mw: float = 0.0  # what was granted when the trial began
    calm: Level | None = None  # what was heard and granted before that
    most_db: float = 0.0  # the most that the reports called for since the trial began, or since its last release
    is_over: bool = False  # and has been since the last cut
    is_stray: bool = False  # the excess was wild, or did not follow the cut
    is_rebased: bool = False
    wary_until_s: float = 0.0  # after a stray excess, a lone loud report cuts nothing
    stray_mw: float = 0.0  # and at that one's level, nor do two
    ignored: int = 0  # such reports in a row

    def copy(self) -> "Subchannel":
        return replace(self, hold=replace(self.hold))

    @property
    def is_at_bound(self) -> bool:
        return self.correction_db >= self.bound_db

    def outside_db(self, limit_mw: float) -> float:
        """The part of the correction that makes room for what comes from outside."""
        return -db(max(1 - self.outside_mw / limit_mw, _LEAST_SHARE))

    def needed_db(self, level: Level, limit_mw: float) -> float:
        if not level.granted_mw:
            return self.outside_db(limit_mw)
        ours_mw = self._ours_mw(level)
        return db(ours_mw / level.granted_mw) - db(max(1 - (level.heard_mw - ours_mw) / limit_mw, _LEAST_SHARE))

    def gain_db(self, level: Level, limit_mw: float) -> float:
        """How far the cells' gains are wrong, by these reports."""
        return self.needed_db(level, limit_mw) - self.outside_db(limit_mw)

    def is_busy(self, heard: Hearing) -> bool:
        """The cells are sending all that they may, so a quiet macro means something."""
        if not (heard.is_steady and (level := heard.level) and level.granted_mw):
            return False
        return level.heard_mw >= 0.7 * level.granted_mw and level.heard_mw - self.outside_mw >= 0.1 * level.granted_mw

    def adopt(self, correction_db: float, now_s: float) -> None:
        """A correction that came from elsewhere, as from an import, counts as a gain error."""
        self.correction_db, self.bound_db = correction_db, correction_db + MAX_CORRECTION_DB
        self.outside_mw, self.moved_s, self.review_s, self.before, self.is_over = 0.0, now_s, None, None, False
        self.hold.keep(correction_db, now_s)

    def advance(self, heard: Hearing, margin_db: float, now_s: float) -> None:
        self._check_outside(heard, now_s)
        ignored, self.ignored = self.ignored, 0
        if (excess := heard.excess) is None:
            self.is_over = self.is_over and heard.heard_mw > heard.limit_mw
            if heard.level and self.correction_db:
                self._ease(heard, heard.level, now_s)
            return
        is_suspect = now_s < self.wary_until_s and not self.is_over and db(excess.heard_mw / heard.limit_mw) > _WARY_DB
        if is_suspect and ignored < (2 if abs(db(self.stray_mw / excess.heard_mw)) < 1.5 else 1):
            self.ignored = ignored + 1
        elif heard.granted_mw:
            self._cut(heard, excess, margin_db, now_s)
            self.stray_mw = excess.heard_mw if self.is_stray else self.stray_mw

    def _ours_mw(self, level: Level) -> float:
        """The cells' part of a report, which is never surely less than the report's error."""
        return max(level.heard_mw - self.outside_mw, level.heard_mw * (1 - 10 ** (-level.error_db / 5)), 1e-30)

    def _outside_by(self, before: Level, now: Level) -> float:
        """Where the line through two levels meets no grants at all. Noise must not invent a floor."""
        unsure_mw = min(before.heard_mw, now.heard_mw) * (10 ** ((now.error_db - ROUNDING_DB) / 10) - 1)
        gain = (before.heard_mw - now.heard_mw) / (before.granted_mw - now.granted_mw)
        gain += unsure_mw / abs(before.granted_mw - now.granted_mw)
        return min(max(now.heard_mw - gain * now.granted_mw, 0), before.heard_mw, now.heard_mw)

    def _foretells(self, before: Level, now: Level) -> bool:
        """The cut alone explains the new level, at the gain that is held. Noise may have left that too high."""
        fewer_mw, slack = before.granted_mw - now.granted_mw, 10 ** (0.01 + (before.error_db + now.error_db) / 5)
        gains_db = self.hold.gain_db, (self.hold.gain_db - 3 * SPARE_DB if now.error_db < 0.1 else 0)
        least_mw, most_mw = (before.heard_mw - fewer_mw * 10 ** (max(gain_db, 0) / 10) for gain_db in gains_db)
        return least_mw / slack <= now.heard_mw <= most_mw * slack

    def _check_outside(self, heard: Hearing, now_s: float) -> None:
        """No more comes from outside than the macro hears in all, and nothing if it hears just what is granted."""
        level = heard.level if heard.is_steady and self.outside_mw > 0.05 * heard.limit_mw else None
        is_on_paper = level and abs(db(level.granted_mw / level.heard_mw)) < 0.1
        if is_on_paper or heard.heard_mw * 10 ** (0.3 * heard.noise_db) < self.outside_mw:
            self.outside_mw = heard.heard_mw if 0.8 < heard.heard_mw / self.outside_mw < 1 else 0.0
            if self.review_s is None:
                self.review_s, self.start_mw, self.most_db = now_s + SPAN_S, math.inf, 0.0

    def _cut(self, heard: Hearing, excess: Level, margin_db: float, now_s: float) -> None:
        limit_mw, before = heard.limit_mw, self.before if self.is_over else None
        now, over_db = Level(excess.heard_mw, heard.granted_mw, excess.error_db), db(excess.heard_mw / limit_mw)
        if self.before and (cut_db := db(self.before.granted_mw / now.granted_mw)) >= _TELLING_CUT_DB:
            fell_db = db(self.before.heard_mw / now.heard_mw)
            if fell_db >= cut_db / 2 and over_db > 0.5:
                self._raise_bound(self._least_gain_db(self.before, now))
            elif not self.is_over and heard.is_settled and self._foretells(self.before, now):  # the same burst again
                self.is_stray, self.is_over, self.review_s, self.hold.relapses = True, True, now_s + _STEP_S, 0
                return
        if before and db(before.granted_mw / now.granted_mw) > 0.2:
            fell_db = db(before.heard_mw / now.heard_mw)
            has_fallen = fell_db > 2 * (before.error_db + now.error_db)
            if has_fallen or heard.is_settled:
                excess, outside_mw = now, self._outside_by(before, now)
                self.outside_mw = min(outside_mw, limit_mw * (1 - _LEAST_SHARE))
                self.is_stray = outside_mw > limit_mw
                self._raise_bound(self._least_gain_db(before, now))
            elif fell_db > -2 * (before.error_db + now.error_db):
                return  # it may have been measured before the cut
        elif not self.is_over and self.needed_db(excess, limit_mw) > self.correction_db:
            excess = now  # a plan that lowers the grants may be just what brought the excess
        headroom_db = db(limit_mw / excess.granted_mw)
        if not (self.is_over and self.is_rebased) and headroom_db - margin_db > self.correction_db + 3:
            self._raise_bound(headroom_db - margin_db)  # the correction does not reach the grants yet
            self.is_rebased = self.is_over
        needed_db = min(self.needed_db(excess, limit_mw), headroom_db + over_db + _DEEPEST_GUESS_DB)
        if needed_db <= self.correction_db:
            return  # the grants are still on their way down
        self.is_stray = over_db > _WILD_DB or (self.is_over and self.is_stray)
        self.is_rebased &= self.is_over
        if not (self.is_over or self.is_stray):
            self.hold.note_excess(now_s)
        if self.review_s is None:
            self.start_mw, self.most_db, self.calm = excess.granted_mw, 0.0, heard.level if heard.is_steady else None
        self.correction_db = max(self.correction_db, min(max(_with_spare_db(needed_db), SPARE_DB), self.bound_db))
        self.before, self.is_over, self.moved_s = now, True, now_s
        self.review_s = now_s + (_STEP_S if self.is_stray else SPAN_S)

    def _least_gain_db(self, before: Level, now: Level) -> float:
        """The gain error that a cut has shown, whatever the errors of the two levels."""
        slack = 10 ** ((before.error_db + now.error_db) / 5)
        return db((before.heard_mw - now.heard_mw * slack) / (before.granted_mw - now.granted_mw))

    def _raise_bound(self, base_db: float) -> None:
        self.bound_db = min(max(self.bound_db, round(base_db, 1) + MAX_CORRECTION_DB), MAX_TOTAL_CORRECTION_DB)

    def _ease(self, heard: Hearing, level: Level, now_s: float) -> None:
        limit_mw, is_busy, shown_db = heard.limit_mw, self.is_busy(heard), self.gain_db(level, heard.limit_mw)
        slack_db = SPARE_DB + 0.4 + level.error_db if heard.is_steady else 3.0
        if not _with_spare_db(self.needed_db(level, limit_mw) + 2 * level.error_db):
            slack_db = 0  # surely none is needed, so a small one goes too
        is_due = self.hold.is_due(shown_db, slack_db, is_busy, now_s)
        if self.review_s is None:
            if not is_due:
                return
            self.start_mw, self.most_db, self.before = math.inf, self.hold.most_db + self.outside_db(limit_mw), None
            self.hold.keep(min(shown_db, 0.0), now_s)
        else:
            self.most_db = max(self.most_db, self.needed_db(level, limit_mw))
            # The next peak may be long in coming, so a trial that has ended too soon before gets longer.
            is_open = self.before and self.before.heard_mw > limit_mw and self.most_db < self.correction_db - 3
            if now_s < self.review_s + (SPAN_S * (3**self.hold.relapses - 1) if is_open and not self.is_stray else 0):
                return
        self._review(heard, level, is_busy, now_s)

    def _is_as_before(self, level: Level) -> bool:
        """The excess has passed: the old grants are back, or the old reports foretell these from the cut alone."""
        if level.granted_mw >= 0.9 * self.start_mw:
            return True
        return bool(self.calm and level.granted_mw < self.calm.granted_mw / 2 and self._foretells(self.calm, level))

    def _aim_db(self, heard: Hearing, level: Level, is_busy: bool) -> float:
        if heard.is_steady and self._is_as_before(level):
            return 0.0
        loudest = replace(level, heard_mw=level.heard_mw * 10 ** (level.error_db / 15))
        needed_db = max(self.needed_db(loudest, heard.limit_mw), 0.0 if is_busy else self.most_db)
        if not heard.is_steady and needed_db > 0:
            return _with_spare_db(needed_db + 1)  # the next peak may be higher
        # The bound proves nothing. Any step off it shows what follows the grants.
        return _with_spare_db(needed_db - (0.8 * SPARE_DB if self.is_at_bound else 0))

    def _review(self, heard: Hearing, level: Level, is_busy: bool, now_s: float) -> None:
        limit_mw, before = heard.limit_mw, self.before
        outside_mw = self.outside_mw
        is_rising = before and before.granted_mw and db(level.granted_mw / before.granted_mw) > 0.05
        if heard.is_steady and before and is_rising:
            # A new plan can change the gain too, so one release may only quarter the part that counts as the cells'.
            self.outside_mw = min(self._outside_by(before, level), level.heard_mw - self._ours_mw(level) / 4)
            self.most_db = 0.0
        is_held = self.outside_mw or self.hold.gain_db > SPARE_DB + 0.2
        held_db = self.outside_db(limit_mw) + (self.hold.gain_db if is_held else 0)
        held_db = max(math.ceil(held_db * 10 - 0.3) / 10, _with_spare_db(self.outside_db(limit_mw)) * (not is_busy))
        aim_db = max(self._aim_db(heard, level, is_busy), held_db)
        is_lower = aim_db < self.correction_db - (0.25 if aim_db and not self.is_at_bound else 0)
        if not is_lower and heard.noise_db > 0.1 and now_s < self.moved_s + SPAN_S:
            self.outside_mw = outside_mw
            return  # more reports will tell better
        self.calm = None
        if self.is_stray and aim_db < self.correction_db - _WARY_DB:
            self.wary_until_s = now_s + _WARY_S
        if is_lower:
            if not self.is_stray:
                self.hold.released_s = now_s
            self.correction_db, self.moved_s, self.most_db = aim_db, now_s, 0.0
            self.before = before if is_rising else level  # a long line is the truer
            self.is_stray, self.is_over = False, False
            if heard.is_steady and aim_db > held_db:
                self.review_s = now_s + _STEP_S
                return
        gain_db = self.correction_db - self.outside_db(limit_mw)
        if abs(gain_db - self.hold.gain_db) > 0.2:
            self.hold.keep(gain_db, now_s)
        if not self.is_stray and (is_busy or gain_db + MAX_CORRECTION_DB < self.bound_db):
            self.bound_db = min(max(gain_db, 0) + MAX_CORRECTION_DB, MAX_TOTAL_CORRECTION_DB)
        self.review_s, self.before, self.is_over = None, None, False
        if not self.correction_db:
            self.outside_mw, self.bound_db = 0.0, MAX_CORRECTION_DB
            self.hold.keep(0.0, now_s)
