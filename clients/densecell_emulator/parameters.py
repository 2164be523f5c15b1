"""Every number of the channel model, and the presets."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import MAX_CELLS
from densecell_client.messages.requests import LinkModelName, ObjectiveName, SolverName

MAX_RADIUS_M = 1e7
CITY_LOAD_BPS = 5e8  # busy: with no controller, the fullest cells just fail to keep up
_MIN_LOAD_BPS, _MAX_LOAD_BPS = 1e5, 1e12
_REPORTS_PER_S = 20  # from a whole fleet; leaves most of a core for rolling out plans
_MIN_REPORT_INTERVAL_S = 2.0
_MIN_DRIFT_PERIOD_S, _MIN_REPORTS_PER_PERIOD = 120.0, 8


@dataclass(frozen=True, slots=True)
class Parameters:
    """The defaults are the `urban` preset: the paper's Section VI with a realistic noise floor and reachable rates."""

    cells: int = 50
    seed: int = 0
    macro_radius_m: float = 500.0
    cell_radius_m: float = 10.0
    users: int = 30
    neighbors: int = 24  # how many a report lists; true interference counts every cell

    subchannels: int = 48
    bandwidth_hz: float = 100e6
    noise_dbm_per_hz: float = -165.0
    macro_power_dbm: float = 43.0  # 20 W, spread evenly over the subchannels
    macro_limit_dbm: float = -100.0
    solver: SolverName = "wadpa"
    objective: ObjectiveName = "sum_rate"
    link_model: LinkModelName = "shannon"
    load_bps: float | None = None  # the mean traffic of all users together; None for queues that never empty

    max_downlink_dbm: float = 30.0
    max_uplink_dbm: float = 25.0
    min_downlink_bps: float = 100e6
    min_uplink_bps: float = 50e6
    duplex: Literal["full", "half"] = "full"
    self_interference_db: float = -100.0  # the mean

    user_shadowing_db: float = 10.0  # standard deviations
    cell_shadowing_db: float = 5.0

    # A gain swings at most this far either way from its value at time zero.
    user_drift_db: float = 2.0
    neighbor_drift_db: float = 1.0
    macro_drift_db: float = 0.25

    def __post_init__(self) -> None:
        if not 1 <= self.cells <= MAX_CELLS:
            raise InvalidInputError(f"must be from 1 to {MAX_CELLS:,}, not {self.cells:,}", "cells")
        if not 0 <= self.seed < 2**63:
            raise InvalidInputError(f"must be from 0 to 2^63 - 1, not {self.seed}", "seed")
        if not 0 < self.macro_radius_m <= MAX_RADIUS_M:
            raise InvalidInputError(
                f"must be above 0 and at most {MAX_RADIUS_M:,.0f}, not {self.macro_radius_m:g}", "radius_m"
            )
        if self.load_bps is not None and not _MIN_LOAD_BPS <= self.load_bps <= _MAX_LOAD_BPS:
            raise InvalidInputError(
                f"is {self.load_bps:g}; give bits a second from 1e5 to 1e12, such as 1e9, or inf for full queues",
                "load_bps",
            )

    def with_load(self, load_bps: float | None) -> "Parameters":
        """Traffic comes with the solver and the objective that plan for it."""
        if isinstance(load_bps, bool) or not isinstance(load_bps, Real | None):
            raise InvalidInputError(f"must be a number of bits a second, not {load_bps!r:.40}", "load_bps")
        if load_bps is None or load_bps == math.inf:
            return self
        return replace(self, load_bps=float(load_bps), solver="joint", objective="proportional_fair")

    @property
    def subchannel_hz(self) -> float:
        return self.bandwidth_hz / self.subchannels

    @property
    def report_interval_s(self) -> float:
        return max(_MIN_REPORT_INTERVAL_S, self.cells / _REPORTS_PER_S)

    @property
    def drift_period_s(self) -> float:
        """The shortest, which reports can still follow. Each link has its own, up to four times as long."""
        return max(_MIN_DRIFT_PERIOD_S, _MIN_REPORTS_PER_PERIOD * self.report_interval_s)

    @property
    def macro_swing_db(self) -> float:
        """The most that a macro gain can differ between any two moments, with a step to spare for rounding."""
        return round(2 * self.macro_drift_db + 0.01, 2)

    @property
    def macro_subchannel_mw(self) -> float:
        return float(10 ** (self.macro_power_dbm / 10) / self.subchannels)

    @property
    def noise_mw(self) -> float:
        """In one subchannel."""
        return float(10 ** (self.noise_dbm_per_hz / 10) * self.subchannel_hz)


PRESETS = {
    "urban": Parameters(),
    "dense": Parameters(macro_radius_m=150.0, macro_limit_dbm=-80.0),
    "paper": Parameters(noise_dbm_per_hz=-120.0, min_downlink_bps=2e9, min_uplink_bps=1e9),
}
# For any world file, the city that ships among them. The file gives the cells, the users and the band.
CITY = Parameters(
    neighbors=64,
    macro_limit_dbm=-80.0,
    solver="joint",
    link_model="nr",
    min_downlink_bps=0.0,
    min_uplink_bps=0.0,
    self_interference_db=-110.0,
    user_drift_db=0.0,
    neighbor_drift_db=0.0,
    macro_drift_db=0.0,
)


def preset_parameters(preset: str, **changes: Any) -> Parameters:
    """A preset with some fields changed. A change of None keeps the preset's value."""
    if preset not in PRESETS:
        raise InvalidInputError(f"{preset!r} is not one of {', '.join(PRESETS)}, city", "preset")
    return replace(PRESETS[preset], **{name: value for name, value in changes.items() if value is not None})
