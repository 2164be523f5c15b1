"""A snapshot whose reports are packed: what a plan is made from, and what is stored with it."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic_core import to_json

from densecell.documents.packed.report import pack_report, report_json
from densecell_client.messages import CellConfig, Network, Snapshot, SnapshotCell
from densecell_client.messages.fields import FORMAT_VERSION, MAX_CORRECTION_DB


@dataclass(frozen=True, slots=True)
class CellInput:
    id: str
    config: CellConfig
    report: bytes  # from pack_report
    # Its powers in the plan that was in force: little-endian float64 [uplink and downlink, subchannel], -inf for off.
    last_dbm: bytes | None = None


def _pack_last(cell: SnapshotCell, subchannels: int) -> bytes | None:
    given = cell.last_uplink_dbm, cell.last_downlink_dbm
    if given == (None, None):
        return None
    last_dbm = np.array([powers or [None] * subchannels for powers in given], "<f8")
    last_dbm[np.isnan(last_dbm)] = -np.inf
    return last_dbm.tobytes()


def _last_json(last_dbm: bytes | None) -> bytes:
    if last_dbm is None:
        return b""
    rows = np.frombuffer(last_dbm, "<f8").reshape(2, -1).tolist()
    uplink, downlink = (to_json([None if dbm == -math.inf else dbm for dbm in row]) for row in rows)
    return b',"last_uplink_dbm":%b,"last_downlink_dbm":%b' % (uplink, downlink)


def _correction_json(correction_db: list[float] | float) -> bytes:
    """Released programs refuse a `macro_correction_db` above 20, and skip the field that has the rest."""
    first_db = np.minimum(correction_db, MAX_CORRECTION_DB)
    text = b',"macro_correction_db":%b' % to_json(first_db.tolist()) if correction_db else b""
    if (extra_db := correction_db - first_db).any():
        text += b',"macro_extra_correction_db":%b' % to_json(extra_db.tolist())
    return text


@dataclass(frozen=True, slots=True)
class Inputs:
    network: Network
    cells: list[CellInput]
    macro_correction_db: list[float] | float = 0.0

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> "Inputs":
        cells = [
            CellInput(cell.id, cell.config, pack_report(cell.report), _pack_last(cell, snapshot.network.subchannels))
            for cell in snapshot.cells
        ]
        correction_db = snapshot.macro_correction_db
        if snapshot.macro_extra_correction_db:
            correction_db = np.add(correction_db, snapshot.macro_extra_correction_db).tolist()
        return cls(snapshot.network, cells, correction_db)

    def snapshot_json(self) -> Iterator[bytes]:
        """The snapshot document, a cell at a time, so that a large one is never whole in memory."""
        yield b'{"format_version":%d,"network":%b,"cells":[' % (FORMAT_VERSION, to_json(self.network))
        for index, cell in enumerate(self.cells):
            parts = (b"," if index else b"", cell.id.encode(), to_json(cell.config), report_json(cell.report))
            yield b'%b\n{"id":"%b","config":%b,"report":%b%b}' % (*parts, _last_json(cell.last_dbm))
        yield b"]%b}\n" % _correction_json(self.macro_correction_db)

    def to_bytes(self) -> bytes:
        """One line of JSON with all but the cells' packed parts, of which it has the sizes; then those end to end."""
        parts = [(cell.report,) if cell.last_dbm is None else (cell.report, cell.last_dbm) for cell in self.cells]
        cells = [(cell.id, cell.config, *map(len, own)) for cell, own in zip(self.cells, parts, strict=True)]
        index = {"network": self.network, "cells": cells, "macro_correction_db": self.macro_correction_db}
        return b"".join((to_json(index), b"\n", *itertools.chain.from_iterable(parts)))

    @classmethod
    def from_bytes(cls, packed: bytes) -> "Inputs":
        position = packed.index(b"\n") + 1
        index, cells = json.loads(packed[:position]), []
        for cell_id, config, *sizes in index["cells"]:
            parts = []
            for size in sizes:
                parts.append(packed[position : position + size])
                position += size
            cells.append(CellInput(cell_id, CellConfig.model_validate(config), *parts))
        return cls(Network.model_validate(index["network"]), cells, index.get("macro_correction_db", 0.0))
