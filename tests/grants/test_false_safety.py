"""Ways to break the limit behind the books' back. With a macro gain of -110 dB, 10 mW fills the limit."""

import struct

import numpy as np
import pytest

from densecell.store import cells, ledger, networks, tokens
from densecell.store.askers import OWNER
from densecell.store.errors import ConflictError, UnavailableError
from densecell.store.reading import read_network
from densecell.store.reports import Origin
from tests.grants.bench import FULL_MW, downlink
from tests.support.documents import load_mw

ACCOUNTS, LEDGER = "densecell:net:net:accounts", "densecell:net:net:ledger"


def held_gain_db(bench, cell):
    return np.round(10 * np.log10(bench.held_gains()[cell]), 6).tolist()


def test_a_report_that_comes_after_a_later_one_is_dropped(bench):
    bench.report("a", -110, Origin(sender="s", sequence=8))
    bench.report("a", -120, Origin(sender="s", sequence=7))
    assert held_gain_db(bench, "a") == [-110, -110]
    bench.report("a", -115, Origin(sender="s", sequence=9))
    assert held_gain_db(bench, "a") == [-115, -115]


def test_an_unnumbered_report_that_arrived_before_the_stored_one_is_refused(bench):
    arrived = Origin(arrived_ms=round(bench.now_s * 1000))
    bench.advance(3)
    bench.report("a", -110)
    with pytest.raises(UnavailableError, match="held up"):
        bench.report("a", -120, arrived)
    assert bench.reserved_mw()[0] == pytest.approx(1e-10, rel=1e-3)


def test_an_import_does_not_lower_the_gain_of_a_cell_with_a_lease_until_the_cell_does(bench):
    bench.report("a", [-100, -112])
    bench.load({"a": -110, "b": -110})
    assert held_gain_db(bench, "a") == [-100, -110]
    assert load_mw(bench.settle("a"))[0] <= 1
    bench.report("a", -111)
    assert held_gain_db(bench, "a") == [-111, -111]


def test_an_import_sets_the_gain_of_a_cell_with_no_lease_and_raises_any(bench):
    bench.advance(11)
    bench.settle("b")
    bench.load({"a": -120, "b": -107})
    assert (held_gain_db(bench, "a"), held_gain_db(bench, "b")) == ([-120, -120], [-107, -107])
    assert bench.reserved_mw()[1] == pytest.approx(2e-10, rel=3e-3)


@pytest.fixture
def claimed(bench):
    """Agent 'one' runs cell a."""
    bench.advance(11)
    bench.settle("b")
    grant = bench.settle("a", agent="one")
    assert grant["settled"]
    return grant


@pytest.mark.parametrize("second", ["two", None])
def test_a_second_agent_gets_nothing_and_is_named_once_both_are_seen_alive(bench, claimed, second):
    for alerts in ({}, {"duplicate_agent": ["a"]}):
        with pytest.raises(ConflictError, match="another agent"):
            bench.heartbeat("a", agent=second)
        assert bench.alerts() == alerts
        assert bench.heartbeat("a", claimed, agent="one") == claimed


def test_only_the_agent_that_holds_a_cell_can_lower_its_gain(bench, claimed):
    with pytest.raises(ConflictError):
        bench.report("a", -130, Origin(sender="two", sequence=1, is_agent=True))
    bench.report("a", -130)
    assert held_gain_db(bench, "a") == [-110, -110]


def test_a_killed_agents_successor_is_in_after_one_lease_with_no_alert(bench, claimed):
    for _ in range(3):
        bench.advance(3.3)
        bench.settle("b")
        with pytest.raises(ConflictError):
            bench.heartbeat("a", agent="two")
        assert bench.alerts() == {}
    bench.advance(0.2)
    assert bench.heartbeat("a", agent="two")["settled"]


def test_after_a_clean_stop_the_successor_is_in_at_once_and_a_late_heartbeat_cannot_take_the_cell_back(bench, claimed):
    assert not load_mw(bench.heartbeat("a", claimed, agent="one", leaving=True)).any()
    assert bench.alerts() == {"cells_offline": ["a"]}
    with pytest.raises(ConflictError, match="has left"):
        bench.heartbeat("a", claimed, agent="one")
    assert bench.heartbeat("a", agent="two")["settled"]


def test_a_store_that_went_back_raises_nothing_until_forgotten_grants_have_run_out(bench, claimed):
    backup = bench.backup()
    bench.publish({"b": downlink(FULL_MW, 0)})
    cut = bench.settle("a", claimed, agent="one")
    forgotten = bench.settle("b")
    assert (load_mw(cut)[0], forgotten["settled"]) == (0, True)
    bench.restore(backup)  # the books say again that subchannel 0 is a's, while b is silent and sends there

    assert "raises_paused" in bench.alerts()
    with pytest.raises(ConflictError, match="send its powers"):
        bench.heartbeat("a", cut, agent="one")
    grant = bench.heartbeat("a", cut, agent="one", applied_uplink_dbm=[None] * 2, applied_downlink_dbm=[None] * 2)
    bench.advance(9.9)
    grant = bench.heartbeat("a", grant, agent="one")
    assert not load_mw(grant).any()
    bench.advance(0.2)
    assert bench.heartbeat("a", grant, agent="one")["settled"]
    assert "raises_paused" not in bench.alerts()


def test_cells_stay_on_the_air_while_raises_are_paused_whatever_the_plan_says(bench, claimed):
    backup = bench.backup()
    bench.publish({"a": downlink(4, 0), "b": downlink(0, FULL_MW)})
    forgotten = bench.settle("a", claimed, agent="one")
    bench.restore(backup)
    bench.publish({"a": downlink(0, FULL_MW), "b": downlink(FULL_MW, 0)})
    stated = {f"applied_{name}": forgotten[name] for name in ("uplink_dbm", "downlink_dbm")}
    assert bench.heartbeat("a", forgotten, agent="one", **stated)["downlink_dbm"] == forgotten["downlink_dbm"]


def test_a_store_that_refuses_announcements_keeps_whole_books(bench):
    bench.redis.client.execute_command("ACL", "SETUSER", "default", "resetchannels")
    try:
        bench.publish({"a": downlink(1, 0), "b": downlink(0, FULL_MW)})
        for _ in range(5):
            bench.settle("a")
    finally:
        bench.redis.client.execute_command("ACL", "SETUSER", "default", "allchannels")
    assert bench.reserved_mw() == pytest.approx([1e-11, 1e-10], rel=1e-3)


def test_the_audit_mends_a_wrong_sum_and_says_so_but_leaves_a_right_one_alone(bench):
    def audit():
        for _ in range(3):
            bench.advance(7)
            for cell in "ab":
                bench.heartbeat(cell, bench.first[cell])
        bench.run(ledger.audit)

    audit()
    assert bench.alerts() == {}
    bench.redis.client.hset(LEDGER, "reserved", struct.pack("<4d", -1e-10, 1e-10, 0, 0))
    audit()
    assert bench.reserved_mw() == pytest.approx([1e-10, 1e-10], rel=1e-3)
    assert list(bench.alerts()) == ["books_mended"]


def test_an_audit_in_several_batches_is_right_though_grants_change_between_them(bench):
    bench.change(subchannels=512, macro_limit_dbm=None)
    crowd = [f"c{index:03}" for index in range(80)]
    for cell in crowd:
        bench.join(cell)
    bench.advance(30)
    bench.publish({cell: downlink(1, *[0] * 511) for cell in crowd})
    for cell in crowd:
        bench.heartbeat(cell)
    assert bench.loop.run_until_complete(bench.store.run("audit", "net")) == 1
    for cell in (crowd[0], crowd[-1]):  # one that it has visited, and one that it has not
        bench.report(cell, -100)
    bench.run(ledger.audit)
    assert bench.reserved_mw()[0] == pytest.approx(98e-11, rel=1e-3)
    assert "books_mended" not in bench.alerts()


def test_a_network_made_again_loses_the_old_accounts_when_their_leases_end(bench):
    bench.join("never-on-air")
    bench.run(networks.delete_network)
    bench.change()
    assert sorted(bench.redis.client.hkeys(ACCOUNTS)) == [b"a", b"b"]
    bench.advance(11)
    assert not bench.reserved_mw().any()
    assert bench.redis.client.hkeys(ACCOUNTS) == []
    assert bench.run(read_network).configs == {}


def test_an_agent_gets_no_power_on_a_gain_that_another_agent_reported(bench):
    bench.advance(11)
    bench.report("a", -120, Origin(sender="two", sequence=1, is_agent=True))
    assert not load_mw(bench.heartbeat("a", agent="one")).any()
    bench.report("a", -110, Origin(sender="one", sequence=1, is_agent=True))
    assert bench.heartbeat("a", agent="one")["settled"]


def test_another_senders_report_does_not_open_the_way_for_a_late_one(bench, claimed):
    bench.report("a", -110, Origin(sender="one", sequence=2, is_agent=True))
    bench.report("a", -110, Origin(sender="script", sequence=1))
    bench.report("a", -120, Origin(sender="one", sequence=1, is_agent=True))
    assert held_gain_db(bench, "a") == [-110, -110]


def test_a_cell_takes_its_own_cut_while_raises_are_paused_though_the_books_lack_the_others(bench):
    bench.advance(11)
    bench.publish({"a": downlink(2, 0), "b": downlink(7.9, 0)})
    grant = bench.settle("a")
    bench.restore(bench.backup())
    bench.report("a", -105)
    assert load_mw(bench.heartbeat("a", grant))[0] <= 2 / 10**0.5


def test_a_cell_that_a_plan_leaves_out_during_the_pause_stays_on(bench):
    bench.restore(bench.backup())
    bench.publish({"b": downlink(0, FULL_MW)})
    assert bench.heartbeat("a", bench.first["a"])["downlink_dbm"] == bench.first["a"]["downlink_dbm"]


@pytest.mark.parametrize("lease_s", [9, 3600])
def test_a_pause_that_is_over_does_not_come_back_with_another_lease(bench, lease_s):
    bench.restore(bench.backup())
    assert "raises_paused" in bench.alerts()
    bench.advance(11)
    bench.change(lease_s=lease_s)
    assert "raises_paused" not in bench.alerts()


@pytest.fixture
def own_token(bench):
    """Cell a runs on its own token, with an agent that gives no id."""
    bench.run(tokens.put_for_cells, {"a": "own"}, OWNER)
    bench.heartbeat("a", bench.first["a"], digest="own")
    return bench


OPERATORS_WAYS = {
    "report": lambda bench: bench.report("a", -125),
    "numbered": lambda bench: bench.report("a", -125, Origin(sender="script", sequence=1)),
    "after_its_own_heartbeat": lambda bench: (bench.heartbeat("a"), bench.report("a", -125)),
    "after_a_deletion": lambda bench: (bench.run(cells.delete_cell, "a"), bench.join("a", -125)),
    "import": lambda bench: bench.load({"a": -125, "b": -110}),
}


@pytest.mark.parametrize("way", OPERATORS_WAYS)
def test_an_operator_does_not_lower_the_gain_of_a_cell_that_its_own_token_keeps_on_the_air(own_token, way):
    for _ in range(2):
        OPERATORS_WAYS[way](own_token)
        assert held_gain_db(own_token, "a") == [-110, -110]
    own_token.advance(11)
    own_token.report("a", -120)
    assert held_gain_db(own_token, "a") == [-120, -120]


def test_the_cells_own_token_lowers_a_gain_that_an_operator_raised(own_token):
    own_token.report("a", -105)
    assert held_gain_db(own_token, "a") == [-105, -105]
    own_token.report("a", -120, digest="own")
    assert held_gain_db(own_token, "a") == [-120, -120]


def test_an_operator_that_names_the_agent_neither_lowers_its_gain_nor_outnumbers_its_reports(own_token):
    own_token.advance(11)
    own_token.settle("a", agent="one", digest="own")
    own_token.report("a", -125, Origin(sender="one", sequence=99, is_agent=True))
    assert held_gain_db(own_token, "a") == [-110, -110]
    own_token.report("a", -105, Origin(sender="one", sequence=1, is_agent=True), digest="own")
    assert held_gain_db(own_token, "a") == [-105, -105]


def test_an_import_does_not_lower_an_imported_gain_under_a_cells_own_token(bench):
    bench.load({"new": -110})
    bench.run(tokens.put_for_cells, {"new": "own"}, OWNER)
    bench.advance(11)
    bench.publish({"new": downlink(FULL_MW, 0)})
    assert bench.settle("new", digest="own")["settled"]
    bench.load({"new": -125})
    assert held_gain_db(bench, "new") == [-110, -110]


def test_an_agent_with_no_id_hands_over_at_once_if_someone_says_that_it_has_left(own_token):
    with pytest.raises(ConflictError, match="another agent"):
        own_token.heartbeat("a", agent="new", digest="own")
    own_token.heartbeat("a", leaving=True)
    own_token.report("a", -110, Origin(sender="new", sequence=1, is_agent=True), digest="own")
    assert own_token.heartbeat("a", agent="new", digest="own")["settled"]
