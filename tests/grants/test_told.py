"""What heartbeats say is wrong at a cell, and what their replies say of the room at the macro."""

import pytest
from pydantic import ValidationError

from densecell.store import cells
from densecell.store.status import read_facts
from densecell_client.messages.requests import Heartbeat
from tests.grants.bench import downlink


def test_a_cell_that_says_it_is_off_the_air_is_named_and_not_counted_until_it_says_no_more(bench):
    whole_bps = bench.run(read_facts).on_air_bps
    bench.heartbeat("a", bench.first["a"], troubles={"radio": "PLL\n\x1b[2Junlocked"}, off_air=True)
    bench.heartbeat("b", bench.first["b"], troubles={"readings": "NaN"})
    status = bench.status()
    assert bench.alerts() == {"radio_failing": ["a"], "bad_readings": ["b"]}
    assert any('From a: "PLL  [2Junlocked".' in alert.detail for alert in status.alerts)
    assert (status.unsettled_cells, status.offline_cells, bench.run(read_facts).on_air_bps) == (
        ["a"],
        ["a"],
        whole_bps / 2,
    )
    for cell in "ab":
        bench.heartbeat(cell, bench.first[cell])
    assert (bench.alerts(), bench.status().unsettled_cells, bench.run(read_facts).on_air_bps) == ({}, [], whole_bps)


def test_a_trouble_ends_with_the_lease_or_the_cell_and_disabling_hides_all_but_a_radio_that_stays_on(bench):
    for cell in "ab":
        bench.heartbeat(cell, bench.first[cell], troubles={"off": "stuck", "report": "refused"})
    bench.configure("a", enabled=False)
    assert bench.alerts() == {"radio_stuck_on": ["a", "b"], "reports_refused": ["b"]}
    bench.run(cells.delete_cell, "b")
    bench.advance(11)
    assert bench.alerts() == {}
    assert bench.redis.client.hkeys("densecell:net:net:troubles") == [b"a"]


def test_an_alert_stays_short_however_many_cells_say_different_things(bench):
    for index in range(12):
        bench.join(cell := f"c{index}")
        bench.heartbeat(cell, troubles={"radio": "common" if index > 4 else str(index) * 400})
    (alert,) = (alert for alert in bench.status().alerts if alert.kind == "radio_failing")
    assert (len(alert.cells), 'and 4 more: "common"' in alert.detail, len(alert.detail) < 1100) == (12, True, True)


@pytest.mark.parametrize("troubles", [{"radio": "x" * 401}, {"radio": ""}, {"weather": "rain"}, {"radio": ["x"]}])
def test_troubles_are_bounded(troubles):
    with pytest.raises(ValidationError, match="troubles"):
        Heartbeat(troubles=troubles)


def test_the_room_at_the_macro_counts_live_grants_and_the_plan_where_the_cell_sends(bench):
    def room_db():
        return bench.settle("c", agent="run")["macro_room_db"]

    bench.join("c")
    bench.configure("c", min_subchannel_dbm=-10)
    bench.publish({"a": downlink(0.9, 0), "b": downlink(0, 9.9), "c": downlink(0.1, 0)})
    assert bench.settle("a", bench.first["a"])["macro_room_db"] == 0
    assert room_db() == pytest.approx(10, abs=0.02)
    bench.publish({"a": downlink(4.9, 0), "b": downlink(0, 9.9), "c": downlink(0.1, 0)})
    assert room_db() == pytest.approx(3, abs=0.02), "a has yet to take its raise"
    bench.publish({"a": downlink(0.9, 0), "b": downlink(0, 9.9), "c": downlink(0.1, 0)})
    bench.configure("c", min_subchannel_dbm=-10, wideband_control=True)
    assert room_db() < 0.1, "its control channels meet b"
    bench.change(macro_limit_dbm=None)
    assert room_db() == 250
    assert bench.heartbeat("c", agent="run")["wideband_control"]
