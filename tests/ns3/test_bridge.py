"""Real agents and the real controller on ns-3, judged by the stack's own counters and the probe."""

import asyncio
import time

import numpy as np
import pytest
from scipy.stats import gmean

from densecell_client import Client
from examples.ns3.baselines import common_level_dbm, full_reuse
from examples.ns3.bridge import Bridge, controlled, enb_config, network_settings
from examples.ns3.simulator import Simulator
from examples.ns3.world import draw_world

pytestmark = pytest.mark.usefixtures("ns3")

WORLD, LIMIT_DBM, DURATION_MS = draw_world(5, seed=201), -110.0, 200
HIDDEN_DB = 10  # more than a plan leaves unused, which among so few cells can be 5 dB


@pytest.fixture(scope="module")
def without_controller(ns3):
    return full_reuse(WORLD, LIMIT_DBM, DURATION_MS)


def run(server, objective):
    outcome = asyncio.run(controlled(server.url, server.token, WORLD, LIMIT_DBM, DURATION_MS, objective))
    assert outcome.over_limit_db <= 0
    assert outcome.planned_bps == pytest.approx(outcome.cell_bps.sum(), rel=0.3)
    return outcome


def test_a_plan_for_the_sum_rate_delivers_more_than_full_reuse(server, without_controller):
    assert run(server, "sum_rate").cell_bps.sum() > 1.05 * without_controller.cell_bps.sum()


def test_a_fair_plan_lifts_the_typical_user(server, without_controller):
    typical_bps = gmean(run(server, "proportional_fair").user_bps)
    assert typical_bps > 1.05 * gmean(without_controller.user_bps)


def test_the_probes_reports_bring_cells_that_misjudge_the_macro_under_the_limit(server):
    class Optimistic(Simulator):
        def macro_gain_db(self, cell):
            return super().macro_gain_db(cell) - HIDDEN_DB

    def is_corrected(status):
        """The probe hears the whole plan, under the limit, and the cut is no deeper than the error calls for."""
        if status.macro_verdict != "confirmed" or not 0 < max(status.macro_correction_db) <= HIDDEN_DB + 2:
            return False
        return max(status.macro_planned_dbm) + HIDDEN_DB - 1 < max(status.macro_measured_dbm) <= LIMIT_DBM

    async def until_corrected(stack):
        async with Client(server.url, server.token) as operator:
            bridge = Bridge(server.url, operator, stack)
            async with bridge.running(network_settings(LIMIT_DBM, "proportional_fair"), enb_config("carrier")):
                give_up_s = time.monotonic() + 90
                while time.monotonic() < give_up_s:
                    await bridge.settle()
                    await bridge.run(5)
                    status = await operator.status(bridge.network)
                    if is_corrected(status):
                        return
                    await asyncio.sleep(0.2)
                pytest.fail(f"not corrected: {status}")

    world = draw_world(3, seed=200)
    with Optimistic(world, common_level_dbm(world, LIMIT_DBM)) as stack:
        stack.attach_users()
        asyncio.run(until_corrected(stack))
        assert 10 * np.log10(stack.worst_probe_mw.max()) > LIMIT_DBM + 1
