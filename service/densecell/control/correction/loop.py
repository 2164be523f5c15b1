"""From the last state and one report of the macro to the next state, with a correction for every subchannel."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from densecell.control.correction.hearing import NOTHING_DBM, Floats, Hearing, Window, hear, noise_db
from densecell.control.correction.hold import Hold
from densecell.control.correction.subchannel import SPARE_DB, Subchannel, db
from densecell_client.messages.fields import MAX_TOTAL_CORRECTION_DB

SILENCE_S = 30  # after this, the macro's last report confirms nothing
_ROLLOUT_S = 10  # an excess this soon after a new plan may have come with it


@dataclass(frozen=True)
class Observation:
    """A report, and the books as it arrives. Arrays are by subchannel."""

    at_s: float
    heard_mw: Floats
    granted_mw: Floats  # the live grants at the gains that the cells report
    limit_mw: Floats  # infinite where there is none
    correction_db: Floats  # in force; an import may have raised it
    margin_db: float = 0.0
    plan_version: int = 0


@dataclass
class State:
    subchannels: list[Subchannel]
    window: Window
    correction_db: list[float]
    shared: Hold = field(default_factory=Hold)  # a gain error that plans move from one subchannel to another
    noise_db: float | None = None
    at_s: float = -math.inf  # of the last report
    now_s: float = 0.0  # the loop's own clock, which stands still while the macro is silent
    over_since_s: float | None = None  # by the clock of `at_s`: since when the excess is more than noise
    plan_version: int = 0
    replanned_s: float = -math.inf
    chased_s: float = -math.inf  # when a new plan last brought an excess to another subchannel

    @classmethod
    def first(cls, subchannels: int) -> "State":
        return cls([Subchannel() for _ in range(subchannels)], Window.empty(subchannels), [0.0] * subchannels)

    @property
    def is_at_bound(self) -> bool:
        return any(subchannel.is_at_bound for subchannel in self.subchannels)


def _dbm(power_mw: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power_mw, 10 ** (NOTHING_DBM / 10)))


def _share(state: State, limited: list[tuple[Subchannel, Hearing]], earlier: list[Subchannel]) -> None:
    """A wrong gain belongs to a cell, and each plan may put that cell elsewhere. Chasing it would never end."""
    now_s, shared = state.now_s, state.shared
    arrived_db, known_db, has_left, is_elsewhere = [], [shared.gain_db], False, False
    for (subchannel, heard), last in zip(limited, earlier, strict=True):
        if last.is_stray or not heard.granted_mw:
            continue
        gain_db, shown_db = last.correction_db - last.outside_db(heard.limit_mw), db(heard.heard_mw / heard.granted_mw)
        known_db.append(gain_db)
        error_db = gain_db - SPARE_DB
        has_left |= error_db > 0 and shown_db < max(error_db / 2, error_db - 3) - 2 * heard.noise_db
        if heard.excess and subchannel.is_over and shown_db > last.correction_db:
            arrived_db.append(shown_db - last.outside_db(heard.limit_mw))
            is_elsewhere |= not last.is_over
    if arrived_db and max(known_db) > SPARE_DB + (state.noise_db or 0) and now_s - state.replanned_s <= _ROLLOUT_S:
        gain_db = min(max(arrived_db) + SPARE_DB, max(known_db) + 1) + SPARE_DB
        is_moving = has_left or (is_elsewhere and now_s - state.chased_s <= SILENCE_S)
        if is_moving and gain_db > shared.gain_db:
            shared.note_excess(now_s)
            shared.keep(round(gain_db, 1), now_s)
        state.chased_s = now_s if is_elsewhere else state.chased_s
    elif shared.gain_db and (sending := [(each, heard) for each, heard in limited if heard.granted_mw] or limited):
        shown_db = max(each.gain_db(heard.level, heard.limit_mw) if heard.level else 0.0 for each, heard in sending)
        is_busy = all(each.is_busy(heard) for each, heard in sending)
        if shared.is_due(shown_db, min(2.0, 2 * SPARE_DB + (shared.gain_db - 2 * SPARE_DB) * 0.6), is_busy, now_s):
            shown_db = shown_db if is_busy else shared.most_db
            shared.keep(round(shown_db + 2 * SPARE_DB, 1) if shown_db > SPARE_DB else 0.0, now_s)
            shared.released_s = now_s


def advance(last: State, seen: Observation) -> State:
    """Changes neither argument, and reads no clock."""
    state = copy.copy(last)
    state.subchannels, state.shared = [each.copy() for each in last.subchannels], copy.copy(last.shared)
    if 0 <= seen.at_s - last.at_s <= SILENCE_S:
        state.now_s += seen.at_s - last.at_s
    else:
        state.window = Window.empty(len(seen.limit_mw))
    if seen.plan_version != last.plan_version:
        state.replanned_s = state.now_s
    state.at_s, state.plan_version = seen.at_s, seen.plan_version
    state.window = state.window.with_report(state.now_s, _dbm(seen.heard_mw), _dbm(seen.granted_mw))
    for n in np.flatnonzero(seen.correction_db != last.correction_db).tolist():
        state.subchannels[n].adopt(float(seen.correction_db[n]), state.now_s)

    limit_dbm = 10 * np.log10(seen.limit_mw)
    state.noise_db = noise_db(state.window, limit_dbm, last.noise_db)
    if last.noise_db is None and (state.noise_db or 0) > 0.3:  # so far, noise was taken at its word
        for subchannel in state.subchannels:
            subchannel.outside_mw = 0.0
    hearings = hear(
        state.window, limit_dbm, np.array([each.moved_s for each in state.subchannels]), state.noise_db or 0
    )
    places = np.flatnonzero(np.isfinite(limit_dbm)).tolist()
    limited = [(state.subchannels[n], hearings[n]) for n in places]
    for subchannel, heard in limited:
        subchannel.advance(heard, seen.margin_db, state.now_s)
    _share(state, limited, [last.subchannels[n] for n in places])

    state.correction_db = [0.0] * len(hearings)
    for n in set(range(len(hearings))).difference(places):
        state.subchannels[n] = Subchannel()
    for n, (subchannel, heard) in zip(places, limited, strict=True):
        outside_db = subchannel.outside_db(heard.limit_mw) if subchannel.review_s is None else 0  # else it is a guess
        shared_db = state.shared.gain_db and round(state.shared.gain_db + outside_db, 1)
        state.correction_db[n] = min(max(subchannel.correction_db, shared_db), MAX_TOTAL_CORRECTION_DB)
    if not any(heard.excess for _, heard in limited):
        state.over_since_s = None
    elif last.over_since_s is None or last.over_since_s > seen.at_s:
        state.over_since_s = seen.at_s
    return state
