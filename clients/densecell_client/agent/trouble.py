"""What the agent does about failures that repeat: pause for longer, log them once, and tell the controller."""

import logging
import math
import random
import time
from collections.abc import Callable

from densecell_client.messages.fields import MAX_TROUBLE_CHARACTERS, one_line
from densecell_client.messages.requests import TroubleKind

log = logging.getLogger("densecell_client.agent")

MIN_PAUSE_S = 0.1
_MAX_BACKOFF_S = 3.0
_MAX_RETRY_AFTER_S = 5.0  # a cell that stays away for longer leaves its users without service
_REMINDER_S = 60.0
_LINGER_S = 5.0  # so that a brief one reaches the event log, and one that comes and goes makes one alert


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

    def __init__(self, prefix: str, changed: Callable[[], object]) -> None:
        self.told: tuple[TroubleKind, str, float] | None = None  # for the controller, and until when
        self._prefix, self._changed = prefix, changed
        self._message: str | None = None
        self._logged_s = -math.inf

    def note(
        self, problem: object, cause: BaseException | None = None, *, kind: TroubleKind | None = None, private: str = ""
    ) -> None:
        """With a `kind`, the controller is told too. What is `private` goes only in the log."""
        if kind is not None:
            self.told = kind, one_line(problem), math.inf
            self._changed()
        message = one_line(f"{problem}{private}")
        if message != self._message or time.monotonic() - self._logged_s > _REMINDER_S:
            self._message, self._logged_s = message, time.monotonic()
            log.warning("%s: %s", self._prefix, message, exc_info=cause if log.isEnabledFor(logging.DEBUG) else None)

    def over(self) -> None:
        if (told := self.told) is not None and told[2] == math.inf:
            self.told = told[0], told[1], time.monotonic() + _LINGER_S
            self._changed()
        if self._message is not None:
            self._message = None
            log.info("%s: back to normal", self._prefix)


class Troubles:
    """All of one cell's. Any thread may note one."""

    def __init__(self, cell: str) -> None:
        self.on_change: Callable[[], object] = lambda: None  # called from any thread
        self._cell = cell
        self._by_subject: dict[str, Trouble] = {}

    def about(self, subject: str) -> Trouble:
        return self._by_subject.setdefault(subject, Trouble(f"{self._cell}: {subject}", lambda: self.on_change()))

    def _current(self) -> list[tuple[TroubleKind, str, float]]:
        now_s = time.monotonic()
        return [told for trouble in self._by_subject.values() if (told := trouble.told) and told[2] > now_s]

    def texts(self) -> dict[TroubleKind, str]:
        """As a heartbeat carries them."""
        texts: dict[TroubleKind, str] = {}
        for kind, text, _ in self._current():
            whole = f"{texts[kind]}; {text}" if kind in texts else text
            texts[kind] = whole if len(whole) <= MAX_TROUBLE_CHARACTERS else f"{whole[: MAX_TROUBLE_CHARACTERS - 3]}..."
        return texts

    def next_end_s(self) -> float:
        """By `time.monotonic()`: when one that is over is no longer told."""
        return min((until_s for _, _, until_s in self._current()), default=math.inf)
