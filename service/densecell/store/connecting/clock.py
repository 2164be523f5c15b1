"""The store's time, which goes on evenly when the server's clock is set, or another server takes over.

Leases, reports and turns are all timed by it. A server cannot tell a step of its clock from time that has passed, but
a process can, by its own steady clock. So each script is told the time to expect, and refuses to run at another. The
process then reads the clock, and if it has stepped, has the step taken out by an offset that all replicas share.
"""

import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from densecell_client.agent import clock as own_clock

log = logging.getLogger(__name__)

TOLERANCE_MS = 1000  # a smaller step passes for the delay of a call
_PROMPT_MS = 250  # only a reply within this says closely enough when the server read its clock


class Instant(NamedTuple):
    now_ms: int
    wall_ms: int  # the server's time of day, for people to read


class StoreClock:
    def __init__(self) -> None:
        self.steady_s: Callable[[], float] = own_clock.now_s
        self._ahead_ms: float | None = None

    def expected_ms(self) -> int | None:
        return None if self._ahead_ms is None else round(self.steady_s() * 1000 + self._ahead_ms)

    async def read(self, run_script: Callable[[int], Awaitable[list[int]]], has_stepped: bool = False) -> Instant:
        """`run_script` runs lua/clock.lua."""
        asked_ms, ahead_ms = self.steady_s() * 1000, self._ahead_ms
        now_ms, wall_ms, step_ms = await run_script(int(has_stepped))
        answered_ms = self.steady_s() * 1000
        is_plausible = ahead_ms is None or asked_ms - TOLERANCE_MS <= now_ms - ahead_ms <= answered_ms + TOLERANCE_MS
        if not (is_plausible or has_stepped):
            return await self.read(run_script, has_stepped=True)
        if abs(step_ms) > TOLERANCE_MS:
            log.warning("the store's clock stepped by %+.0f s; leases and plans go on as before", step_ms / 1000)
        if answered_ms - asked_ms < _PROMPT_MS:
            self._ahead_ms = now_ms - (asked_ms + answered_ms) / 2
        return Instant(now_ms, wall_ms)
