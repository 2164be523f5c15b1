"""How long a gain error is believed once the reports stop showing it."""

import math
from dataclasses import dataclass

from densecell.control.correction.hearing import SPAN_S

_BUSY_S, _IDLE_S = (25, 50, 200, 800, 3600), (120, 480, 1800, 3600, 3600)  # patience, by the number of relapses
_RELAPSE_S = 1800.0  # an excess this soon after a release is blamed on it


@dataclass(slots=True)
class Hold:
    """Silent cells sound like mended ones. So quiet counts for less while cells are idle, and after each relapse."""

    gain_db: float = 0.0
    shown_s: float = 0.0  # when the reports last showed about as much
    most_db: float = 0.0  # the most that they have shown since
    released_s: float | None = None
    relapses: int = 0

    def keep(self, gain_db: float, now_s: float) -> None:
        self.gain_db, self.shown_s, self.most_db = gain_db, now_s, -math.inf

    def is_due(self, shown_db: float, slack_db: float, is_busy: bool, now_s: float) -> bool:
        """Takes in what the last reports show, and says whether to let go."""
        if shown_db >= self.gain_db - slack_db:
            self.keep(self.gain_db, now_s)
            return False
        self.most_db = max(self.most_db, shown_db)
        patience_s = (_BUSY_S if is_busy else _IDLE_S)[self.relapses]
        return now_s - self.shown_s + SPAN_S >= patience_s  # the reports reach back that far

    def note_excess(self, now_s: float) -> None:
        if self.released_s is not None:
            self.relapses = min(self.relapses + 1, len(_BUSY_S) - 1) if now_s - self.released_s < _RELAPSE_S else 0
            self.released_s = None
