import signal
import time
from concurrent.futures import ThreadPoolExecutor, wait

import httpx
import pytest

from tests.grants.bench import FULL_MW, downlink
from tests.support.documents import NetworkApi, config, load_mw, powers, snapshot
from tests.support.processes import Server

LONG_S = 100  # a reply that waited this out would fail the test by timeout


@pytest.fixture
def threads():
    with ThreadPoolExecutor() as pool:
        yield pool


def hold(threads, network, cell, applied):
    held = threads.submit(network.heartbeat, cell, applied, LONG_S)
    assert not wait([held], 0.3).done
    return held


@pytest.fixture
def settled(network):
    network.load(snapshot(lease_s=3 * LONG_S))
    network.plan()
    return {cell: network.settle(cell) for cell in "ab"}


def test_a_cell_with_no_place_in_a_plan_is_granted_nothing(network):
    network.load(snapshot(["a"]))
    before = network.heartbeat("a")
    network.plan()
    network.call("PUT", "/cells/new", config())
    after = network.heartbeat("new")
    assert powers(before) == powers(after) == ([None, None], [None, None])
    assert (before["plan_version"], after["plan_version"]) == (None, 1)


def test_a_settled_grant_has_the_plans_own_numbers_and_what_to_expect_from_neighbours(network):
    network.load(snapshot())
    network.report("a", neighbor_gain_db={"b": -130})
    plan = network.plan()
    grant = network.heartbeat("a")
    assert grant["settled"]
    assert powers(grant) == powers(plan["cells"][0])
    assert [10 ** (dbm / 10) for dbm in grant["interference_dbm"]] == pytest.approx(
        load_mw(plan["cells"][1]) * 1e-13, rel=1e-3
    )


def test_status_counts_a_cell_as_settled_once_it_acknowledges(network, settled):
    network.plan()
    assert network.status()["unsettled_cells"] == ["a", "b"]
    grant = network.heartbeat("a", settled["a"])
    assert network.status()["unsettled_cells"] == ["a", "b"]
    network.heartbeat("a", grant)
    assert network.status()["unsettled_cells"] == ["b"]


def test_a_held_heartbeat_wakes_for_a_new_plan(network, settled, threads):
    held = hold(threads, network, "a", settled["a"])
    network.plan()
    assert held.result(20)["plan_version"] == 2


def test_a_held_heartbeat_wakes_for_a_cut_when_its_cells_gain_rises(network, settled, threads):
    held = hold(threads, network, "a", settled["a"])
    network.report("a", macro_gain_db=-105)
    assert (load_mw(held.result(20)) < load_mw(settled["a"]) / 5).all()


def test_a_held_heartbeat_wakes_to_make_up_for_a_silent_cell(network, settled, threads):
    held = hold(threads, network, "a", settled["a"])
    network.report("b", macro_gain_db=-113)
    assert (load_mw(held.result(20)) < load_mw(settled["a"]) / 2).all()


def test_an_agent_gets_back_the_time_that_its_heartbeat_was_held_and_no_more(network):
    network.load(snapshot(lease_s=3))
    network.plan()
    beat = {"agent": "one"}
    beat |= {"applied_grant": network.call("POST", "/cells/a/heartbeat", beat)["grant"], "wait_s": LONG_S}
    sent_s = time.monotonic()
    grant = network.call("POST", "/cells/a/heartbeat", beat)
    assert 0.99 <= grant["held_s"] <= time.monotonic() - sent_s
    booked_until_s = network.get("/cells/a")["lease_remaining_s"] + time.monotonic()
    assert sent_s + grant["held_s"] + grant["lease_s"] <= booked_until_s


def test_a_held_heartbeat_wakes_when_another_cell_acknowledges_its_cut(network, settled, threads):
    network.call("PUT", "/cells/b", config(blocked_subchannels=[0, 1]))
    network.plan()
    waiting = network.heartbeat("a", settled["a"])
    assert not waiting["settled"]
    held = hold(threads, network, "a", waiting)
    network.settle("b")
    assert held.result(20)["settled"]


def test_a_held_heartbeat_wakes_when_a_silent_cells_lease_ends(network, threads):
    network.load(snapshot(lease_s=3))
    network.plan()
    network.settle("b")
    network.call("DELETE", "/cells/b")
    network.change(lease_s=3 * LONG_S)
    network.plan()
    assert threads.submit(network.heartbeat, "a", network.heartbeat("a"), LONG_S).result(20)["settled"]


def test_the_wait_is_cut_to_a_third_of_the_lease_and_ends_in_the_same_grant(network, threads):
    network.load(snapshot(lease_s=3))
    network.plan()
    grant, started_s = network.settle("a"), time.monotonic()
    assert threads.submit(network.heartbeat, "a", grant, LONG_S).result(20) == grant
    assert time.monotonic() - started_s >= 0.99


def test_replacing_the_token_ends_a_held_heartbeat(server, network, settled, threads):
    held = threads.submit(
        server.http.post,
        f"{network.path}/cells/a/heartbeat",
        json={"applied_grant": settled["a"]["grant"], "wait_s": LONG_S},
        headers={"authorization": f"Bearer {network.token('a')}"},
    )
    assert not wait([held], 0.3).done
    network.token("a")
    assert held.result(20).status_code == 401


def test_a_cell_that_hung_up_is_given_no_new_grant(server, network, settled):
    body = {"applied_grant": settled["a"]["grant"], "wait_s": LONG_S}
    with pytest.raises(httpx.ReadTimeout):
        server.http.post(f"{network.path}/cells/a/heartbeat", json=body, timeout=1)
    network.plan()
    assert network.heartbeat("b")["plan_version"] == 2
    assert network.get("/cells/a")["grant"] == settled["a"]


def test_sigterm_answers_held_heartbeats_and_exits_cleanly(tmp_path, threads):
    with Server(tmp_path) as server:
        network = NetworkApi(server.http, "net")
        network.load(snapshot(lease_s=3 * LONG_S))
        network.plan()
        grant = network.settle("a")
        held = hold(threads, network, "a", grant)
        assert server.stop(signal.SIGTERM) == 0
        assert held.result(20) == grant
    assert '"ERROR"' not in server.log.read_text()


@pytest.mark.parametrize(("drift_db", "others"), [(-110, b"soon grants net"), (-107.1, b"grants net")])
def test_a_risen_gain_wakes_its_cell_at_once_and_the_others_too_if_its_own_cut_is_not_enough(bench, drift_db, others):
    bench.publish({cell: downlink(FULL_MW / 2, 0) for cell in "ab"})
    bench.report("a", -130)
    bench.report("b", drift_db)  # into the room that a has left
    for cell in "bab":
        bench.settle(cell, bench.heartbeat(cell))
    with bench.redis.client.pubsub(ignore_subscribe_messages=True) as events:
        events.subscribe("densecell:events")
        events.get_message(timeout=10)
        bench.report("a", -100)
        heard = [message["data"] for message in iter(lambda: events.get_message(timeout=0.2), None)]
    assert [topic for topic in heard if topic != b"due" and not topic.startswith(b"room")] == [b"cell net a", others]
