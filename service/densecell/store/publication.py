"""A plan as the store takes it: its documents, and each cell's part as the ledger needs it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densecell.store.client import Store
from densecell.store.keys import Part, network_key

PIECE_BYTES = 4 << 20  # the most that one command carries, so that the store is never busy with one plan for long

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Targets:
    cells: dict[str, bytes]  # uplink, downlink, expected interference and macro gain, then a byte for wideband control
    macro_mw: bytes  # their sum at the macro, as the ledger keeps one
    rates_json: str  # by cell


def pack_targets(
    ids: list[str],
    power_mw: _Floats,
    interference_mw: _Floats,
    macro_gain: _Floats,
    wideband: list[bool],
    rate_bps: _Floats,
) -> Targets:
    """`power_mw` is [direction, cell, subchannel], `rate_bps` is [cell], and the other arrays [cell, subchannel]."""
    (up_mw, down_mw), is_wideband = power_mw, np.array(wideband, bool)
    values = np.concatenate((up_mw, down_mw, interference_mw, macro_gain), axis=1, dtype="<f8")
    cells = {cell: row.tobytes() + bytes([flag]) for cell, row, flag in zip(ids, values, wideband, strict=True)}
    del values
    felt_mw = up_mw + np.where(is_wideband[:, None], down_mw.max(axis=1, keepdims=True), down_mw)
    macro_mw = np.zeros((2, power_mw.shape[2]), "<f8")
    macro_mw[0] = (felt_mw * macro_gain).sum(axis=0)
    return Targets(cells, macro_mw.tobytes(), json.dumps(dict(zip(ids, map(str, rate_bps.tolist()), strict=True))))


@dataclass(frozen=True)
class Publication:
    version: int
    summary: bytes
    document: bytes
    inputs: bytes
    targets: Targets


@dataclass(frozen=True)
class Published:
    """The latest plan, as far as a replan needs it."""

    inputs: bytes
    targets: list[bytes | None]  # of the cells that were asked for; None for one with no place

    def power_mw(self, subchannels: int) -> _Floats | None:
        """[direction, cell, subchannel], if every cell has a place."""
        powers = [target[: 16 * subchannels] for target in self.targets if target is not None]
        if len(powers) < len(self.targets):
            return None
        return np.frombuffer(b"".join(powers), "<f8").reshape(-1, 2, subchannels).swapaxes(0, 1).copy()


def pieces_of(text: bytes) -> list[memoryview]:
    return [memoryview(text)[start : start + PIECE_BYTES] for start in range(0, len(text), PIECE_BYTES)]


def stored_form(text: bytes, name: str) -> tuple[bytes, list[tuple[str, memoryview]]]:
    """A small text as it is. A large one as a pointer, and its pieces as fields of a draft."""
    if len(pieces := pieces_of(text)) <= 1:
        return text, []
    pointer = f"@{name} {len(pieces)} {len(text)}".encode()
    return pointer, [(f"@{name}.{index}", piece) for index, piece in enumerate(pieces)]


async def whole_text(store: Store, network: str, stored: bytes) -> bytes | None:
    """The inverse of `stored_form`. None if the plan has left the history meanwhile."""
    if not stored.startswith(b"@"):
        return stored
    name, count, _ = stored[1:].decode().split()
    pieces = [await store.redis.hget(network_key(network, Part.PIECES), f"{name}.{i}") for i in range(int(count))]
    return None if None in pieces else b"".join(pieces)


def batches(fields: list[tuple[str, bytes | memoryview]]) -> Iterator[list[Any]]:
    """Fields and values in turn. There is always one batch, if an empty one."""
    batch: list[Any] = []
    size_bytes = 0
    for field, value in fields:
        if batch and size_bytes + len(value) > PIECE_BYTES:
            yield batch
            batch, size_bytes = [], 0
        batch += field, value
        size_bytes += len(value)
    yield batch
