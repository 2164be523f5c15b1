"""The lowest macro gain at which the controller may be counting this cell's grant.

The controller rebooks a cell the moment that a report arrives, and gives what that frees to others. So a lower gain
counts from before its report is sent. A higher one counts only for grants that were checked after it had arrived.
"""

import numpy as np

from densecell_client.scheduling.assignment import Floats


def _lower(one_db: Floats | None, other_db: Floats | None) -> Floats | None:
    """None is not known, and so lower than any."""
    if one_db is None or other_db is None or (len(one_db) != len(other_db) and 1 not in (len(one_db), len(other_db))):
        return None
    return np.minimum(one_db, other_db)


class BookedGain:
    """Reports go one at a time, and the controller drops any that a later one has overtaken."""

    def __init__(self) -> None:
        self.unsure = True  # until a report is acknowledged
        self._now_db: Floats | None = None  # over the last report that was acknowledged, and all that were sent since
        self._ever_db: Floats | None = None
        self._before_db: Floats | None = None  # over what it may have held before `_rose_s`
        self._rose_s: float | None = None
        self._sent_db: Floats | None = None

    def lowest_db(self, checked_s: float) -> Floats | None:
        """For a grant that the controller last checked no earlier than `checked_s`. None if it is not known."""
        return _lower(self._now_db, self._before_db) if self.rose_since(checked_s) else self._now_db

    def rose_since(self, checked_s: float) -> bool:
        return self._rose_s is not None and self._rose_s >= checked_s

    def retire(self, checked_s: float) -> None:
        """No grant that was checked before this will be used again."""
        if not self.rose_since(checked_s):
            self._rose_s = None

    def sending(self, gain_db: Floats) -> bool:
        """Call before a report leaves. True if schedules may have to fall first."""
        was_db, self._sent_db = self._now_db, gain_db
        self._now_db, self._ever_db = _lower(was_db, gain_db), _lower(self._ever_db, gain_db)
        return was_db is not None and (self._now_db is None or bool((self._now_db < was_db).any()))

    def acknowledged(self, at_s: float) -> None:
        if (gain_db := self._sent_db) is None:
            return
        if self._now_db is None or (gain_db > self._now_db).any():
            self._before_db = self._now_db if self._rose_s is None else _lower(self._before_db, self._now_db)
            self._rose_s = at_s
        self._now_db, self._sent_db, self.unsure = gain_db, None, False
        if self._ever_db is None:
            self._ever_db = gain_db

    def rewind(self) -> None:
        """The controller's store went back in time, so it may hold any report of ours."""
        self._now_db, self._sent_db, self.unsure = _lower(self._now_db, self._ever_db), None, True

    def forget(self) -> None:
        """The cell had no lease, so the controller may hold another agent's report, or none."""
        self._now_db, self._ever_db, self._sent_db, self.unsure = None, None, None, True
