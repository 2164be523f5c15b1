"""Wideband control on a carrier that is narrower than the band. At a macro gain of -110 dB, 10 mW fills the limit."""

import pytest

from densecell.store import cells, networks
from densecell.store.errors import ConflictError
from densecell_client import Network
from tests.grants.bench import FULL_MW, Bench, downlink
from tests.support import documents

FULL = FULL_MW * 1e-11
LTE = {"wideband_control": True, "downlink_shape": "masked"}


@pytest.fixture(params=[{}, {"always_on": True, "min_subchannel_dbm": -10}], ids=["plain", "always_on"])
def bench(redis_server, request):
    """Cell a has data on subchannel 2 of its carrier [2, 3], and b on subchannel 0."""
    bench = Bench(redis_server, subchannels=4)
    bench.join("a")
    bench.join("b")
    bench.configure("a", carrier_subchannels=[2, 3], **LTE, **request.param)
    bench.publish({"a": downlink(0, 0, FULL_MW, 0), "b": downlink(FULL_MW, 0, 0, 0)})
    bench.first = {cell: bench.settle(cell) for cell in "ab"}
    yield bench
    bench.close()


def test_control_channels_count_on_the_carrier_alone_and_the_grant_says_where_that_is(bench):
    assert [grant["carrier_subchannels"] for grant in bench.first.values()] == [[2, 3], None]
    assert all(grant["settled"] for grant in bench.first.values())
    bench.report("a", [-60, -60, -110, -110])
    assert bench.heartbeat("a", bench.first["a"]) == bench.first["a"]
    assert bench.reserved_mw() == pytest.approx([FULL, 0, FULL, FULL], rel=1e-3)
    assert documents.milliwatts(bench.status().macro_planned_dbm) == pytest.approx(bench.reserved_mw())


def test_a_gain_that_rises_on_the_carrier_beside_the_data_cuts_the_level(bench):
    bench.report("a", [-110, -110, -110, -105])
    assert 4 < bench.settle("a", bench.first["a"])["downlink_dbm"][2] <= 5


def test_a_grant_from_before_the_carrier_was_narrowed_counts_until_it_is_given_up(bench):
    bench.configure("a", carrier_subchannels=[2, 2])
    narrowed = bench.heartbeat("a", bench.first["a"])
    bench.publish({"a": downlink(0, 0, FULL_MW, 0), "b": downlink(0, 0, 0, FULL_MW)})
    assert not bench.settle("b")["settled"]
    bench.heartbeat("a", narrowed)
    assert bench.settle("b")["settled"]


def test_live_grants_count_on_all_of_a_carrier_that_turns_out_wider(bench):
    bench.configure("a", carrier_subchannels=[1, 3])
    bench.heartbeat("a", bench.first["a"])
    assert bench.reserved_mw() == pytest.approx([FULL] * 4, rel=1e-3)


def test_a_carrier_that_moves_sends_nothing_in_its_old_place_and_takes_no_room_that_is_not_free(bench):
    bench.configure("a", carrier_subchannels=[0, 1])
    assert not documents.load_mw(bench.settle("a", bench.first["a"])).any()
    assert bench.reserved_mw() == pytest.approx([FULL, 0, 0, 0], rel=1e-3)


def test_the_carrier_outlasts_a_write_that_omits_it_and_must_fit_the_band(bench):
    bench.configure("a")
    bench.load({"a": -110})
    assert bench.run(cells.get_cell, "a").carrier_subchannels == [2, 3]
    with pytest.raises(ConflictError, match="there is no subchannel 4"):
        bench.configure("b", carrier_subchannels=[3, 4])
    with pytest.raises(ConflictError, match="carrier of cell 'a' ends at subchannel 3"):
        bench.run(networks.put_network, Network(**documents.settings(subchannels=3)))
    bench.configure("a", carrier_subchannels=None)
    assert bench.run(cells.get_cell, "a").carrier_subchannels is None
