"""The server's clock is set, or another server with another time takes over. Leases are 10 s."""

import pytest

from densecell.store import claims, event_log, turns
from densecell.store.errors import ConflictError
from tests.grants.bench import FULL_MW, NETWORK, downlink

pytestmark = pytest.mark.parametrize("step_s", [-3600, -5, 15, 3600])


def without_network(function):
    return lambda store, _, *arguments: function(store, *arguments)


def test_a_silent_cells_room_is_free_when_its_lease_ends_and_no_sooner(bench, step_s):
    bench.publish({"b": downlink(FULL_MW, 0)})
    bench.step_clock(step_s)
    for seconds, is_free in ((0, False), (9.9, False), (0.2, True)):
        bench.advance(seconds)
        assert bench.settle("b")["settled"] == is_free


def test_a_crashed_agents_successor_waits_one_lease(bench, step_s):
    bench.step_clock(step_s)
    bench.advance(9.9)
    with pytest.raises(ConflictError):
        bench.heartbeat("a", agent="next")
    bench.advance(0.2)
    assert bench.heartbeat("a", agent="next")["settled"]


def test_reports_age_and_replans_come_as_ever(bench, step_s):
    bench.change(replan_interval_s=1, report_ttl_s=8)
    bench.run(without_network(turns.announce_worker), "w")
    bench.publish({"a": downlink(FULL_MW, 0)})
    bench.join("new")
    bench.step_clock(step_s)
    bench.advance(2)
    claimed, _ = bench.run(without_network(claims.claim_turns), "w", 1, [], [])
    assert [network for network, _ in claimed] == [NETWORK]
    assert (len(bench.reading().reports), bench.status().workers) == (3, 1)
    bench.advance(7)
    assert (len(bench.reading().reports), bench.status().workers) == (0, 0)


def test_a_pause_after_a_failover_to_a_server_with_another_time_lasts_one_lease(bench, step_s):
    bench.step_clock(step_s)
    bench.redis.client.hset("densecell:continuity", "run_id", "another")
    bench.loop.run_until_complete(bench.store.link.look())
    for seconds, is_paused in ((9.9, True), (0.2, False)):
        bench.advance(seconds)
        assert ("raises_paused" in bench.alerts()) == is_paused


def test_a_process_that_starts_after_the_step_goes_by_the_same_time(bench, step_s):
    bench.step_clock(step_s)
    bench.status()
    bench.restart()
    assert bench.reading().now_ms == bench.now_s * 1000


def test_times_that_people_read_follow_the_servers_clock(bench, step_s):
    bench.step_clock(step_s)
    bench.change(lease_s=11)
    assert bench.run(event_log.network_events, None, 1).items[0].at.timestamp() == bench.now_s + step_s


def test_a_step_back_while_no_process_runs_costs_no_time(bench, step_s):
    bench.restart()
    bench.step_clock(-abs(step_s))
    bench.status()
    bench.advance(10.1)
    assert bench.heartbeat("a", agent="next")["settled"]


def test_a_process_that_was_paused_does_not_set_the_others_back(bench, step_s):
    bench.store.link.clock.steady_s = lambda: bench.now_s - abs(step_s)
    assert bench.reading().now_ms == bench.now_s * 1000
