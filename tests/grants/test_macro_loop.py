"""The macro's reports against the real scripts, in an air that the controller is not told about."""

import numpy as np
import pytest

from densecell.control.correction import reports
from densecell.store import networks
from tests.grants.bench import FULL_MW, NETWORK, downlink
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
    assert {tuple(correction) for correction in air.corrections_db[1:]} == {(10.5, 0)}
    assert all(LIMIT_DBM - 1 < heard[0] <= LIMIT_DBM for heard in air.heard_dbm[1:])
    assert bench.alerts() == {}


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


def test_the_bound_counts_from_what_is_granted(bench):
    bench.report("a", -148)
    bench.publish({"a": downlink(330, 0)})
    grant = bench.settle("a", bench.first["a"])
    bench.advance(11)
    grant = bench.settle("a", grant)

    def heard_dbm():
        return 10 * np.log10(load_mw(grant)[0]) - 122

    assert heard_dbm() == pytest.approx(LIMIT_DBM + 3.2, abs=0.05)
    bench.hear([heard_dbm(), -200])
    grant = bench.settle("a", grant)
    assert LIMIT_DBM - 1.5 < heard_dbm() <= LIMIT_DBM
    bench.advance(1)
    bench.hear([heard_dbm(), -200])
    assert (bench.status().macro_verdict, "macro_correction_at_bound" in bench.alerts()) == ("confirmed", False)


def test_a_wild_report_over_a_steady_floor_is_an_alert_and_is_taken_back(bench):
    air = Air(bench)
    air.foreign_mw[:] = 10 ** (-101.5 / 10)
    needed = air.run(25)
    assert needed == pytest.approx([5.9, 5.9], abs=0.2)
    bench.hear(0)
    assert min(air.run(1)) >= 20
    assert list(bench.alerts()) == ["macro_correction_at_bound"]
    assert air.run(10) == pytest.approx(needed, abs=0.2)
    assert (bench.status().macro_verdict, bench.alerts()) == ("confirmed", {})


def test_a_report_that_noise_explains_is_no_alarm_and_confirms_nothing(bench):
    for noise_db in np.random.default_rng(0).normal(0, 1, (20, 2)):
        bench.advance(1)
        for cell in "ab":
            bench.settle(cell, bench.first[cell])
        bench.hear(LIMIT_DBM - 4 + noise_db)
    bench.advance(1)
    bench.hear([LIMIT_DBM + 1, LIMIT_DBM - 4])
    status = bench.status()
    assert (status.macro_verdict, status.macro_correction_db, bench.alerts()) == ("reported", [0, 0], {})


def test_a_reporter_that_new_subchannels_have_left_behind_is_missed(bench):
    bench.hear([-101, -101])
    bench.change(subchannels=4)
    assert bench.status().macro_verdict != "confirmed"
    bench.advance(31)
    assert "macro_silent" in bench.alerts()
    bench.hear([-101] * 4)
    assert "macro_silent" not in bench.alerts()


@pytest.mark.parametrize(
    ("meanwhile", "expected_db"),
    [
        (lambda client: client.hset(f"densecell:net:{NETWORK}:macro", "version", "another report's"), [6.5, 0]),
        (
            lambda client: client.hset(f"densecell:net:{NETWORK}:ledger", "correction", np.full(2, 9.0).tobytes()),
            [9, 9],
        ),
    ],
    ids=["report", "import"],
)
def test_a_report_is_worked_out_again_if_the_state_changed_meanwhile(bench, monkeypatch, meanwhile, expected_db):
    real, calls = reports.advance, []

    def advance(*arguments):
        calls.append(calls or meanwhile(bench.redis.client))
        return real(*arguments)

    monkeypatch.setattr(reports, "advance", advance)
    bench.hear([-94.05, -100])
    assert (len(calls), bench.status().macro_correction_db) == (2, expected_db)


def test_a_correction_that_the_last_release_left_at_its_bound_comes_back(bench):
    bench.redis.client.hset(f"densecell:net:{NETWORK}:ledger", "correction", np.full(2, 20.0).tobytes())
    bench.redis.client.hset(f"densecell:net:{NETWORK}:macro", "loop", b"\x80")
    air = Air(bench)
    air.foreign_mw[:] = 10 ** (-101.5 / 10)
    assert air.run(60) == pytest.approx([5.9, 5.9], abs=0.5)
    assert np.max(air.heard_dbm[1:]) <= LIMIT_DBM
