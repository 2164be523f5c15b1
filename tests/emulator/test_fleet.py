"""The fleet against a real controller, where the test can make the radios misbehave."""

import asyncio
import dataclasses
import io

import pytest

from densecell.supervision.fleet_run import connector, follow, require_success
from densecell_client import DensecellError
from densecell_emulator.fleet import Fleet, Observation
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
    assert all(seen.cells_settled == 12 and seen.macro_headroom_db > 0 for seen in (before, joint, after))
    assert joint.macro_headroom_db < 2  # the limit binds, so staying under it means something


def test_radios_that_understate_their_macro_gain_are_caught_breaking_the_limit(server, network, monkeypatch):
    honest = EmulatedRadio.measure

    def measure(radio):
        return dataclasses.replace(seen := honest(radio), macro_gain_db=seen.macro_gain_db - 10)

    async def body(operator, name, fleet):
        while (await operator.create_plan(name)) and (await fleet.observe()).macro_headroom_db > 0:
            pass  # until the false reports have arrived
        return await follow(fleet, 1, io.StringIO())

    monkeypatch.setattr(EmulatedRadio, "measure", measure)
    with pytest.raises(DensecellError, match="the macro limit was broken"):
        require_success(run_fleet(server, network, body))


def test_unsettled_cells_are_a_failure():
    with pytest.raises(DensecellError, match="2 of 5 cells did not settle"):
        require_success(Observation(5, 3, 1, 1e9, 1e9, -101.0, 1.0))
