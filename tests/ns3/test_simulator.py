"""The instruments, against the world's own numbers. The bridge's verdicts rest on them."""

import numpy as np
import pytest

from examples.ns3.baselines import common_level_dbm, equal_shares, full_reuse, hard_reuse
from examples.ns3.simulator import Simulator, SimulatorError
from examples.ns3.world import draw_world

pytestmark = pytest.mark.usefixtures("ns3")

WORLD, LIMIT_DBM = draw_world(3, seed=200), -110.0


@pytest.fixture
def stack():
    with Simulator(WORLD, common_level_dbm(WORLD, LIMIT_DBM)) as running:
        running.attach_users()
        yield running


def bits_by_cell(stack, duration_ms):
    before = stack.received_bits()[1]
    stack.run(duration_ms)
    return np.bincount(WORLD.serving_cell, stack.received_bits()[1] - before)


def test_reported_gains_are_the_worlds_within_a_step_also_while_powers_change(stack):
    for step_db in (4, -3, 2, 2, 2, 2):
        stack.transmit(1, common_level_dbm(WORLD, LIMIT_DBM)[1] + step_db)
        stack.run(130)
        reported_db = np.hstack([stack.reported_gain_db(cell) for cell in range(WORLD.cells)])
        assert reported_db == pytest.approx(-WORLD.user_loss_db, abs=0.501)


def test_a_mask_limits_the_data_but_the_probe_hears_control_channels_everywhere(stack):
    stack.silence()
    stack.transmit(0, 0.0)
    stack.run(50)
    whole_band = bits_by_cell(stack, 50)
    stack.transmit(0, 0.0, [True] * 3 + [False] * 9)
    stack.run(20)
    stack.take_probe_mw()
    assert bits_by_cell(stack, 50) == pytest.approx([whole_band[0] / 4, 0, 0], rel=0.1)
    assert 10 * np.log10(stack.take_probe_mw()) == pytest.approx([-WORLD.macro_loss_db[0]] * 12, abs=1e-6)


def test_the_probe_keeps_a_brief_excess(stack):
    level_dbm = common_level_dbm(WORLD, LIMIT_DBM)[0]
    stack.transmit(0, level_dbm + 10)
    stack.transmit(0, level_dbm)
    stack.run(50)
    expected_mw = 10 ** ((level_dbm + np.array([10, 0, 0]) - WORLD.macro_loss_db) / 10)
    assert stack.worst_probe_mw / expected_mw.sum() == pytest.approx(np.ones(12))


@pytest.mark.parametrize("baseline", [full_reuse, equal_shares, hard_reuse])
def test_each_baseline_fills_the_limit(baseline):
    outcome = baseline(WORLD, LIMIT_DBM, 50)
    assert -0.01 < outcome.over_limit_db <= 0
    assert outcome.cell_bps.sum() > 5e6


def test_a_limit_that_lets_nobody_attach_is_named():
    with pytest.raises(SimulatorError, match="3 users cannot attach"):
        full_reuse(draw_world(1, seed=200), -200, 50)
