"""What each reading can be. The agent holds measurements to this table, and the controller reports."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Bools = NDArray[np.bool_]

HIGHEST_COUPLING_DB = -15  # antennas a metre apart lose twice as much
HIGH_CODES = (127, 255, 32767, 65535)  # what chipsets and drivers give for "not available"
_LOW_CODES = (-255, -999, -9999, -32768, -(2**31))
_UNDER_ZERO = -1e-9  # 0 is such a code too


class Quantity(NamedTuple):
    advice: str
    lowest: float
    highest: float
    codes: tuple[float, ...]  # those within that range

    def is_impossible(self, values: _Floats) -> _Bools:
        found = ~((values >= self.lowest) & (values <= self.highest))  # NaN too
        lowest, highest = (values.min(), values.max()) if values.size else (0, 0)
        for code in self.codes:
            if not (code < lowest or code > highest):
                found |= values == code
        return found


# Where something is merely heard, a low code means what it says: nothing.
_HEARD_GAIN = Quantity("give gains in dB, such as -80", -math.inf, _UNDER_ZERO, (-1,))
_LINK_GAIN = _HEARD_GAIN._replace(codes=(-1, *_LOW_CODES))
_LEAK = _HEARD_GAIN._replace(highest=0)  # a half duplex radio cancels nothing
_HEARD_POWER = Quantity("give dBm in one subchannel, such as -100", -math.inf, -10, ())  # over it, no receiver works
_NOISE = _HEARD_POWER._replace(lowest=-150)  # a subchannel of 250 Hz has more; the figure for 1 Hz is under it
_USER_LIMIT = Quantity("give dBm, such as 23", -math.inf, math.inf, (*HIGH_CODES, *_LOW_CODES))
_RATE = Quantity("give bit/s since the last measurement", 0, 1e12, (2**31 - 1, 2**32 - 1))
_USERS = Quantity("give how many are active", 0, 10_000, ())


class Rule(NamedTuple):
    quantity: Quantity
    effect: str = ""  # of a bad entry in a measurement
    jump_db: float = math.inf  # a greater rise since the last measurements is wild
    is_vital: bool = False  # the macro's safety rests on it, so a wild rise is believed
    doubt: tuple[Callable[[_Floats], _Bools], str] | None = None  # entries that are used, with this word


_STANDS_IN = "its highest good entry stands in, if it has one"
_NO_UPLINK = "those users send nothing, and under `shared` no user does"
_DEMAND, _CARRIED = Rule(_RATE, "they are skipped"), Rule(_RATE, "they are left out of the report")

MEASURED = {
    "gain_db": Rule(_LINK_GAIN, "those users are not scheduled there", 40),
    "self_interference_db": Rule(_LEAK, _STANDS_IN, 40),
    "macro_gain_db": Rule(
        _LINK_GAIN, "", 40, True, (np.isneginf, "is -inf, taken as no path to the macro; give -250 if that is so")
    ),
    "noise_dbm": Rule(_NOISE, "its highest good entry stands in, or the network's figure", 40),
    "background_dbm": Rule(_HEARD_POWER, _STANDS_IN, 40),
    "neighbor_gain_db": Rule(_HEARD_GAIN, "that neighbour's highest good entry stands in, if it has one", 40),
    "max_user_uplink_dbm": Rule(
        _USER_LIMIT,
        "those users send nothing",
        doubt=(lambda dbm: ((dbm >= 0) & (dbm < 1)) | (dbm < -50), "looks like watts or a code, but is obeyed as dBm"),
    ),
    "user_macro_gain_db": Rule(
        _LINK_GAIN,
        _NO_UPLINK,
        60,
        True,
        (lambda db: db > HIGHEST_COUPLING_DB, "is higher than any radio path's, but is believed and lowers the uplink"),
    ),
    "user_interference_dbm": Rule(_HEARD_POWER, "the station's figure stands in"),  # it may leap with a new plan
    "user_background_dbm": Rule(_HEARD_POWER, "the station's figure stands in", 40),
    "user_downlink_demand_bps": _DEMAND,
    "user_uplink_demand_bps": _DEMAND,
    "user_downlink_bps": _CARRIED,
    "user_uplink_bps": _CARRIED,
}

# A report holds means, in which a wild entry is diluted, so its bounds are tighter. A group's fields have these too.
_COUPLING = _HEARD_GAIN._replace(highest=HIGHEST_COUPLING_DB, codes=())
REPORTED = {
    "gain_db": _COUPLING._replace(highest=-5),
    "self_interference_db": _COUPLING,
    "macro_gain_db": _COUPLING,
    "background_dbm": _HEARD_POWER,
    "neighbor_gain_db": _COUPLING,
    "users": _USERS,
    "downlink_demand_bps": _RATE,
    "uplink_demand_bps": _RATE,
    "downlink_bps": _RATE,
    "uplink_bps": _RATE,
}
