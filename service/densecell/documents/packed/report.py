"""A report in the compact form that the store keeps and the planner reads.

Packing is lossless. Values on a 0.01 dB grid, which is what agents send, take two bytes; others take eight.
"""

import itertools
import struct

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from densecell_client.messages import Report
from densecell_client.messages.fields import OWN_SPECTRA
from densecell_client.messages.requests import report_spectra

# Length of the lists (0 if there are none), number of spectra, bytes per value. The store's scripts read the first two.
_HEADER = struct.Struct("<HHB")
_ABSENT, _NUMBER, _LIST = range(3)
_STEPS_PER_DB = 100
_OWN_FIELDS = ("gain_db", "self_interference_db", "macro_gain_db", "background_dbm")
GAIN_ROW, SELF_INTERFERENCE_ROW, MACRO_GAIN_ROW, BACKGROUND_ROW = range(OWN_SPECTRA)


def pack_report(report: Report) -> bytes:
    """Header, one byte per spectrum for its form, the values, the neighbours' ids, then any facts about users."""
    forms, flat, width = bytearray(), [], 0
    for _, spectrum in report_spectra(report):
        if isinstance(spectrum, list):
            forms.append(_LIST)
            flat += spectrum
            width = len(spectrum)
        elif spectrum is None:
            forms.append(_ABSENT)
        else:
            forms.append(_NUMBER)
            flat.append(spectrum)
    values = np.frombuffer(struct.pack(f"<{len(flat)}d", *flat), "<f8")  # twice as fast as np.array
    steps = np.rint(values * _STEPS_PER_DB)
    stored = steps.astype("<i2") if (steps / _STEPS_PER_DB == values).all() else values
    header = _HEADER.pack(width, len(forms), stored.itemsize)
    text = ",".join(report.neighbor_gain_db)
    if report.users is not None or report.knows_user_gains:
        text += f"|{'' if report.users is None else report.users}|{report.knows_user_gains:d}"
    return b"".join((header, forms, stored.tobytes(), text.encode()))


def _text_start(packed: bytes) -> int:
    width, spectra, value_bytes = _HEADER.unpack_from(packed)
    forms = packed[_HEADER.size : _HEADER.size + spectra]
    return int(_HEADER.size + spectra + value_bytes * (forms.count(_LIST) * width + forms.count(_NUMBER)))


def report_neighbors(packed: bytes) -> list[str]:
    names = packed[_text_start(packed) :].partition(b"|")[0].decode()
    return names.split(",") if names else []


def report_peak_db(packed: bytes) -> float:
    """The highest of all its values, found without unpacking them."""
    _, spectra, value_bytes = _HEADER.unpack_from(packed)
    stored = memoryview(packed)[_HEADER.size + spectra : _text_start(packed)]
    if value_bytes == 2:
        return int(np.frombuffer(stored, "<i2").max()) / _STEPS_PER_DB
    return float(np.frombuffer(stored, "<f8").max())


def with_macro_gain(packed: bytes, gain: NDArray[np.float64]) -> bytes:
    """The report with this linear gain to the macro, rounded up."""
    gain_db = np.minimum(np.ceil(10 * np.log10(gain) * _STEPS_PER_DB - 1e-6) / _STEPS_PER_DB, 0)
    report = Report.model_validate_json(report_json(packed))
    return pack_report(report.model_copy(update={"macro_gain_db": gain_db.tolist()}))


def report_users(packed: bytes) -> tuple[int | None, bool]:
    """The report's `users` and `knows_user_gains`."""
    if (bar := packed.find(b"|", _text_start(packed))) < 0:
        return None, False
    users, knows = packed[bar + 1 :].split(b"|")
    return int(users) if users else None, knows == b"1"


def _unpack(packed: bytes) -> tuple[bytes, int, NDArray[np.float64], list[str]]:
    width, spectra, value_bytes = _HEADER.unpack_from(packed)
    start = _HEADER.size + spectra
    forms = packed[_HEADER.size : start]
    count = forms.count(_LIST) * width + forms.count(_NUMBER)
    if value_bytes == 2:
        values = np.frombuffer(packed, "<i2", count, start) / _STEPS_PER_DB
    else:
        values = np.frombuffer(packed, "<f8", count, start)
    return forms, width, values, report_neighbors(packed)


def report_rows_db(packed: bytes, subchannels: int) -> tuple[list[str], NDArray[np.float64]]:
    """The neighbours' ids, and [spectrum, subchannel] in dB: the own rows, then the neighbours. Absent is -inf."""
    forms, _, values, neighbors = _unpack(packed)
    if forms[BACKGROUND_ROW] == _ABSENT:
        before = forms[:BACKGROUND_ROW]
        values = np.insert(values, before.count(_LIST) * subchannels + before.count(_NUMBER), -np.inf)
    if len(values) != len(forms) * subchannels:
        is_list = np.frombuffer(forms, np.uint8) == _LIST
        values = values.repeat(np.where(is_list, 1, subchannels).repeat(np.where(is_list, subchannels, 1)))
    return neighbors, values.reshape(len(forms), subchannels)


def report_json(packed: bytes) -> bytes:
    forms, width, values, neighbors = _unpack(packed)
    rest = iter(values.tolist())
    spectra = [
        list(itertools.islice(rest, width)) if form == _LIST else next(rest) if form == _NUMBER else None
        for form in forms
    ]
    own = {field: spectrum for field, spectrum in zip(_OWN_FIELDS, spectra, strict=False) if spectrum is not None}
    users, knows = report_users(packed)
    facts = ({} if users is None else {"users": users}) | ({"knows_user_gains": True} if knows else {})
    return to_json({**own, "neighbor_gain_db": dict(zip(neighbors, spectra[OWN_SPECTRA:], strict=True)), **facts})
