"""What the agent does about failures that repeat: pause for longer, and log them once."""

import logging
import math
import random
import time

log = logging.getLogger("densecell_client.agent")

MIN_PAUSE_S = 0.1
_MAX_BACKOFF_S = 3.0
_MAX_RETRY_AFTER_S = 5.0  # a cell that stays away for longer leaves its users without service
_REMINDER_S = 60.0


def one_line(text: object) -> str:
    """Text from a controller or a driver cannot forge log lines or steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


class Backoff:
    def __init__(self) -> None:
        self._ceiling_s = MIN_PAUSE_S

    def reset(self) -> None:
        self._ceiling_s = MIN_PAUSE_S

    def next_pause_s(self, retry_after_s: float | None = None, lease_remaining_s: float = math.inf) -> float:
        """Jittered, so that a fleet does not return all at once, and short enough for another try within the lease."""
        self._ceiling_s = min(2 * self._ceiling_s, _MAX_BACKOFF_S)
        asked_s = min(retry_after_s or 0, _MAX_RETRY_AFTER_S)
        pause_s = max(self._ceiling_s * random.uniform(0.5, 1), asked_s * random.uniform(1, 1.2))
        if pause_s < 0.6 * lease_remaining_s:
            return pause_s
        return max(lease_remaining_s * random.uniform(0.4, 0.6), MIN_PAUSE_S)


class Trouble:
    """Logs a failure when it starts or changes, once a minute while it lasts, and when it is over."""

    def __init__(self, cell: str, subject: str) -> None:
        self._prefix = f"{cell}: {subject}"
        self._message: str | None = None
        self._logged_s = -math.inf

    def note(self, problem: object, cause: BaseException | None = None) -> None:
        message = one_line(problem)
        if message != self._message or time.monotonic() - self._logged_s > _REMINDER_S:
            self._message, self._logged_s = message, time.monotonic()
            log.warning("%s: %s", self._prefix, message, exc_info=cause if log.isEnabledFor(logging.DEBUG) else None)

    def over(self) -> None:
        if self._message is not None:
            self._message = None
            log.info("%s: back to normal", self._prefix)
