"""What the embedded store makes of its files: crashes' leftovers, damage, and older copies put back."""

import asyncio
import shutil
import time

import pytest

from densecell.store import networks
from densecell.store.client import Store
from densecell.store.embedded.server import embedded_store
from densecell.store.keys import Shared
from densecell.store.troubles import store_troubles
from densecell_client import InvalidInputError, Network
from densecell_client.errors import DensecellError
from tests.support.documents import settings


def run_store(folder, *new_networks, then=lambda embedded: None):
    """Start it and add networks. Returns all the networks, the doubt, and the kinds of trouble."""

    async def session():
        folder.mkdir(exist_ok=True)
        async with embedded_store(folder) as embedded:
            store = Store(embedded.url, embedded.note_progress)
            try:
                await store.open()
                for name in new_networks:
                    if callable(name):
                        await name(store)
                    else:
                        await networks.put_network(store, name, Network(**settings()))
                troubles = [kind for kind, _ in await store_troubles(store)]
                found = await networks.network_ids(store), await store.redis.hgetall(Shared.DOUBT), troubles
                then(embedded)
                return found
            finally:
                await store.close()

    return asyncio.run(session())


def log_of(folder):
    return max(folder.glob("appendonlydir/*.incr.aof"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def copy(source, target, how=shutil.copy2):
    shutil.copytree(source, target, copy_function=how, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.sock"))


async def rewrite(store):
    await store.redis.bgrewriteaof()
    while (state := await store.redis.info("persistence"))["aof_rewrite_in_progress"] or not state["aof_rewrites"]:
        await asyncio.sleep(0.02)


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


def test_a_new_store_and_its_ordinary_restarts_are_not_doubted(data):
    assert run_store(data, "a") == (["a"], {}, [])
    assert run_store(data, "b", rewrite, then=lambda embedded: embedded.process.kill()) == (["a", "b"], {}, [])
    assert run_store(data) == (["a", "b"], {}, [])


@pytest.mark.parametrize("part", ["", "appendonlydir"])
@pytest.mark.parametrize("way", ["in its place", "over it", "over it, keeping times"])
@pytest.mark.parametrize("made", ["stopped", "running"])
def test_an_older_copy_that_is_put_back_is_doubted(tmp_path, data, part, way, made):
    async def back_up(_store=None):
        copy(data, tmp_path / "copy")

    if made == "running":
        run_store(data, "a", back_up, "b", then=lambda embedded: embedded.process.kill())
    else:
        run_store(data, "a")
        asyncio.run(back_up())
        run_store(data, "b")
    if way == "in its place":
        shutil.rmtree(data / part)
    copy(tmp_path / "copy" / part, data / part, shutil.copyfile if way == "over it" else shutil.copy2)
    before_ms = time.time() * 1000
    names, doubt, troubles = run_store(data)
    assert names == ["a"]
    assert before_ms - 1 <= int(doubt[b"since_ms"]) <= time.time() * 1000
    assert troubles == (["store_lost_data"] if part else [])
    assert run_store(data) == (["a"], doubt, [])


def test_files_from_before_a_rewrite_are_doubted_and_then_trusted_again(tmp_path, data):
    run_store(data, "a", "b", "c")
    copy(data / "appendonlydir", tmp_path / "copy")
    run_store(data, rewrite, "d")
    copy(tmp_path / "copy", data / "appendonlydir")
    names, doubt, _ = run_store(data, "e")
    assert (names, bool(doubt)) == (["a", "b", "c", "e"], True)
    assert run_store(data, rewrite, "f") == ([*names, "f"], doubt, [])
    assert run_store(data) == ([*names, "f"], doubt, [])


@pytest.mark.parametrize(
    "tail",
    [
        bytes(512),
        bytes(200_000),
        b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$18\r\ndensecell:networks\r\n" + bytes(9),
        b"*3\r",
    ],
    ids=["zeros", "many zeros", "half a script, then zeros", "half a header"],
)
def test_what_a_power_cut_leaves_after_the_last_write_is_dropped(data, tail):
    run_store(data, "a")
    with log_of(data).open("ab") as log:
        log.write(tail)
    assert run_store(data, "b") == (["a", "b"], {}, [])
    assert run_store(data) == (["a", "b"], {}, [])


def edit(pattern, change):
    def apply(folder):
        path = max((folder / "appendonlydir").glob(pattern))
        path.write_bytes(change(path.read_bytes())) if change else path.unlink()

    return apply


DAMAGE = {
    "cut in half": edit("*.incr.aof", lambda data: data[: data.index(b"densecell:", len(data) // 2)]),
    "acknowledged writes zeroed": edit("*.incr.aof", lambda data: data[:-512] + bytes(512)),
    "zeros in the middle": edit("*.incr.aof", lambda data: data[:300] + bytes(512) + data[812:]),
    "rubbish at the end": edit("*.incr.aof", lambda data: data + b"rubbish"),
    "a length that swallows the rest": edit("*.incr.aof", lambda data: data.replace(b"$4\r\nZADD", b"$99999\r\nZA", 1)),
    "no log": edit("*.incr.aof", None),
    "no manifest": edit("*.manifest", None),
    "an empty manifest": edit("*.manifest", lambda _: b""),
    "half a manifest": edit("*.manifest", lambda data: data.splitlines(keepends=True)[0]),
    "no base": edit("*.base.rdb", None),
    "half a base": edit("*.base.rdb", lambda data: data[: len(data) // 2]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_any_other_damage_stops_it_and_the_files_are_kept(data, damage):
    run_store(data, "a", "b", "c")
    DAMAGE[damage](data)
    before = contents(data / "appendonlydir")
    with pytest.raises(DensecellError, match=r"are damaged|its files are kept"):
        run_store(data)
    assert contents(data / "appendonlydir") == before


def test_without_its_seal_a_cut_file_gives_what_is_left_with_an_alert_and_is_kept(data):
    run_store(data, *"abcdef")
    DAMAGE["cut in half"](data)
    before = contents(data / "appendonlydir")
    with pytest.raises(InvalidInputError, match=r"delete store\.seal"):
        run_store(data)
    (data / "store.seal").unlink()
    names, doubt, troubles = run_store(data)
    assert (0 < len(names) < 6, bool(doubt), troubles) == (True, True, ["store_lost_data"])
    assert [contents(kept) for kept in data.glob("damaged-*")] == [before]


def test_files_that_are_all_gone_are_not_taken_for_a_new_store(data):
    run_store(data, "a")
    shutil.rmtree(data / "appendonlydir")
    with pytest.raises(InvalidInputError, match="they are gone"):
        run_store(data)


def test_a_first_start_that_stopped_before_its_manifest_was_written_is_no_damage(data):
    run_store(data)
    for path in (log_of(data), data / "store.seal", *data.glob("appendonlydir/*.manifest")):
        path.unlink()
    assert run_store(data, "a") == (["a"], {}, [])


def test_a_store_that_is_killed_in_the_middle_of_a_long_write_comes_back(tmp_path):
    def die_writing(embedded):
        embedded.process.kill()
        embedded.process.wait()
        with log_of(tmp_path).open("ab") as log:
            log.write(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$100000\r\n")
            log.write(b"x" * (8192 - log.tell() % 4096))
        embedded.note_progress()

    run_store(tmp_path, "a", then=die_writing)
    assert run_store(tmp_path) == (["a"], {}, [])
