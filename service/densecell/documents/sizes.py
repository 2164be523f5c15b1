"""Size limits on documents, checked in small pieces before anything is parsed or held in memory."""

import functools
import io
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from densecell.documents.parsing import MalformedError
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig, Report, SnapshotCell
from densecell_client.messages.fields import (
    MAX_CELLS,
    MAX_GROUP_NEIGHBORS,
    MAX_NEIGHBORS,
    MAX_NETWORK_VALUES,
    MAX_SUBCHANNELS,
    MAX_USER_GROUPS,
    OWN_SPECTRA,
)
from densecell_client.messages.requests import UserGroup

_PIECE_BYTES = 1 << 20
_PACKED_PIECE_BYTES = 1 << 14
_MAX_GZIP_MEMBERS = 5000  # tools that write many make them 64 KiB each
_GZIP_MAGIC = b"\x1f\x8b"
_UNCOUNTED = bytes(set(range(256)) - set(b"{[:,"))
# Of a snapshot's cell, apart from its neighbours.
_CELL_KEYS = sum(len(model.model_fields) for model in (SnapshotCell, CellConfig, Report))
_CELL_KEYS += MAX_USER_GROUPS * (len(UserGroup.model_fields) + MAX_GROUP_NEIGHBORS)
_CELL_OBJECTS = 4 + 2 * MAX_USER_GROUPS
_LAST_POWERS = 2 * MAX_NETWORK_VALUES // OWN_SPECTRA  # two lists for each cell, which counts as at least four


class TooLargeError(InvalidInputError):
    pass


@dataclass(frozen=True)
class Limits:
    """The counts bound the parser's memory. They are loose, so that a near miss gets an error that names the field."""

    name: str
    size_bytes: int  # as sent, and unpacked
    containers: int  # objects and lists
    objects: int
    keys: int
    values: int
    allowed: str  # the counts, in the user's terms

    def too_large(self, how: str = "") -> TooLargeError:
        size = f"{self.size_bytes >> 20} MiB" if self.size_bytes >> 20 else f"{self.size_bytes >> 10} KiB"
        return TooLargeError(f"{self.name} is larger than its limit of {size}{how}")


SETTINGS = Limits("the body", 64 << 10, 1 << 16, 1 << 16, 1 << 16, 1 << 16, "it takes only a few fields")
WHAT_IF = Limits(
    "the what-if",
    size_bytes=4 << 20,
    containers=4 * MAX_CELLS,
    objects=2 * MAX_CELLS,
    keys=10 * MAX_CELLS,
    values=25 * MAX_CELLS,
    allowed=f"it may change {MAX_CELLS} cells, and hold {25 * MAX_CELLS} values",
)
SNAPSHOT = Limits(
    "the snapshot",
    size_bytes=256 << 20,
    containers=MAX_CELLS * (MAX_NEIGHBORS + _CELL_OBJECTS + 10),
    objects=MAX_CELLS * _CELL_OBJECTS + 10,
    keys=MAX_CELLS * (MAX_NEIGHBORS + _CELL_KEYS + 1),
    values=MAX_NETWORK_VALUES + _LAST_POWERS + MAX_CELLS * (MAX_SUBCHANNELS + _CELL_KEYS),  # every subchannel blocked
    allowed=f"a network holds {MAX_CELLS} cells with {MAX_NEIGHBORS} neighbours and {MAX_USER_GROUPS} groups each, "
    f"and {MAX_NETWORK_VALUES} values",
)


@functools.cache
def report_limits(subchannels: int) -> Limits:
    return Limits(
        "the report",
        size_bytes=max(1, math.ceil(subchannels / 32)) << 20,  # 64 bytes a value, with every neighbour listed
        containers=4 * MAX_NEIGHBORS,
        objects=4 * MAX_NEIGHBORS,
        keys=2 * MAX_NEIGHBORS,
        values=2 * (MAX_NEIGHBORS + OWN_SPECTRA) * MAX_SUBCHANNELS,
        allowed=f"neighbor_gain_db may list {MAX_NEIGHBORS} neighbours, with one value for each subchannel",
    )


def _gunzipped(file: IO[bytes]) -> Iterator[bytes]:
    """Not `gzip.GzipFile`, which would work through any number of empty members without yielding."""
    pending = b""
    for _ in range(_MAX_GZIP_MEMBERS):
        member = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
        while not member.eof:
            pending = pending or file.read(_PACKED_PIECE_BYTES)
            try:
                piece = member.decompress(pending, _PIECE_BYTES)
            except zlib.error as error:
                raise MalformedError(f"the gzip data is damaged: {error}") from None
            if not (piece or pending or member.eof):
                raise MalformedError("the gzip data is cut short")
            pending = member.unused_data if member.eof else member.unconsumed_tail
            yield piece
        if not (pending := pending or file.read(_PACKED_PIECE_BYTES)):
            return
    raise TooLargeError(f"the gzip data has more than {_MAX_GZIP_MEMBERS} members")


def _checked_pieces(file: IO[bytes], limits: Limits) -> Iterator[bytes]:
    file.seek(0)
    packed = file.read(2) == _GZIP_MAGIC
    file.seek(0)
    size_bytes = objects = lists = keys = values = 0
    for piece in _gunzipped(file) if packed else iter(lambda: file.read(_PIECE_BYTES), b""):
        size_bytes += len(piece)
        if size_bytes > limits.size_bytes:
            raise limits.too_large(" when unpacked")
        marks = piece.translate(None, _UNCOUNTED)
        objects += marks.count(b"{")
        lists += marks.count(b"[")
        keys += marks.count(b":")
        values += marks.count(b",")
        over = objects > limits.objects or objects + lists > limits.containers or values > limits.values
        if over or keys > min(limits.keys, (objects + 2) * MAX_NEIGHBORS):  # no object has more keys than that
            raise TooLargeError(f"{limits.name} has too many parts, or too much nesting: {limits.allowed}")
        yield piece


def measure(file: IO[bytes], limits: Limits) -> int:
    """The unpacked size of a plain or gzipped document that is within the limits. Holds none of it in memory."""
    return sum(map(len, _checked_pieces(file, limits)))


def unpack(file: IO[bytes], limits: Limits) -> bytes:
    """Where the limit is large, `measure` first, so that a refusal takes little memory."""
    whole = io.BytesIO()  # joining the pieces would hold them twice
    whole.writelines(_checked_pieces(file, limits))
    return whole.getvalue()
