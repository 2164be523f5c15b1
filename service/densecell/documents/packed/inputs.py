"""A snapshot whose reports are packed: what a plan is made from, and what is stored with it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from pydantic_core import to_json

from densecell.documents.packed.report import pack_report, report_json
from densecell_client.messages import CellConfig, Network, Snapshot
from densecell_client.messages.fields import FORMAT_VERSION


@dataclass(frozen=True, slots=True)
class CellInput:
    id: str
    config: CellConfig
    report: bytes  # from pack_report


@dataclass(frozen=True, slots=True)
class Inputs:
    network: Network
    cells: list[CellInput]
    macro_correction_db: list[float] | float = 0.0

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> "Inputs":
        cells = [CellInput(cell.id, cell.config, pack_report(cell.report)) for cell in snapshot.cells]
        return cls(snapshot.network, cells, snapshot.macro_correction_db)

    def snapshot_json(self) -> Iterator[bytes]:
        """The snapshot document, a cell at a time, so that a large one is never whole in memory."""
        yield b'{"format_version":%d,"network":%b,"cells":[' % (FORMAT_VERSION, to_json(self.network))
        for index, cell in enumerate(self.cells):
            parts = (b"," if index else b"", cell.id.encode(), to_json(cell.config), report_json(cell.report))
            yield b'%b\n{"id":"%b","config":%b,"report":%b}' % parts
        correction = b',"macro_correction_db":%b' % to_json(self.macro_correction_db)
        yield b"]%b}\n" % (correction if self.macro_correction_db else b"")

    def to_bytes(self) -> bytes:
        """One line of JSON with everything but the reports, then the reports end to end."""
        cells = [(cell.id, cell.config, len(cell.report)) for cell in self.cells]
        index = {"network": self.network, "cells": cells, "macro_correction_db": self.macro_correction_db}
        return b"".join((to_json(index), b"\n", *(cell.report for cell in self.cells)))

    @classmethod
    def from_bytes(cls, packed: bytes) -> "Inputs":
        position = packed.index(b"\n") + 1
        index, cells = json.loads(packed[:position]), []
        for cell_id, config, size in index["cells"]:
            cells.append(CellInput(cell_id, CellConfig.model_validate(config), packed[position : position + size]))
            position += size
        return cls(Network.model_validate(index["network"]), cells, index.get("macro_correction_db", 0.0))
