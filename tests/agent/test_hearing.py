"""Reports follow what the users hear, and come to rest."""

import math

import numpy as np
import pytest

from densecell_client.agent.statistics import Window
from tests.agent.controller import Controller, until
from tests.agent.harness import run_async, running
from tests.agent.radios import FakeRadio, measurement
from tests.agent.test_statistics import channels


def report_after(window, heard_dbm, gain_db=((-60,),)):
    """The station hears -80 dBm, all of it from neighbours."""
    measured = channels(gain_db=gain_db, noise_dbm=-200, user_interference_dbm=heard_dbm)
    window.add(measured)
    window.hearing.add(measured, np.full(4, 1e-8))
    return window.report()


@pytest.mark.parametrize(
    ("heard_dbm", "gain_db", "background_dbm"),
    [(-80, -60, None), (-90, -54, None), (-150, -50, None), (-70, -66, -76.65), (math.nan, -60, None)],
)
def test_a_user_that_hears_less_than_the_station_counts_as_stronger(heard_dbm, gain_db, background_dbm):
    report = report_after(Window(1), [heard_dbm])
    assert (report.gain_db, report.background_dbm) == (gain_db, background_dbm)


@pytest.mark.parametrize(("fair", "gain_db"), [(False, -60), (True, -62.97)])
def test_the_link_is_the_best_users_unless_the_cell_is_fair(fair, gain_db):
    window = Window(1)
    window.hearing.fair = fair
    assert report_after(window, [-80, -80], [[-60], [-80]]).gain_db == gain_db


def test_noise_in_what_users_hear_does_not_keep_changing_the_report():
    window, rng = Window(1), np.random.default_rng(0)
    gains_db = [report_after(window, rng.normal(-88, 3, 1)).gain_db for _ in range(200)]
    assert gains_db[-1] == pytest.approx(-60 + 0.6 * 8, abs=1.5)
    assert len(set(gains_db[20:])) <= 2


@pytest.mark.parametrize("settled", [False, True])
@run_async
async def test_only_a_settled_grant_says_what_the_station_hears(settled):
    controller, radio = Controller(), FakeRadio()
    controller.grant |= {"interference_dbm": [-80] * 4, "settled": settled}
    radio.measurement = measurement(gain_db=[[-60]], noise_dbm=-200, user_interference_dbm=[-90])
    async with running(controller, radio, report_interval_s=0.01) as agent:
        await until(lambda: agent.grant)
        seen = len(controller.reports)
        await until(lambda: len(controller.reports) > seen + 3)
    assert controller.reports[-1]["gain_db"] == (-54 if settled else -60)
