"""A plan as the store takes it: its documents, and each cell's part as the ledger needs it."""

import json
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densecell.store.client import Store
from densecell.store.keys import Part, network_key
from densecell_client.messages import CellConfig
from densecell_client.messages.requests import carrier_of

PIECE_BYTES = 4 << 20  # the most that one command carries, so that the store is never busy with one plan for long

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Targets:
    # Uplink, downlink, expected interference and macro gain, its control channels, and the floor if it has one.
    cells: dict[str, bytes]
    macro_mw: bytes  # their sum at the macro, as the ledger keeps one; then that of the floors, if there are any
    rates_json: str  # by cell
    left_off: list[str]  # always_on cells with no downlink


def _floor(config: CellConfig, down_mw: _Floats, gain: _Floats, taken_mw: _Floats) -> tuple[bytes, _Floats]:
    """The least that keeps an always_on cell on the air: as load_target reads it, and at the macro.

    One subchannel is enough for most shapes. It is the one where the floors so far, `taken_mw`, stay lowest.
    """
    least_mw = 10 ** (math.ceil((config.min_subchannel_dbm or 0) * 1000 - 1e-9) / 1e4)
    floor_mw = np.minimum(down_mw, least_mw) * gain
    if config.wideband_control or config.downlink_shape == "carrier":
        return struct.pack("<dH", least_mw, 0), floor_mw
    n = int(np.where(down_mw > 0, taken_mw + floor_mw, np.inf).argmin())
    return struct.pack("<dH", least_mw, n + 1), floor_mw * (np.arange(len(gain)) == n)


def _control(config: CellConfig) -> bytes:
    """Where it has wideband control, as load_target reads it: 0 nowhere, 1 everywhere, or 2 and its carrier."""
    if config.wideband_control and config.carrier_subchannels:
        return struct.pack("<BHH", 2, *config.carrier_subchannels)
    return bytes([config.wideband_control])


def pack_targets(
    ids: list[str],
    power_mw: _Floats,
    interference_mw: _Floats,
    macro_gain: _Floats,
    configs: list[CellConfig],
    rate_bps: _Floats,
) -> Targets:
    """`power_mw` is [direction, cell, subchannel], `rate_bps` is [cell], and the other arrays [cell, subchannel]."""
    up_mw, down_mw = power_mw
    values = np.concatenate((up_mw, down_mw, interference_mw, macro_gain), axis=1, dtype="<f8")
    cells = {cell: row.tobytes() + _control(config) for cell, row, config in zip(ids, values, configs, strict=True)}
    del values
    down_mw = down_mw.copy()
    for row_mw, config in zip(down_mw, configs, strict=True):
        if config.wideband_control:
            row_mw[carrier_of(config, len(row_mw))] = row_mw.max()
    (planned_mw, floors_mw), left_off = np.zeros((2, 2, power_mw.shape[2]), "<f8"), []
    planned_mw[0] = ((up_mw + down_mw) * macro_gain).sum(axis=0)
    for row, (config, is_on) in enumerate(zip(configs, down_mw.any(axis=1).tolist(), strict=True)):
        if config.always_on and not is_on:
            left_off.append(ids[row])
        elif config.always_on and config.min_subchannel_dbm is not None:
            packed, floor_mw = _floor(config, down_mw[row], macro_gain[row], floors_mw[0])
            cells[ids[row]] += packed
            floors_mw[0] += floor_mw
    macro_mw = planned_mw.tobytes() + (floors_mw.tobytes() if floors_mw.any() else b"")
    return Targets(cells, macro_mw, json.dumps(dict(zip(ids, map(str, rate_bps.tolist()), strict=True))), left_off)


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
