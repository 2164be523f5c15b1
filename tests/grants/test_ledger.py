"""The reservation rule, case by case. With a macro gain of -110 dB, 10 mW fills the limit of -100 dBm."""

import numpy as np
import pytest

from densecell.store import cells, networks
from tests.grants.bench import FULL_MW, downlink
from tests.support.documents import load_mw, milliwatts


def assert_load(grant, *power_mw):
    assert load_mw(grant) == pytest.approx(power_mw, rel=1e-3)


def swap(bench):
    bench.publish({"a": downlink(0, FULL_MW), "b": downlink(FULL_MW, 0)})


def test_cuts_go_out_at_once_and_raises_wait_for_the_acknowledgement(bench):
    swap(bench)
    cut_a, cut_b = (bench.heartbeat(cell, bench.first[cell]) for cell in "ab")
    assert load_mw(cut_a)[0] == load_mw(cut_b)[1] == 0
    assert load_mw(bench.heartbeat("a", cut_a))[1] < 0.01  # b has its cut, but has not said so

    assert bench.heartbeat("b", cut_b)["settled"]
    raised = bench.heartbeat("a", cut_a)
    assert raised["settled"]
    assert raised["grant"] > cut_a["grant"] > bench.first["a"]["grant"]
    assert_load(raised, 0, FULL_MW)


@pytest.mark.parametrize("how", ["silent", "deleted", "deleted and made again", "network made again"])
def test_a_cell_that_is_gone_holds_its_share_for_one_lease_and_no_longer(bench, how):
    if how.startswith("deleted"):
        bench.run(cells.delete_cell, "b")
    if how == "network made again":
        bench.run(networks.delete_network)
        bench.change()
        bench.join("a")
    if how.endswith("again"):
        bench.join("b")
    bench.publish({"a": downlink(0, FULL_MW)})
    bench.advance(9.9)
    assert load_mw(bench.settle("a"))[1] < 0.01
    bench.advance(0.2)
    assert bench.heartbeat("a")["settled"]


def test_a_reply_renews_only_the_grant_that_it_carries(bench):
    bench.publish({"a": downlink(FULL_MW, FULL_MW)})
    for _ in range(3):
        bench.advance(3.4)
        bench.heartbeat("b", bench.first["b"])  # never acknowledges its cut
    assert bench.heartbeat("a")["settled"]


def test_a_number_that_was_never_given_releases_nothing_and_is_overtaken(bench):
    swap(bench)
    assert bench.heartbeat("b", 10**9)["grant"] > 10**9
    assert load_mw(bench.settle("a"))[1] < 0.01


def test_a_cell_that_never_acknowledges_keeps_its_highest_grant_in_an_account_of_bounded_size(bench):
    sizes = []
    for step in range(24):
        bench.publish({"a": downlink(1 + step / 10, 0)})
        bench.heartbeat("a")
        sizes.append(bench.redis.client.hstrlen("densecell:net:net:accounts", "a"))
    assert bench.reserved_mw()[0] == pytest.approx(1e-10, rel=1e-3)
    assert sizes[-1] <= sizes[11] + 16


def test_a_cell_that_never_acknowledges_loses_its_old_grant_after_one_lease_while_plans_keep_coming(bench):
    for _ in range(21):
        bench.publish({"a": downlink(0.1, 0), "b": downlink(9.8, 0)})
        bench.heartbeat("a")
        bench.advance(0.5)
    assert bench.heartbeat("b")["settled"]


def test_a_raise_during_a_rollout_leaves_the_margin_free(bench):
    bench.change(macro_limit_dbm=-94, macro_margin_db=3)
    bench.publish({"b": downlink(19.9, 0)})
    assert_load(bench.settle("b"), 10**1.3 - FULL_MW, 0)


def test_a_plan_that_drift_has_taken_into_the_margin_can_still_settle(bench):
    bench.change(macro_margin_db=3)
    bench.advance(11)
    assert bench.heartbeat("a")["settled"]


def test_cells_that_answer_shed_power_when_a_silent_ones_old_grant_breaks_the_limit_under_a_valid_plan(bench):
    bench.change(macro_limit_dbm=-97)
    bench.publish({"b": downlink(9.9, 0)})
    grant = bench.settle("b")
    assert grant["settled"]
    bench.report("a", -109)  # and nothing more is heard of it
    for _ in range(4):
        cut = bench.heartbeat("b", grant)
        assert bench.heartbeat("b", cut) == cut
        grant = cut
        bench.advance(1)
    assert 0.9 < bench.reserved_mw()[0] / 10**-9.7 <= 1
    bench.advance(7)
    assert bench.heartbeat("b", grant)["settled"]


def test_rollout_makes_progress_while_plans_keep_coming(bench):
    grants = dict(bench.first)
    for step in range(12):  # a new plan before every heartbeat, each a little different
        wobble_mw = 0.1 * (step % 3)
        share_mw = 4 + wobble_mw, 5.99 - wobble_mw
        bench.publish({"a": downlink(*share_mw), "b": downlink(*reversed(share_mw))})
        cell = "ab"[step % 2]
        grants[cell] = bench.heartbeat(cell, grants[cell])
    assert min(load_mw(grant).min() for grant in grants.values()) > 3.5


@pytest.mark.parametrize("cause", ["limit", "gain"])
def test_live_grants_over_the_limit_are_cut_at_the_next_heartbeat_without_a_new_plan(bench, cause):
    if cause == "limit":
        bench.change(macro_limit_dbm=[-106, -100])
    else:
        bench.report("a", [-104, -110])
    cut = bench.heartbeat("a", bench.first["a"])
    assert not cut["settled"]
    assert 0.8 < load_mw(cut)[0] / (10 * 10**-0.6) <= 1
    assert bench.heartbeat("a", cut) == cut  # and it does not keep shrinking
    assert bench.heartbeat("b", bench.first["b"]) == bench.first["b"]


def test_nothing_is_raised_where_the_limit_is_exceeded_not_even_back_to_a_live_grant(bench):
    bench.publish({"a": downlink(1, 0)})
    assert_load(bench.heartbeat("a", bench.first["a"]), 1, 0)
    bench.change(macro_limit_dbm=-103)
    bench.publish({"a": downlink(4, 0)})
    assert load_mw(bench.heartbeat("a", bench.first["a"]))[0] <= 1


def test_a_plan_solved_before_a_gain_rose_is_cut_to_fit(bench):
    started = bench.start_turn()
    bench.report("a", -100)
    assert bench.publish({"a": downlink(FULL_MW, 0)}, started)
    assert 0.8 < load_mw(bench.settle("a"))[0] <= 1


def test_a_plan_solved_before_the_operator_changed_something_is_not_published(bench):
    started = bench.start_turn()
    bench.configure("a", blocked_subchannels=[0])
    assert not bench.publish({"a": downlink(FULL_MW, 0)}, started)
    assert bench.heartbeat("b")["plan_version"] == 1


def test_a_turn_that_is_delivered_twice_publishes_once(bench):
    started = bench.start_turn()
    assert [bench.publish({"a": downlink(1, 0)}, started) for _ in range(2)] == [True, False]
    assert bench.heartbeat("a")["plan_version"] == 2


@pytest.mark.parametrize(
    ("narrowed", "uplink_mw", "downlink_mw"),
    [
        ({"blocked_subchannels": [1]}, [1, 0], [2, 0]),
        ({"duplex": "half"}, [0, 0], [2, 2]),
        ({"max_uplink_dbm": None}, [0, 0], [2, 2]),
        ({"max_downlink_dbm": 0}, [1, 1], [0.5, 0.5]),
    ],
)
def test_a_narrowed_config_binds_grants_before_any_new_plan(bench, narrowed, uplink_mw, downlink_mw):
    bench.publish({"a": [[1, 1], [2, 2]]})
    bench.settle("b")
    assert bench.settle("a")["settled"]
    bench.configure("a", **narrowed)
    grant = bench.heartbeat("a")
    assert milliwatts(grant["uplink_dbm"]) == pytest.approx(uplink_mw, rel=1e-3)
    assert milliwatts(grant["downlink_dbm"]) == pytest.approx(downlink_mw, rel=1e-3)
    assert not grant["settled"]


def test_grants_on_the_old_subchannels_count_everywhere_until_they_are_given_up(bench):
    bench.change(subchannels=3)
    bench.publish({"a": downlink(FULL_MW, FULL_MW, FULL_MW)})
    assert load_mw(bench.settle("a")).max() < 0.01
    assert_load(bench.settle("b"), 0, 0, 0)
    assert bench.heartbeat("a")["settled"]


def test_a_gain_that_was_briefly_enormous_leaves_the_sum_exact(bench):
    bench.change(macro_limit_dbm=None)
    bench.configure("b", max_downlink_dbm=70)
    bench.publish({"a": downlink(FULL_MW, 0), "b": downlink(9e6, 0)})
    bench.settle("b")
    for gain_db in np.linspace(0, -3, 50).tolist():
        bench.report("b", gain_db)
    bench.report("b", -250)
    assert bench.reserved_mw()[0] == pytest.approx(1e-10, rel=1e-3)


def test_a_heartbeat_runs_the_same_commands_in_a_large_network_as_in_a_small_one(bench):
    def commands():
        bench.redis.client.config_resetstat()
        bench.heartbeat("a", bench.first["a"])
        return {name: stats["calls"] for name, stats in bench.redis.client.info("commandstats").items()}

    small = commands()
    for index in range(100):
        bench.join(f"extra-{index}")
        bench.heartbeat(f"extra-{index}")
    assert commands() == small
    assert not {"cmdstat_hkeys", "cmdstat_hvals", "cmdstat_zdiff"} & small.keys()
    assert small["cmdstat_hgetall"] == 1  # the ledger's own few fields


def test_room_held_by_many_lapsed_cells_is_free_at_the_first_heartbeat_after(bench):
    crowd = [f"extra-{index}" for index in range(100)]
    for cell in crowd:
        bench.join(cell)
    bench.publish({cell: downlink(0.0999, 0) for cell in crowd})
    for cell in ["a", *crowd]:
        bench.settle(cell)
    bench.publish({"a": downlink(FULL_MW, 0)})
    bench.advance(10.1)
    assert bench.heartbeat("a")["settled"]
