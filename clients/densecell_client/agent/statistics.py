"""From measurements to the report. No user's id gets past here."""

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from densecell_client.agent.shared_link import shared_link
from densecell_client.agent.traffic import Traffic
from densecell_client.channels import Channels, to_db
from densecell_client.messages.fields import MAX_NEIGHBORS, MIN_GAIN_DB
from densecell_client.messages.requests import Report
from densecell_client.radio import UserId
from densecell_client.scheduling.assignment import Floats, Ints
from densecell_client.scheduling.scheduler import NOBODY

_MAX_BACKGROUND_DBM = 30


def cell_statistic(per_user: Floats, scheduled_user: Ints | None = None) -> Floats:
    """[user, subchannel] to [subchannel]: the scheduled user's value where there is one, else the users' mean."""
    mean: Floats = per_user.sum(axis=0) / np.maximum(np.count_nonzero(per_user, axis=0), 1)  # 0 is not known
    if scheduled_user is None:
        return mean
    return np.where(scheduled_user == NOBODY, mean, np.take_along_axis(per_user, scheduled_user[None], axis=0)[0])


@dataclass(frozen=True, slots=True, eq=False)
class _Sample:
    gain: Floats | None  # None without users
    self_interference: Floats
    macro_gain_db: Floats
    background_mw: Floats | None
    neighbor_ids: tuple[str, ...]
    neighbor_gain: Floats
    user_ids: tuple[UserId, ...]
    user_macro_gain_db: Floats | None


def _rounded_db(linear: Floats, highest: float = 0) -> Floats:
    return np.clip(to_db(linear), MIN_GAIN_DB, highest).round(2)


def _spectrum(values: list[float]) -> list[float] | float:
    return values[0] if values.count(values[0]) == len(values) else values


def _mean_db(spectra: Sequence[Floats | None], highest: float = 0) -> list[float] | float | None:
    if not (present := [spectrum for spectrum in spectra if spectrum is not None]):
        return None
    return _spectrum(_rounded_db(np.mean(np.broadcast_arrays(*present), axis=0), highest).tolist())


class Window:
    """The last few measurements. Each quantity is averaged, in linear units, over those that have it."""

    def __init__(self, length: int) -> None:
        self._traffic = Traffic(length)
        self._samples: deque[_Sample] = deque(maxlen=length)
        self._length, self._width = length, 1

    def add_shared(self, channels: Channels, *, fair: bool) -> None:
        """For a stack that gives every user time on every subchannel."""
        self.add(channels)
        if (known := np.flatnonzero(channels.gain.all(axis=1))).size:
            by_user = channels.neighbor_user_gain
            heard = channels.neighbor_gain[:, None].repeat(known.size, 1) if by_user is None else by_user[:, known]
            gain, neighbor_gain = shared_link(channels.gain[known], heard, fair=fair)
            self._samples[-1] = replace(self._samples[-1], gain=gain, neighbor_gain=neighbor_gain)

    def forget_links(self) -> None:
        """The next report's gains come from later measurements alone. The macro gains stay, for their peak."""
        for index, sample in enumerate(list(self._samples)):
            self._samples[index] = replace(sample, gain=None, neighbor_ids=(), neighbor_gain=sample.neighbor_gain[:0])

    def add(self, channels: Channels, scheduled_user: Ints | None = None) -> None:
        width = len(channels.macro_gain_db)
        if width != self._width and (width > 1 or channels.user_ids):  # without users, one number may be all it gives
            self._samples.clear()
            self._width = width
        self._traffic.add(channels)
        self._samples.append(
            _Sample(
                gain=cell_statistic(channels.gain, scheduled_user) if channels.gain.any() else None,
                self_interference=cell_statistic(channels.self_interference, scheduled_user),
                macro_gain_db=channels.macro_gain_db,
                background_mw=channels.background_mw,
                neighbor_ids=channels.neighbor_ids,
                neighbor_gain=channels.neighbor_gain,
                user_ids=channels.user_ids,
                user_macro_gain_db=channels.user_macro_gain_db,
            )
        )

    def at_recent_peaks(self, channels: Channels) -> Channels:
        """With each user's macro gain at its highest in the window: one that fades may be back there at any time."""
        if channels.user_macro_gain_db is None or channels.user_macro_gain_db.shape[1] != self._width:
            return channels
        peak_db, row_of = channels.user_macro_gain_db.copy(), {user: row for row, user in enumerate(channels.user_ids)}
        for sample in itertools.islice(reversed(self._samples), self._length - 1):  # `channels` is yet to be added
            if (then_db := sample.user_macro_gain_db) is None:
                continue
            if sample.user_ids == channels.user_ids:
                np.maximum(peak_db, then_db, out=peak_db, where=then_db <= 0)
            else:
                rows = np.array([row_of.get(user, -1) for user in sample.user_ids], np.int64)
                rows, then_db = rows[rows >= 0], then_db[rows >= 0]
                peak_db[rows] = np.maximum(peak_db[rows], np.where(then_db <= 0, then_db, -np.inf))
        return replace(channels, user_macro_gain_db=peak_db)

    def _macro_gain_db(self) -> list[float] | float:
        # The peak, rounded up: a mean would lag behind a gain that has just risen, and let the macro be overloaded.
        peak_db = np.max(np.broadcast_arrays(*(sample.macro_gain_db for sample in self._samples)), axis=0)
        steps = np.rint(peak_db * 100)
        return _spectrum(((steps + (steps / 100 < peak_db)) / 100).tolist())

    def _neighbor_gain_db(self) -> dict[str, list[float] | float]:
        ids = list(dict.fromkeys(neighbor for sample in self._samples for neighbor in sample.neighbor_ids))
        row_of = {neighbor: row for row, neighbor in enumerate(ids)}
        total, heard = np.zeros((len(ids), self._width)), np.zeros((len(ids), 1))
        for sample in self._samples:
            rows = np.array([row_of[neighbor] for neighbor in sample.neighbor_ids], np.int64)
            total[rows] += sample.neighbor_gain
            heard[rows] += 1
        mean = total / heard
        strongest = np.sort(np.argsort(-mean.sum(axis=1))[:MAX_NEIGHBORS])
        gains_db = _rounded_db(mean[strongest]).tolist()
        return {ids[row]: _spectrum(gain_db) for row, gain_db in zip(strongest.tolist(), gains_db, strict=True)}

    def report(self, *, with_groups: bool = False, always_on: bool = False) -> Report:
        """Rounded to 0.01 dB, which is finer than any measurement and lets the controller store it compactly."""
        gain_db = _mean_db([sample.gain for sample in self._samples])
        return Report.model_validate(
            {
                "gain_db": MIN_GAIN_DB if gain_db is None else gain_db,
                "self_interference_db": _mean_db([sample.self_interference for sample in self._samples]),
                "macro_gain_db": self._macro_gain_db(),
                "background_dbm": _mean_db([sample.background_mw for sample in self._samples], _MAX_BACKGROUND_DBM),
                "neighbor_gain_db": self._neighbor_gain_db(),
                "knows_user_gains": all(
                    sample.user_macro_gain_db is not None or not sample.user_ids for sample in self._samples
                ),
                **self._traffic.fields(with_groups=with_groups, always_on=always_on),
            }
        )
