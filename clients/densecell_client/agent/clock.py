"""A clock that goes on while the machine is suspended, as the controller's does. `time.monotonic()` stops."""

import sys
import time

_RESOLUTION_S = 1e-3
_suspended_s = 0.0


def _since_boot_s() -> float:
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)
    return time.monotonic()


def suspended_s() -> float:
    """How far `time.monotonic()` has fallen behind."""
    global _suspended_s
    # In this order, a pause between the two readings can only make it seem less.
    if (behind_s := _since_boot_s() - time.monotonic()) > _suspended_s + _RESOLUTION_S:
        _suspended_s = behind_s
    return _suspended_s


def now_s() -> float:
    return suspended_s() + time.monotonic()
