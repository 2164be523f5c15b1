"""Many packed reports read at once. Only the rows that are asked for are ever widened to floats."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from densecell.documents.packed.report import _ABSENT, _HEADER, _LIST, _NUMBER, _STEPS_PER_DB


class StackedReports:
    """All their spectra, numbered in order: each report's own rows, then its neighbours as listed."""

    def __init__(self, reports: list[bytes], subchannels: int) -> None:
        forms, values = [], []
        self.neighbors: list[list[str]] = []
        self.users: list[int | None] = []
        for packed in reports:
            width, spectra, value_bytes = _HEADER.unpack_from(packed)
            forms.append(own := packed[_HEADER.size : _HEADER.size + spectra])
            count = own.count(_LIST) * width + own.count(_NUMBER)
            values.append(np.frombuffer(packed, "<i2" if value_bytes == 2 else "<f8", count, _HEADER.size + spectra))
            names, _, facts = packed[_HEADER.size + spectra + count * value_bytes :].decode().partition("|")
            self.neighbors.append(names.split(",") if names else [])
            self.users.append(int(users) if (users := facts.partition("|")[0]) else None)
        self.spectra = np.array(list(map(len, forms)), dtype=np.int64)  # [report]
        self.first = self.spectra.cumsum() - self.spectra  # [report]: the number of its first
        self._forms = np.frombuffer(b"".join(forms), np.uint8)
        lengths = (self._forms == _LIST) * subchannels + (self._forms == _NUMBER)
        self._starts = lengths.cumsum() - lengths
        self._in_steps = all(each.itemsize == 2 for each in values)
        if not self._in_steps:
            values = [each / _STEPS_PER_DB if each.itemsize == 2 else each for each in values]
        spare = np.zeros(subchannels, np.int16)  # so that a whole row can be read from any start
        self._windows = sliding_window_view(np.concatenate([*values, spare]), subchannels)

    def rows_db(self, spectra: NDArray[np.int64]) -> NDArray[np.float64]:
        """A new array [spectrum, subchannel], or [spectrum, 1] if none of them is a list. Absent is -inf."""
        forms, starts = self._forms[spectra], self._starts[spectra]
        flat = forms != _LIST
        stored = self._windows[starts, :1] if flat.all() else self._windows[starts]
        stored[flat] = stored[flat, :1]
        values_db: NDArray[np.float64] = stored / _STEPS_PER_DB if self._in_steps else stored
        values_db[forms == _ABSENT] = -np.inf
        return values_db
