"""The air of a world file, against sums written out link by link."""

import itertools
import math
import statistics

import numpy as np
import pytest

from densecell_client import Schedule
from densecell_emulator import radio
from densecell_emulator.air import Air
from densecell_emulator.capacity import service
from densecell_emulator.scenarios import make_world
from tests.emulator.worlds import CELL, KIND, MACRO, STATIONS, USERS, arrays, saved

GAIN = 10 ** (arrays()["gain_db"] / 10)
NOISE_MW, SUBCHANNEL_HZ, LEAK = 10**-16.5 * 2e6, 2e6, 1e-11
SCHEDULES = {  # SINRs run from under the least to over the highest
    0: Schedule(users=(1, 0, None), uplink_dbm=(9.0, -45.0, None), downlink_dbm=(30.0, -20.0, None), deadline_s=1e18),
    2: Schedule(users=(0, 1, 1), uplink_dbm=(-5.0, 20.0, 35.0), downlink_dbm=(9.0, 40.0, None), deadline_s=1e18),
}
CURVES = {  # efficiency, least and highest dB: up, then down
    "shannon": [(1, -999, 999), (1, -999, 999)],
    "lte": [(0.4, -10, 15), (0.6, -10, 22)],
    "nr": [(0.4, -10, 22), (0.6, -10, 30)],
}


def links():
    """Direction, sender, receiver, subchannel and milliwatts."""
    for (cell, schedule), n in itertools.product(SCHEDULES.items(), range(3)):
        for way, power_dbm in enumerate((schedule.uplink_dbm[n], schedule.downlink_dbm[n])):
            if power_dbm is not None:
                ends = USERS[cell][schedule.users[n]], STATIONS[cell]
                yield way, ends[way], ends[1 - way], n, 10 ** (power_dbm / 10)


def heard_mw(node, n):
    cells_mw = sum(
        mw * GAIN[sender, node, n] for _, sender, _, m, mw in links() if m == n and CELL[sender] != CELL[node]
    )
    return cells_mw + (node != MACRO) * GAIN[MACRO, node, n] * 10**4.3 / 3


@pytest.fixture
def air(tmp_path):
    air = Air(make_world(world=saved(tmp_path)), 0)
    for cell, schedule in SCHEDULES.items():
        air.transmit(cell, schedule)
    return air


def test_the_macro_hears_each_user_at_its_own_gain(air):
    np.testing.assert_allclose(air.macro_mw(), [heard_mw(MACRO, n) for n in range(3)], rtol=1e-5)


@pytest.mark.parametrize("link_model", CURVES)
def test_users_get_what_their_own_links_carry(air, link_model):
    bps = np.zeros((2, 8))
    for way, sender, receiver, n, mw in links():
        own_mw = sum(other_mw for _, node, _, m, other_mw in links() if (node, m) == (receiver, n))
        sinr_db = 10 * math.log10(mw * GAIN[sender, receiver, n] / (heard_mw(receiver, n) + NOISE_MW + own_mw * LEAK))
        efficiency, least_db, highest_db = CURVES[link_model][way]
        if sinr_db >= least_db:
            rate = efficiency * math.log2(1 + 10 ** (min(sinr_db, highest_db) / 10))
            bps[way, (sender, receiver)[way]] += rate * SUBCHANNEL_HZ
    bps, got = bps[:, KIND == 2], service(air.world, air.on_air(), 0, link_model)
    assert got.delivered_bps == pytest.approx(bps.sum(), rel=1e-5)
    assert got.typical_user_bps == pytest.approx(statistics.geometric_mean(bps.sum(axis=0) + 1e5), rel=1e-5)
    assert 0 < got.served_share == (bps[1] >= 1e6).mean() < 1


def test_radios_of_one_file_measure_each_users_own_macro_gain_and_interference(tmp_path):
    path = str(saved(tmp_path))
    radios = [radio(f"cell-00{cell}", world=path) for cell in range(3)]
    for cell, schedule in SCHEDULES.items():
        radios[cell].apply(schedule)
    measured = radios[2].measure()
    np.testing.assert_allclose(measured.user_macro_gain_db, 10 * np.log10(GAIN[MACRO, USERS[2]]) + 0.01, atol=1e-4)
    expected_mw = [[heard_mw(user, n) for n in range(3)] for user in USERS[2]]
    np.testing.assert_allclose(measured.user_interference_dbm, 10 * np.log10(expected_mw), atol=1e-4)
    assert len(radios[1].measure().gain_db) == 0
