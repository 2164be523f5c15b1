"""A report in the compact form that the store keeps and the planner reads. Packing is lossless.

Only this module and `report_head` in store/lua/lib/common.lua know the layout. These parts follow one another:

    head       5 bytes: the length of its lists (0 if it has none), its number of rows, and the bytes in a value
    forms      a byte for each row: its own spectra, its neighbours' and then its groups of users
    values     those of the spectra: two bytes each if all lie on a 0.01 dB grid, as agents' do, and else eight
    neighbors  their ids, with commas between
    facts      if there are any: a bar, then every other field by name, as a JSON object

So a new field of a report is stored with no change here.
"""

import itertools
import struct
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic_core import to_json

from densecell_client.messages import Report
from densecell_client.messages.fields import OWN_SPECTRA
from densecell_client.messages.requests import report_spectra

ABSENT, NUMBER, LIST, _GROUP = range(4)  # the forms of a row
STEPS_PER_DB = 100
GAIN_ROW, SELF_INTERFERENCE_ROW, MACRO_GAIN_ROW, BACKGROUND_ROW = range(OWN_SPECTRA)
DEMAND_FIELDS = ("uplink_demand_bps", "downlink_demand_bps")  # of a report, and of a group

_HEAD = struct.Struct("<HHB")
_GROUP_ROW = bytes([_GROUP])
_VALUE_TYPES: dict[int, np.dtype[Any]] = {2: np.dtype("<i2"), 8: np.dtype("<f8")}
_OWN_FIELDS = ("gain_db", "self_interference_db", "macro_gain_db", "background_dbm")
_SPECTRUM_FIELDS = {*_OWN_FIELDS, "neighbor_gain_db"}


class Parts(NamedTuple):
    list_length: int
    forms: bytes  # of its spectra
    values: NDArray[Any]  # as stored: whole steps, or dB
    neighbors: list[str]
    facts: dict[str, Any]


def pack_report(report: Report) -> bytes:
    forms, flat, list_length = bytearray(), [], 0
    for _, spectrum in report_spectra(report):
        if isinstance(spectrum, list):
            forms.append(LIST)
            flat += spectrum
            list_length = len(spectrum)
        elif spectrum is None:
            forms.append(ABSENT)
        else:
            forms.append(NUMBER)
            flat.append(spectrum)
    forms += _GROUP_ROW * len(report.user_groups)
    values = np.frombuffer(struct.pack(f"<{len(flat)}d", *flat), "<f8")  # twice as fast as np.array
    steps = np.rint(values * STEPS_PER_DB)
    stored = steps.astype("<i2") if (steps / STEPS_PER_DB == values).all() else values
    facts = Report.__pydantic_serializer__.to_json(report, exclude=_SPECTRUM_FIELDS)
    head, neighbors = _HEAD.pack(list_length, len(forms), stored.itemsize), ",".join(report.neighbor_gain_db).encode()
    return b"".join((head, forms, stored.tobytes(), neighbors, b"" if facts == b"{}" else b"|" + facts))


def _cut(packed: bytes) -> tuple[int, bytes, NDArray[Any], bytes, bytes]:
    """As `Parts`, but with the two texts unread."""
    list_length, rows, value_bytes = _HEAD.unpack_from(packed)
    start = _HEAD.size + rows
    forms = packed[_HEAD.size : start].rstrip(_GROUP_ROW)
    count = forms.count(LIST) * list_length + forms.count(NUMBER)
    neighbors, _, facts = packed[start + count * value_bytes :].partition(b"|")
    return list_length, forms, np.frombuffer(packed, _VALUE_TYPES[value_bytes], count, start), neighbors, facts


def _read_ids(text: bytes) -> list[str]:
    return text.decode().split(",") if text else []


def _read_facts(text: bytes) -> dict[str, Any]:
    if not text:
        return {}
    if text.startswith(b"{"):
        facts: dict[str, Any] = orjson.loads(text)
        return facts
    users, knows = text.split(b"|")  # store format 2 had these two, without names
    return ({"users": int(users)} if users else {}) | ({"knows_user_gains": True} if knows == b"1" else {})


def _in_db(values: NDArray[Any]) -> NDArray[np.float64]:
    return values / STEPS_PER_DB if values.itemsize == 2 else values


def report_parts(packed: bytes) -> Parts:
    list_length, forms, values, neighbors, facts = _cut(packed)
    return Parts(list_length, forms, values, _read_ids(neighbors), _read_facts(facts))


def report_size(packed: bytes) -> int:
    """Its rows, each of which counts towards the size of the network as one value for each subchannel."""
    return int(_HEAD.unpack_from(packed)[1])


def report_neighbors(packed: bytes) -> list[str]:
    """Those of the cell itself. Its groups name their own."""
    return _read_ids(_cut(packed)[3])


def report_facts(packed: bytes) -> dict[str, Any]:
    """Every field that is no spectrum, as in the report's JSON. Those that were left out are missing."""
    return _read_facts(_cut(packed)[4])


def report_users(packed: bytes) -> tuple[int | None, bool]:
    """The report's `users` and `knows_user_gains`."""
    facts = report_facts(packed)
    return facts.get("users"), facts.get("knows_user_gains", False)


def report_has_traffic(packed: bytes) -> bool:
    """Whether it gives any demand or group."""
    has_groups = packed[_HEAD.size + report_size(packed) - 1] == _GROUP
    return has_groups or not report_facts(packed).keys().isdisjoint(DEMAND_FIELDS)


def report_rows_db(packed: bytes, subchannels: int) -> tuple[list[str], NDArray[np.float64]]:
    """The neighbours' ids, and [spectrum, subchannel] in dB: the own rows, then the neighbours. Absent is -inf."""
    _, forms, stored, neighbors, _ = _cut(packed)
    values = _in_db(stored)
    if forms[BACKGROUND_ROW] == ABSENT:
        before = forms[:BACKGROUND_ROW]
        values = np.insert(values, before.count(LIST) * subchannels + before.count(NUMBER), -np.inf)
    if len(values) != len(forms) * subchannels:
        is_list = np.frombuffer(forms, np.uint8) == LIST
        values = values.repeat(np.where(is_list, 1, subchannels).repeat(np.where(is_list, subchannels, 1)))
    return _read_ids(neighbors), values.reshape(len(forms), subchannels)


def brief_spectra_db(parts: Parts) -> dict[str, Any]:
    """Lists by field, without those that are absent. Of all the neighbours' gains, only the highest."""
    lengths = [parts.list_length if form == LIST else int(form == NUMBER) for form in parts.forms[:OWN_SPECTRA]]
    ends = list(itertools.accumulate(lengths))
    own_db, heard = _in_db(parts.values[: ends[-1]]).tolist(), parts.values[ends[-1] :]
    spectra = {field: own_db[end - n : end] for field, n, end in zip(_OWN_FIELDS, lengths, ends, strict=True) if n}
    return spectra | ({"neighbor_gain_db": _in_db(heard.max(keepdims=True)).tolist()} if heard.size else {})


def report_json(packed: bytes) -> bytes:
    list_length, forms, stored, neighbors, facts = report_parts(packed)
    rest = iter(_in_db(stored).tolist())
    spectra = [
        list(itertools.islice(rest, list_length)) if form == LIST else next(rest) if form == NUMBER else None
        for form in forms
    ]
    own = {field: spectrum for field, spectrum in zip(_OWN_FIELDS, spectra, strict=False) if spectrum is not None}
    return to_json({**own, "neighbor_gain_db": dict(zip(neighbors, spectra[OWN_SPECTRA:], strict=True)), **facts})


def with_macro_gain(packed: bytes, gain: NDArray[np.float64]) -> bytes:
    """The report with this linear gain to the macro, rounded up."""
    gain_db = np.minimum(np.ceil(10 * np.log10(gain) * STEPS_PER_DB - 1e-6) / STEPS_PER_DB, 0)
    report = Report.model_validate_json(report_json(packed))
    return pack_report(report.model_copy(update={"macro_gain_db": gain_db.tolist()}))
