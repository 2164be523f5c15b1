"""What the users get and what the macro hears, under a controller and without one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from statistics import fmean

import numpy as np

from densecell_emulator.propagation import Floats

_SERVED_BPS = 1e6  # down
_TYPICAL_FLOOR_BPS = 1e5  # added to every user's rate, so that one with none does not make the geometric mean zero


@dataclass(frozen=True, slots=True)
class Outcome:
    """With traffic, a user's rate is its download speed: the bits that it got over the time that it waited."""

    delivered_bps: float
    macro_interference_dbm: float | None = None  # true, on the worst subchannel at the worst instant; None in silence
    macro_headroom_db: float | None = None  # likewise; also None where there is no limit
    # None without users:
    typical_user_bps: float | None = None
    served_share: float | None = None
    slowest_tenth_bps: float | None = None  # the 10th percentile
    # None with full queues:
    typical_upload_bps: float | None = None
    carried_share: float | None = None  # of the bits that users asked for
    handovers_per_user_minute: float | None = None


@dataclass(frozen=True, slots=True)
class Observation:
    """The end of one round. What only the controller knows is None while it cannot be reached."""

    cells: int
    cells_settled: int
    plan_version: int | None
    planned_bps: float | None
    ours: Outcome
    equal_shares: Outcome


def finite_db(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if 0 < ratio < math.inf else None


def typical_bps(rates_bps: Floats) -> float | None:
    """The geometric mean."""
    return float(np.exp(np.log(rates_bps + _TYPICAL_FLOOR_BPS).mean())) if len(rates_bps) else None


def of_speeds(delivered_bps: float, rates_bps: Floats, downlink_bps: Floats) -> Outcome:
    if not len(rates_bps):
        return Outcome(float(delivered_bps))
    return Outcome(
        float(delivered_bps),
        typical_user_bps=typical_bps(rates_bps),
        served_share=float((downlink_bps >= _SERVED_BPS).mean()),
        slowest_tenth_bps=float(np.percentile(rates_bps, 10)),
    )


def over_rounds(rounds: Sequence[Outcome]) -> Outcome:
    """The macro's worst. For the users, the last round; or with traffic, whose files are random, the mean of all."""
    users = rounds[-1]
    if users.handovers_per_user_minute is not None:
        known = {name: [value for one in rounds if (value := getattr(one, name)) is not None] for name in asdict(users)}
        users = replace(users, **{name: fmean(values) for name, values in known.items() if values})
    worst = min(rounds, key=lambda one: math.inf if one.macro_headroom_db is None else one.macro_headroom_db)
    return replace(
        users, macro_interference_dbm=worst.macro_interference_dbm, macro_headroom_db=worst.macro_headroom_db
    )


def with_macro(outcome: Outcome, heard_mw: Floats, limit_mw: Floats) -> Outcome:
    """Both are [subchannel]."""
    heard = heard_mw > 0
    headroom_db = finite_db((limit_mw[heard] / heard_mw[heard]).min(initial=math.inf))
    return replace(outcome, macro_interference_dbm=finite_db(heard_mw.max()), macro_headroom_db=headroom_db)
