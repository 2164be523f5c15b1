"""One cell's fault must not switch off the others."""

import numpy as np
import pytest

from tests.grants.bench import Bench, downlink
from tests.support.documents import load_mw

CELLS = [f"c{index:02}" for index in range(12)]


@pytest.fixture
def crowd(redis_server):
    """Twelve cells that share the limit equally."""
    bench = Bench(redis_server)
    for cell in CELLS:
        bench.join(cell)
    bench.publish({cell: downlink(0.833, 0.833) for cell in CELLS})
    bench.grants = {cell: bench.settle(cell) for cell in CELLS}
    yield bench
    bench.close()


def answer(bench, cells, seconds):
    for _ in range(seconds * 2):
        bench.grants |= {cell: bench.settle(cell, bench.grants[cell]) for cell in cells}
        bench.advance(0.5)


@pytest.mark.parametrize("gain_db", [0, -95])
def test_others_are_not_cut_for_a_silent_cell_that_breaks_the_limit_alone(crowd, gain_db):
    crowd.report("c00", gain_db)
    answer(crowd, CELLS[1:], seconds=4)
    assert all(crowd.grants[cell]["settled"] for cell in CELLS[1:])
    assert crowd.alerts() == {"macro_over_limit": ["c00"], "macro_gain_rose": ["c00"]}
    assert crowd.status().macro_verdict == "over"


def test_a_cell_whose_gain_rose_and_that_answers_bears_the_whole_cut(crowd):
    crowd.report("c11", -95)
    answer(crowd, CELLS, seconds=3)
    assert [cell for cell in CELLS if not crowd.grants[cell]["settled"]] == ["c11"]
    assert 0.85 < load_mw(crowd.grants["c11"])[0] * 10**1.5 / 0.833 <= 1
    assert crowd.alerts() == {}


def test_others_shed_no_more_than_cures_the_excess(crowd):
    crowd.report("c00", -104)
    answer(crowd, CELLS[1:], seconds=4)
    assert 0.9e-10 < crowd.reserved_mw()[0] <= 1e-10
    crowd.advance(6.1)
    answer(crowd, CELLS[1:], seconds=1)
    assert all(crowd.grants[cell]["settled"] for cell in CELLS[1:])
    assert crowd.alerts() == {"cells_offline": ["c00"]}


def test_a_cell_that_keeps_dropping_out_keeps_its_place_but_sends_nothing_on_an_old_report(bench):
    bench.change(report_ttl_s=5, replan_interval_s=1, lease_s=100)
    placed = []
    for _ in range(4):
        bench.advance(6)
        bench.report("b", -110)
        placed.append([cell.id for cell in bench.reading().inputs().cells])
        assert load_mw(bench.heartbeat("a")).any() == (len(placed) < 4)  # no planner has taken it out here
        bench.report("a", -110)
        assert load_mw(bench.heartbeat("a")).any()
    assert placed == [["b"], ["b"], ["b"], ["a", "b"]]
    assert "a" in bench.alerts()["cell_flapping"]


def test_a_lease_that_is_renewed_on_an_old_report_is_named(bench):
    bench.change(report_ttl_s=5)
    bench.configure("new")
    bench.heartbeat("new")
    for _ in range(2):
        bench.advance(3)
        bench.report("b", -110)
    assert bench.heartbeat("a", bench.first["a"])["settled"]
    assert bench.alerts() == {"reports_stopped": ["a"]}


def test_a_disabled_cell_is_off_at_once_and_is_neither_offline_nor_stale(bench):
    bench.change(report_ttl_s=5)
    bench.configure("a", enabled=False)
    assert not load_mw(bench.heartbeat("a", bench.first["a"])).any()
    assert [cell.id for cell in bench.reading().inputs().cells] == ["b"]
    bench.advance(11)
    status = bench.status()
    assert (status.offline_cells, status.stale_cells) == (["b"], ["b"])


def test_a_new_plan_does_not_darken_the_others_while_a_silent_cell_bars_their_raises(crowd):
    crowd.report("c00", 0)
    crowd.publish({cell: downlink(*np.roll([1.6, 0], index)) for index, cell in enumerate(CELLS) if index})
    answer(crowd, CELLS[1:], seconds=4)
    assert all(load_mw(crowd.grants[cell]) == pytest.approx([0.833] * 2, rel=1e-3) for cell in CELLS[1:])
    answer(crowd, CELLS, seconds=1)
    assert all(crowd.grants[cell]["settled"] for cell in CELLS[1:])


def test_a_cell_that_heartbeats_but_never_takes_its_cut_counts_as_silent(crowd):
    crowd.report("c00", -50)
    for _ in range(4):
        answer(crowd, CELLS[1:], seconds=1)
        crowd.advance(0.6)
        crowd.heartbeat("c00", crowd.grants["c00"])
    assert all(crowd.grants[cell]["settled"] for cell in CELLS[1:])


def test_a_radio_at_its_least_power_is_not_off_for_a_hair_where_there_is_room(bench):
    bench.configure("b", min_subchannel_dbm=0)
    bench.publish({"a": downlink(8.9, 0), "b": downlink(1.00001, 0)})
    bench.report("a", -100)
    bench.report("b", -109.99)
    for cell in "abab":
        grant = bench.settle(cell)
    assert grant["downlink_dbm"] == [0, None]
    assert "plan_over_limit" in [alert.kind for alert in bench.status().alerts]


def test_a_cell_that_asks_for_grants_and_never_reports_is_named(bench):
    bench.configure("mute")
    for named in (None, ["mute"]):
        bench.heartbeat("mute")
        assert bench.alerts().get("reports_stopped") == named
        bench.advance(30)
