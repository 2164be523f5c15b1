"""An import beside a stream of small edits."""

import asyncio
import itertools
import json

import pytest

from densecell.documents.packed.inputs import Inputs
from densecell.store import cells, edits, networks
from densecell.store.errors import ConflictError
from densecell_client import Snapshot
from tests.support import documents


@pytest.fixture(autouse=True)
def staged_however_small(monkeypatch):
    monkeypatch.setattr(edits, "PIECE_BYTES", 1000)


def importing(store, network, ids, **settings):
    inputs = Inputs.from_snapshot(Snapshot.model_validate(documents.snapshot(ids, **settings)))
    return networks.import_snapshot(store, network, inputs.network, networks.import_arguments(inputs))


def test_an_import_that_is_overtaken_at_every_chance_finishes_and_loses_no_edit(bench, monkeypatch):
    read_stored, pending, numbers = edits.read_stored, [], itertools.count(1)

    async def read_then_edit(store, network, only=None):
        stored = await read_stored(store, network, only)
        if only is None:
            assert len(pending) < 2, "worked out a third time"
            change = json.dumps({"min_uplink_bps": next(numbers)}).encode()
            pending.append(asyncio.create_task(cells.patch_cell(store, network, "a", change)))
            if len(pending) == 1:
                await pending[0]
            else:
                await asyncio.wait(pending[1:], timeout=0.2)  # it must not get through, however long it has
        return stored

    monkeypatch.setattr(edits, "read_stored", read_then_edit)
    bench.run(importing, [f"c{index}" for index in range(30)])
    assert [config.min_uplink_bps for config in bench.loop.run_until_complete(asyncio.gather(*pending))] == [1, 2]
    assert (bench.status().cells, bench.run(cells.get_cell, "a").min_uplink_bps) == (32, 2)
    assert bench.redis.client.keys("densecell:staged:*") == []


def test_an_import_that_is_refused_leaves_nothing(bench, monkeypatch):
    edit = bench.store._scripts["edit"]
    refusing = edit.of(edit.source.replace("MAX_CELLS then", "10 then"))
    monkeypatch.setitem(bench.store._scripts, "edit", refusing)
    with pytest.raises(ConflictError, match="at most"):
        bench.run(importing, [f"c{index}" for index in range(30)])
    assert bench.redis.client.keys("densecell:staged:*") == []


def test_edits_do_not_wait_long_for_a_writer_that_has_died(bench):
    assert bench.loop.run_until_complete(bench.store.run("hold_edits", "net", "dead", 5000))
    assert not bench.loop.run_until_complete(bench.store.run("hold_edits", "net", "next", 5000))
    bench.advance(5)
    bench.configure("a", enabled=False)
    assert not bench.run(cells.get_cell, "a").enabled
