"""The fleet against a real controller, where the test can make the radios misbehave."""

import asyncio
import dataclasses
import io
import math

import pytest

from densecell.supervision.fleet_run import connector, follow, require_success
from densecell_client import DensecellError
from densecell_emulator.fleet import Fleet
from densecell_emulator.outcomes import Observation, Outcome
from densecell_emulator.parameters import preset_parameters
from densecell_emulator.radios import EmulatedRadio
from densecell_emulator.registration import register
from densecell_emulator.world import World


def run_fleet(server, network, body):
    world, name = World(preset_parameters("dense", cells=12)), network.path.rpartition("/")[2]
    connect = connector(world, server.url)

    async def main():
        async with connect(server.token) as operator:
            await register(operator, name, world)
            async with Fleet(operator, name, world, connect) as fleet:
                return await body(operator, name, fleet)

    return asyncio.run(main())


def test_the_true_interference_stays_under_the_limit_while_plans_change_over(server, network):
    async def body(operator, name, fleet):
        seen, settings = [await fleet.observe()], await operator.get_network(name)
        for solver in ("joint", "wadpa"):
            await operator.put_network(name, settings.model_copy(update={"solver": solver}))
            await operator.create_plan(name)
            seen.append(await fleet.observe())
        return seen

    before, joint, after = run_fleet(server, network, body)
    assert before.plan_version < joint.plan_version < after.plan_version
    assert all(seen.cells_settled == 12 and seen.ours.macro_headroom_db > 0 for seen in (before, joint, after))
    assert joint.ours.macro_headroom_db < 2  # the limit binds, so staying under it means something


@pytest.mark.slow
def test_radios_that_understate_their_macro_gain_are_caught_and_the_macros_reports_cure_it(
    server, network, monkeypatch
):
    honest = EmulatedRadio.measure

    def measure(radio):
        seen = honest(radio)
        hidden = {name: getattr(seen, name) - 10 for name in ("macro_gain_db", "user_macro_gain_db")}
        return dataclasses.replace(seen, **hidden)

    async def body(operator, name, fleet):
        while (await operator.create_plan(name)) and (over := await fleet.observe()).ours.macro_headroom_db > 0:
            pass  # until the false reports have arrived
        while (await follow(fleet, 2, io.StringIO())).ours.macro_headroom_db < -0.5:
            pass
        return over, await operator.status(name)

    monkeypatch.setattr(EmulatedRadio, "measure", measure)
    over, status = run_fleet(server, network, body)
    with pytest.raises(DensecellError, match="the macro limit was broken"):
        require_success(over)
    assert max(status.macro_correction_db) > 3
    assert network.status()["macro_report_age_s"] is None  # a macro that has left is not waited for


@pytest.mark.slow
def test_delivered_rates_follow_the_networks_link_model(server, network):
    async def body(operator, name, fleet):
        shannon = await fleet.observe()
        network.change(link_model="lte")
        await operator.create_plan(name)
        return shannon, await fleet.observe()

    shannon, lte = run_fleet(server, network, body)
    highest_bps = 12 * 100e6 * (0.4 * math.log2(1 + 10**1.5) + 0.6 * math.log2(1 + 10**2.2))
    assert 0.3 * highest_bps < lte.ours.delivered_bps <= highest_bps < shannon.ours.delivered_bps
    assert 0 < lte.equal_shares.delivered_bps < 0.7 * shannon.equal_shares.delivered_bps


def test_unsettled_cells_are_a_failure():
    with pytest.raises(DensecellError, match="2 of 5 cells did not settle"):
        require_success(Observation(5, 3, 1, 1e9, Outcome(1e9, -101.0, 1.0), Outcome(1e9)))
