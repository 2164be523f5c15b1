"""The macro's reports against the real scripts, in an air that the controller is not told about."""

import numpy as np
import pytest

from densecell.store import networks
from tests.grants.bench import FULL_MW, downlink
from tests.support.documents import load_mw

LIMIT_DBM = -100


class Air:
    """Each step is a second: cells take their grants, the macro reports, and a planner fills what is allowed."""

    def __init__(self, bench, lag_steps=0):
        self.bench, self.grants, self.lag_steps = bench, dict(bench.first), lag_steps
        self.hidden_db, self.foreign_mw = np.zeros(2), np.zeros(2)
        self.heard_dbm, self.corrections_db = [], [[0, 0]]

    def now_dbm(self):
        sent_mw = sum(map(load_mw, self.grants.values()))
        return 10 * np.log10(sent_mw * 10 ** ((-110 + self.hidden_db) / 10) + self.foreign_mw + 1e-25)

    def run(self, seconds, reporting=True):
        bench = self.bench
        for _ in range(seconds):
            bench.advance(1)
            self.heard_dbm.append(self.now_dbm())
            if reporting:
                bench.hear(self.heard_dbm[max(-len(self.heard_dbm), -1 - self.lag_steps)].round(2))
            correction_db = bench.status().macro_correction_db
            if correction_db != self.corrections_db[-1]:
                first_mw, second_mw = FULL_MW * 10 ** (-np.array(correction_db) / 10)
                bench.publish({"a": downlink(first_mw, 0), "b": downlink(0, second_mw)})
            self.corrections_db.append(correction_db)
            self.grants = {cell: bench.settle(cell, grant) for cell, grant in self.grants.items()}
        return self.corrections_db[-1]


def test_honest_cells_are_confirmed_and_never_corrected(bench):
    assert bench.status().macro_verdict == "reported"
    assert Air(bench).run(5) == [0, 0]
    status = bench.status()
    assert (status.macro_verdict, status.macro_measured_dbm, bench.alerts()) == ("confirmed", [-100, -100], {})


def test_one_report_over_the_limit_cuts_the_next_grant_there_and_nowhere_else(bench):
    bench.hear([-93, -100])
    assert (bench.status().macro_verdict, list(bench.alerts())) == ("over", ["macro_over_limit"])
    assert 7 <= 10 * np.log10(FULL_MW / load_mw(bench.heartbeat("a", bench.first["a"]))[0]) <= 8.1
    assert bench.heartbeat("b", bench.first["b"]) == bench.first["b"]


@pytest.mark.parametrize("lag_steps", [0, 2])
def test_a_hidden_gain_is_corrected_once_and_stays_so_even_if_reports_lag(bench, lag_steps):
    air = Air(bench, lag_steps)
    air.hidden_db[0] = 10
    air.run(45)
    assert {tuple(correction) for correction in air.corrections_db[1:]} == {(10.6, 0)}
    assert all(LIMIT_DBM - 1 < heard[0] <= LIMIT_DBM for heard in air.heard_dbm[1:])
    assert bench.alerts() == {}


def test_the_way_back_is_slow_and_ends_at_no_correction(bench):
    air = Air(bench)
    air.hidden_db[0] = 4
    air.run(3)
    air.hidden_db[0] = 0
    assert air.run(7) == [4.6, 0]
    air.run(60)
    steps_db = np.diff(np.array(air.corrections_db)[1:, 0])
    assert air.corrections_db[-1] == [0, 0]
    assert -1.001 <= steps_db.min() <= steps_db.max() <= 0
    assert np.diff(np.flatnonzero(steps_db)).min() >= 5


def test_relaxing_that_ends_over_the_limit_is_tried_less_and_less_often(bench):
    """As when a replan brings a cell with a hidden gain back in: the air is quiet until the correction eases."""
    air, overs = Air(bench), []
    for second in range(150):
        hidden_db = air.corrections_db[-1][0]
        air.hidden_db[0] = 0 if second and hidden_db > 6 else 6
        air.run(1)
        overs += [second] * int(air.heard_dbm[-1][0] > LIMIT_DBM)
    assert 2 <= len(overs) <= 3
    assert overs[-1] < 80


def test_an_excess_that_moves_with_the_plans_is_corrected_on_every_subchannel(bench):
    bench.change(subchannels=3)
    bench.advance(11)
    for heard_dbm, expected_db in (([-95.05, -101, -101], [5.5, 0, 0]), ([-101, -97.05, -101], [5.5, 4.5, 4.5])):
        bench.publish({"a": downlink(*(FULL_MW * 10 ** (-np.array(bench.status().macro_correction_db) / 10)))})
        bench.settle("a")
        bench.hear(heard_dbm)
        assert bench.status().macro_correction_db == expected_db
    for _ in range(30):
        bench.advance(1)
        bench.hear([-101, -100.5, -110])
    assert bench.status().macro_correction_db == [5.5, 4.5, 4.5]  # the quiet one could be next


def test_interference_that_is_not_ours_meets_the_bound_and_raises_an_alert(bench):
    air = Air(bench)
    air.foreign_mw[1] = 10 ** (-95 / 10)
    assert air.run(25) == [0, 20]
    assert list(bench.alerts()) == ["macro_cuts_not_helping"]
    assert load_mw(air.grants["b"])[1] == pytest.approx(FULL_MW / 100, rel=1e-3)


def test_when_reports_stop_the_correction_stays_and_silence_does_not_count_as_calm(bench):
    air = Air(bench)
    air.hidden_db[0] = 6
    corrected = air.run(3)
    air.hidden_db[0] = 0
    assert air.run(35, reporting=False) == corrected
    assert (bench.status().macro_verdict, list(bench.alerts())) == ("reported", ["macro_silent"])
    assert air.run(5) == corrected
    assert bench.alerts() == {}


def test_an_import_raises_the_correction_but_only_forgetting_the_macro_lowers_it(bench):
    bench.hear([-94.05, -100])
    bench.load({"a": -110, "b": -110}, macro_correction_db=[0, 2])
    assert bench.status().macro_correction_db == [6.5, 2]
    bench.run(networks.forget_macro)
    status = bench.status()
    assert (status.macro_correction_db, status.macro_measured_dbm, bench.alerts()) == ([0, 0], [None, None], {})


def test_quiet_air_relaxes_nothing_while_the_grants_cannot_follow(bench):
    bench.hear([-90.05, -100])
    bench.publish({"a": downlink(FULL_MW / 10**1.3, 0)})  # the last plan that anyone asks for
    for _ in range(40):
        bench.advance(1)
        bench.settle("a")
        bench.hear([-103.05, -200])
    assert bench.status().macro_correction_db == [10.5, 0]
