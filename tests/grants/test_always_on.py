"""Cells that must stay on the air. With a macro gain of -110 dB, 10 mW fills the limit of -100 dBm."""

import itertools

import numpy as np
import pytest

from densecell.store import ledger
from densecell_client.messages.requests import Heartbeat
from tests.grants.bench import FULL_MW, Bench, downlink
from tests.grants.rollout import can_send, power_of

ON = {"always_on": True}
LEAST = ON | {"min_subchannel_dbm": 0}
ALERT = "always_on_cells_off"


class Cells:
    """Cells that obey at once, with all the powers that each has had since `start`."""

    def __init__(self, bench):
        self.bench, self.grants, self.seen = bench, {}, {}

    def start(self, plan, **configs):
        self.configs = {cell: configs.get(cell, {}) for cell in plan}
        self.bench.change(subchannels=len(plan["a"][0]))
        for cell, config in self.configs.items():
            self.bench.configure(cell, **config)
            self.bench.report(cell, -110)
        self.bench.publish(plan)
        self.grants = {cell: self.bench.settle(cell) for cell in plan}
        assert self.are_settled()
        self.seen = {cell: [power_of(grant)] for cell, grant in self.grants.items()}

    def beat(self, order):
        for cell in order:
            self.grants[cell] = self.bench.heartbeat(cell, self.grants[cell])
            assert can_send(self.grants[cell], self.configs[cell])
            if ((power_mw := power_of(self.grants[cell])) != self.seen[cell][-1]).any():
                self.seen[cell].append(power_mw)

    def are_settled(self):
        return all(grant["settled"] for grant in self.grants.values())

    def on_air_mw(self):
        return sum(seen[-1].sum(axis=0) for seen in self.seen.values())

    def lowest_level_mw(self, cell):
        return min(power_mw[1].max() for power_mw in self.seen[cell])

    def downlink_mw(self, cell):
        return self.seen[cell][-1][1]


@pytest.fixture
def cells(redis_server):
    bench = Bench(redis_server)
    yield Cells(bench)
    bench.close()


@pytest.mark.parametrize("shape", ["free", "masked", "block"])
@pytest.mark.parametrize("more", [{}, {"min_subchannel_dbm": 3, "duplex": "half"}])
def test_two_cells_swap_full_subchannels_and_neither_goes_off(cells, shape, more):
    config = ON | more | {"downlink_shape": shape}
    cells.start({"a": downlink(FULL_MW, 0), "b": downlink(0, FULL_MW)}, a=config, b=config)
    cells.bench.publish({"a": [[FULL_MW / 2, 0], [0, FULL_MW / 2]], "b": downlink(FULL_MW / 2, 0)})
    for cell in "ab" * 7:
        cells.beat(cell)
        assert cells.on_air_mw().max() <= 10
    assert cells.are_settled()
    assert min(map(cells.lowest_level_mw, "ab")) > 1.2


@pytest.mark.parametrize("order", ["abcd", "cdab"])
def test_others_make_room_where_they_took_all_that_a_foothold_left(cells, order):
    before = {"a": downlink(1, 0), "b": downlink(0, 1), "c": downlink(8.99, 0), "d": downlink(0, 8.99)}
    cells.start({cell: np.multiply(each, 1.0001) for cell, each in before.items()}, a=LEAST, b=LEAST)
    cells.bench.publish(before | {"a": downlink(0, 1.0001), "b": downlink(1.0001, 0)})
    for cell in order * 7:
        cells.beat(cell)
        assert cells.on_air_mw().max() <= 10
    assert cells.are_settled()
    assert min(map(cells.lowest_level_mw, "ab")) == 1
    assert min(map(cells.lowest_level_mw, "cd")) > 7


@pytest.mark.parametrize("spare_subchannels", [0, 1])
def test_cells_that_cannot_share_a_subchannel_swap_by_way_of_a_free_one_or_stay(cells, spare_subchannels):
    config, spare = ON | {"min_subchannel_dbm": 8}, [0] * spare_subchannels
    cells.start({"a": downlink(9, 0, *spare), "b": downlink(0, 9, *spare)}, a=config, b=config)
    cells.bench.publish({"a": downlink(0, 9, *spare), "b": downlink(9, 0, *spare)})
    cells.beat("ab" * 6)
    assert cells.are_settled() == bool(spare)
    assert min(map(cells.lowest_level_mw, "ab")) > 8.9


def test_a_cell_keeps_its_level_behind_a_silent_one_however_many_plans_come(cells):
    masked = ON | {"downlink_shape": "masked"}
    cells.start({"a": downlink(4, 4, 0), "b": downlink(0, 0, FULL_MW)}, a=masked)
    for _ in range(5):
        cells.bench.publish({"a": downlink(0, 0, 4), "b": downlink(FULL_MW, FULL_MW, 0)})
        cells.beat("aa")
        cells.bench.advance(1)
    assert cells.lowest_level_mw("a") == pytest.approx(2, rel=1e-3)
    cells.bench.advance(5.1)
    cells.beat("a")
    assert cells.grants["a"]["settled"]


def test_a_raise_that_has_to_wait_comes_in_one_step(cells):
    carrier = ON | {"downlink_shape": "carrier"}
    cells.start({"a": downlink(1, 1), "b": downlink(4, 4), "c": downlink(4, 4)}, a=carrier, b=carrier, c=carrier)
    cells.bench.publish({"a": downlink(7.9, 7.9), "b": downlink(1, 1), "c": downlink(1, 1)})
    cells.beat("abb")
    held = cells.bench.run(ledger.heartbeat, "a", "", Heartbeat(applied_grant=cells.grants["a"]["grant"]), "settled")
    assert held.wants_room
    cells.beat("cca")
    assert cells.are_settled()
    assert [len(seen) for seen in cells.seen.values()] == [2, 2, 2]


@pytest.mark.parametrize("more", [{}, {"downlink_shape": "carrier"}, {"wideband_control": True}])
@pytest.mark.parametrize("order", ["ab", "ba"])
@pytest.mark.parametrize("cause", ["limit", "gain"])
def test_a_cut_stops_at_the_least_power_and_one_heartbeat_each_restores_the_limit(cells, more, order, cause):
    cells.start({"a": downlink(1.5, 1.5), "b": downlink(8.4, 8.4)}, a=LEAST | more)
    if cause == "limit":
        cells.bench.change(macro_limit_dbm=-106)
    else:
        cells.bench.report("a", -101)
    cells.beat(order)
    at_macro_mw = cells.downlink_mw("a") * (10**0.9 if cause == "gain" else 1) + cells.downlink_mw("b")
    assert 0.75 < at_macro_mw.max() / (10 if cause == "gain" else 10**0.4) <= 1
    cells.beat(order * 2)
    assert cells.lowest_level_mw("a") == 1
    assert cells.bench.alerts() == {}


def test_floors_are_spread_over_the_subchannels_so_that_more_cells_fit(cells):
    cells.start(dict.fromkeys("abc", downlink(3, 3, 3)), a=LEAST, b=LEAST, c=LEAST)
    cells.bench.change(macro_limit_dbm=-109)
    cells.beat("abc" * 2)
    assert sorted(cells.downlink_mw(cell).tolist() for cell in "abc") == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]


def test_shedding_for_a_silent_cell_spares_the_least_power_while_that_can_fit(cells):
    cells.start({"a": downlink(1.1), "b": downlink(7.8), "c": downlink(1)}, a=LEAST)
    for gain_db, level_mw in ((-102, 1), (-100.3, 0)):
        cells.bench.report("c", gain_db)
        for _ in range(4):
            cells.beat("abab")
            cells.bench.advance(1)
        assert cells.lowest_level_mw("a") == level_mw
        assert cells.bench.reserved_mw()[0] <= 1e-10


def test_the_limit_wins_and_an_alert_names_the_cell_until_it_is_back(cells):
    cells.start({"a": downlink(5), "b": downlink(4.9)}, a=LEAST, b=ON)
    cells.bench.change(macro_limit_dbm=-111)
    cells.beat("abab")
    assert (cells.downlink_mw("a").any(), cells.lowest_level_mw("b") > 0.3) == (False, True)
    assert cells.bench.alerts() == {ALERT: ["a"]}
    cells.bench.change(macro_limit_dbm=-100)
    cells.beat("ab")
    assert cells.are_settled()
    assert cells.bench.alerts() == {}


def test_an_alert_names_the_enabled_cells_that_a_plan_leaves_off(cells):
    cells.start({"a": downlink(5), **dict.fromkeys("bcde", downlink(0))}, a=ON, b=ON, c=ON, d=ON)
    cells.bench.configure("c", enabled=False, **ON)
    cells.bench.configure("d", always_on=False)
    assert cells.bench.alerts() == {ALERT: ["b"]}
    cells.bench.publish({"a": downlink(5), "b": downlink(1)})
    assert cells.bench.alerts() == {}


@pytest.mark.parametrize(
    "narrowed",
    [
        {"blocked_subchannels": [0, 1]},
        {"max_downlink_dbm": 1},
        {"min_subchannel_dbm": 5},
        {"downlink_shape": "carrier"},
    ],
)
def test_a_narrowed_config_leaves_the_cell_on_until_the_next_plan(cells, narrowed):
    cells.start({"a": downlink(2, 2, 0), "b": downlink(4, 4, 4)}, a=LEAST)
    cells.configs["a"] = LEAST | narrowed
    cells.bench.configure("a", **cells.configs["a"])
    cells.beat("ab" * 3)
    assert cells.lowest_level_mw("a") >= 1
    assert len(cells.seen["a"]) == 2
    assert not cells.downlink_mw("a")[narrowed.get("blocked_subchannels", [])].any()
    assert cells.downlink_mw("a").sum() <= 10 ** (narrowed.get("max_downlink_dbm", 30) / 10) * (1 + 1e-12)


def test_a_foothold_takes_the_place_of_a_planned_uplink_and_keeps_the_budget(cells):
    config = ON | {"duplex": "half", "max_downlink_dbm": 7}
    cells.start({"a": downlink(5, 0, 0), "b": downlink(0, FULL_MW, 0)}, a=config)
    cells.bench.publish({"a": [[5, 0, 0], [0, 4, 1]]})
    cells.beat("a")
    up_mw, down_mw = cells.seen["a"][-1]
    assert (up_mw[0], down_mw[0]) == (0, pytest.approx(4, rel=1e-3))
    assert down_mw.sum() <= 10**0.7


@pytest.mark.parametrize("order", list(itertools.permutations("ab")))
def test_a_limit_that_falls_in_the_middle_of_a_move_leaves_a_share_of_the_margin(cells, order):
    cells.start({"a": downlink(FULL_MW, 0), "b": downlink(0, FULL_MW)}, a=ON, b=ON)
    cells.bench.change(macro_limit_dbm=-103, macro_margin_db=1)
    cells.bench.publish({"a": downlink(0, 3.9), "b": downlink(3.9, 0)})
    cells.beat(order)
    assert cells.on_air_mw().max() <= 10**0.7
    cells.beat(order * 7)
    assert cells.are_settled()
    assert min(map(cells.lowest_level_mw, "ab")) > 0.5


def test_a_cut_while_raises_are_paused_stops_at_the_least_power(cells):
    cells.start({"a": downlink(1.5), "b": downlink(8.4)}, a=LEAST)
    cells.bench.restore(cells.bench.backup())
    cells.bench.change(macro_limit_dbm=-106)
    cells.beat("ab")
    assert cells.lowest_level_mw("a") == 1
    assert cells.on_air_mw() <= 10**0.4


def test_a_cell_with_no_place_in_the_plan_goes_off(cells):
    cells.start({"a": downlink(5), "b": downlink(4.9)}, a=ON)
    cells.bench.publish({"b": downlink(FULL_MW)})
    cells.beat("a")
    assert not cells.downlink_mw("a").any()
