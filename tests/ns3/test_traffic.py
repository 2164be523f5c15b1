"""Downloads and handovers on ns-3: first the instruments, and then the loop around them."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from examples.ns3.baselines import common_level_dbm, full_reuse
from examples.ns3.traffic.arrivals import draw_files
from examples.ns3.traffic.outcome import downloads_since
from examples.ns3.traffic.radio import TrafficRadio
from examples.ns3.traffic.simulator import FILE_BYTES, TrafficSimulator
from examples.ns3.traffic.trial import Trial
from examples.ns3.world import World, draw_world

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("ns3")]

FILE_BITS, LIMIT_DBM = 8 * FILE_BYTES, -110.0
PAIR = World(1, [0, 1], np.array([[70.0, 80.0], [80.0, 70.0]]), np.full(2, 110.0))
LEVELS_DBM = common_level_dbm(PAIR, LIMIT_DBM)


@pytest.fixture
def stack():
    with TrafficSimulator(PAIR, LEVELS_DBM) as running:
        running.attach_users()
        yield running


def test_files_add_up_to_the_load_and_come_unevenly():
    times_ms, users = np.transpose(draw_files(draw_world(6, seed=200), 8e6, 1_000_000))
    assert len(users) * FILE_BITS / 1000 == pytest.approx(8e6, rel=0.03)
    assert np.bincount(users).max() > 4 * np.bincount(users).min()
    assert np.diff(times_ms).std() == pytest.approx(np.diff(times_ms).mean(), rel=0.05)  # as in a Poisson process


def test_a_file_comes_at_the_full_queues_rate_and_its_cell_is_busy_only_meanwhile(stack):
    alone = replace(PAIR, serving_cell=[0], user_loss_db=PAIR.user_loss_db[:1, :1], macro_loss_db=np.array([110.0]))
    rate_bps, start = full_reuse(alone, LIMIT_DBM, 100).user_bps[0], stack.counters
    stack.ask_for_files([(stack.now_ms + 10, 0)] * 2)
    stack.run(400)
    downloads = downloads_since(start, stack, LIMIT_DBM)
    assert downloads.speed_bps == pytest.approx([rate_bps], rel=0.1)
    assert downloads.busy_share == pytest.approx([2 * FILE_BITS / rate_bps / 0.4, 0], rel=0.1)
    assert (downloads.carried_share, downloads.handovers) == (1, 0)


def test_a_user_leaves_a_lowered_cell_with_all_its_files_and_the_radios_say_so(stack):
    radios, start = [TrafficRadio(stack, cell) for cell in range(2)], stack.counters
    stack.ask_for_files([(stack.now_ms + 10, 0)] * 10)
    stack.transmit(0, LEVELS_DBM[0] - 40)  # too weak to empty its queue before the handover
    stack.run(1997)
    downloads = downloads_since(start, stack, LIMIT_DBM)
    assert (downloads.carried_share, downloads.handovers) == (1, 1)
    left, joined = (radio.measure() for radio in radios)
    assert (left.user_ids, joined.user_ids) == ([], [0, 1])
    assert list(joined.user_downlink_demand_bps) == list(joined.user_downlink_bps) == [10 * FILE_BITS / 2, 0]
    assert joined.gain_db[:, 0] == pytest.approx([-80, -70], abs=0.501)


def test_the_controller_hears_of_the_traffic_and_carries_it_within_the_limit(server):
    trial = Trial(PAIR, LIMIT_DBM, load_bps=4e6, duration_ms=2000, settle_ms=7000)
    downloads, snapshot = asyncio.run(trial.controlled(server.url, server.token))
    assert downloads.over_limit_db <= 0
    assert downloads.asked_bits == trial.at_levels(LEVELS_DBM).asked_bits
    assert downloads.carried_share > 0.9
    assert 2e6 < sum(cell.report.downlink_demand_bps for cell in snapshot.cells) < 8e6
    assert sum(group.users for cell in snapshot.cells for group in cell.report.user_groups) == 2
