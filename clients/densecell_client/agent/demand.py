"""Each user's mean demand, from readings that hold a handful of files each, and often none."""

import numpy as np

from densecell_client.radio import UserId
from densecell_client.scheduling.assignment import Floats

_MEMORY_S, _LEAST_MEMORY = 40.0, 20  # how long a steady demand is averaged, and over how many readings at least
_RECENT = 8  # the recent mean has this many times less memory
_SURPRISE = 2.5  # standard deviations between the two means that show a real change
_MOST_ABSENT = 1024  # users who have left and may be back
_COUNT, _MEAN, _RECENT_MEAN, _SCATTER, _LAST, _FULL = range(6)


class Demand:
    """A long mean for each user and direction, which starts afresh when a short one shows that it is out of date."""

    def __init__(self, measure_interval_s: float) -> None:
        self._memory = max(_MEMORY_S / measure_interval_s, _LEAST_MEMORY)
        self._known: dict[UserId, Floats] = {}  # [figure, direction], the longest absent first

    def smoothed(self, user_ids: tuple[UserId, ...], reading_bps: Floats) -> Floats:
        """[direction, user], like the reading, which may have NaN. Infinite for a queue that is mostly full."""
        state, new = np.empty((6, *reading_bps.shape)), np.zeros((6, 2))
        for row, user in enumerate(user_ids):
            state[..., row] = self._known.pop(user, new)
        self._update(state, reading_bps)
        self._known.update(zip(user_ids, np.moveaxis(state, 2, 0).copy(), strict=True))
        for user in list(self._known)[: max(len(self._known) - len(user_ids) - _MOST_ABSENT, 0)]:
            del self._known[user]
        # A newcomer's few readings may all be 0, so the cell's other users count as one more.
        count, mean_bps = state[_COUNT], state[_MEAN]
        usual_bps = (count * mean_bps).sum(axis=1, keepdims=True) / np.maximum(count.sum(axis=1, keepdims=True), 1)
        unseen = np.where(mean_bps > 0, 0, 1 / (count + 1))
        is_full = (state[_FULL] >= 0.5) | ((state[_FULL] > 0) & (count == 0))
        is_full |= ~count.any(axis=1, keepdims=True)  # no reading was good, which is not to say that nothing is wanted
        return np.where(is_full, np.inf, mean_bps + unseen * usual_bps / np.maximum(count, 1))

    def _update(self, state: Floats, reading_bps: Floats) -> None:
        count, mean, recent, scatter, last, full = state
        finite, short = np.isfinite(reading_bps), self._memory / _RECENT
        is_first = (count == 0) & (full == 0)
        full += ~np.isnan(reading_bps) * (np.isinf(reading_bps) - full) / np.where(is_first, 1, short)
        reading_bps, was_read = np.where(finite, reading_bps, last), count > 0
        count[:] = np.minimum(count + finite, self._memory)
        step = finite / np.maximum(count, 1)
        # From one reading to the next, so that a lasting change is not taken for noise.
        scatter += step * (was_read * (reading_bps - last) ** 2 / 2 - scatter)
        mean += step * (reading_bps - mean)
        recent += np.maximum(step, finite / short) * (reading_bps - recent)
        last[:] = reading_bps
        changed = (recent - mean) ** 2 * (2 * short - 1) > _SURPRISE**2 * scatter
        mean[changed], count[changed] = recent[changed], np.minimum(count[changed], short)
