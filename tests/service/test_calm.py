"""The loop among users who want something, and who move: it follows real changes, and comes to rest."""

import asyncio
import contextlib

import numpy as np
import pytest

import densecell
from densecell_client import Agent, Client, Measurement, Snapshot
from tests.agent.harness import run_async
from tests.service.test_replanning import next_replan
from tests.support.documents import config, powers, report, settings
from tests.support.processes import eventually

FOR_TRAFFIC = {"solver": "joint", "objective": "proportional_fair", "link_model": "nr", "replan_interval_s": 0}
RADIO = config(max_uplink_dbm=None, downlink_shape="carrier", always_on=True)


def load(network, reports, **changes):
    cells = [{"id": cell, "config": RADIO, "report": report(**fields)} for cell, fields in reports.items()]
    network.load({"network": settings(**FOR_TRAFFIC | changes), "cells": cells})
    return network.await_plan(1)


def wanting(demand_bps):
    return {"gain_db": -105, "users": 4, "downlink_demand_bps": demand_bps}


def test_noise_in_demand_is_held_and_a_crowd_gets_a_plan_that_replays(network):
    first = load(network, {"a": wanting(1e6), "b": wanting(1e6)})
    for demand_bps in (1.2e6, 0.8e6):
        assert next_replan(network, lambda bps=demand_bps: network.report("a", **wanting(bps)))["outcome"] == "held"
    network.report("a", **wanting(7e6))
    second = network.await_plan(2)
    assert second["cells"][0]["downlink_dbm"][0] > first["cells"][0]["downlink_dbm"][0] + 1
    snapshot = network.get("/plans/2/snapshot")
    assert snapshot["cells"][0]["last_downlink_dbm"] == first["cells"][0]["downlink_dbm"]
    replayed = densecell.solve(Snapshot.model_validate(snapshot)).model_dump()
    assert list(map(powers, replayed["cells"])) == list(map(powers, second["cells"]))
    fresh = network.plan()
    assert "last_downlink_dbm" not in network.get(f"/plans/{fresh['version']}/snapshot")["cells"][0]


def test_a_gain_that_drifts_over_the_limit_costs_every_cell_the_same_small_cut(network):
    first = load(network, {"a": wanting(1e6), "b": wanting(3e6)})
    network.report("a", **wanting(1e6), macro_gain_db=-114.5)
    pairs = zip(first["cells"], network.await_plan(2)["cells"], strict=True)
    cuts_db = [before["downlink_dbm"][0] - after["downlink_dbm"][0] for before, after in pairs]
    assert 0 < cuts_db[0] < 0.5
    assert cuts_db[1] == pytest.approx(cuts_db[0], abs=0.002)


def test_an_idle_always_on_cell_comes_back_once_there_is_room_again(network):
    idle = {"users": 0, "gain_db": -250}
    first = load(network, {"a": idle, "b": wanting(1e6)})
    network.report("a", **idle, macro_gain_db=-80)
    assert network.await_plan(2)["cells"][0]["downlink_dbm"][0] < first["cells"][0]["downlink_dbm"][0] - 20
    network.report("a", **idle)
    assert network.await_plan(3)["cells"][0]["downlink_dbm"][0] > first["cells"][0]["downlink_dbm"][0] - 6


def test_one_cell_of_many_is_helped_when_its_own_demand_has_grown(network):
    load(network, {f"c{index:02}": wanting(2e5) for index in range(100)}, macro_limit_dbm=-88, min_improvement=0.1)
    replan = next_replan(network, lambda: network.report("c07", **wanting(4e6)))
    assert (replan["outcome"], replan["reason"][:24]) == ("published", "the users of cell 'c07' ")


def test_the_papers_method_stops_chasing_users_that_its_own_plans_move(network):
    """Whichever cell has the good subchannel loses a user, and with that its good gain."""

    def state(first):
        good, poor = {"gain_db": -60, "users": 3}, {"gain_db": -75, "users": 2}
        return {"a": (good if first else poor) | {"neighbor_gain_db": {"b": -60}}, "b": poor if first else good}

    def move(first):
        cells = [{"id": cell, "config": RADIO, "report": report(**fields)} for cell, fields in state(first).items()]
        return next_replan(network, lambda: network.load({"network": network.get(), "cells": cells}))

    load(network, state(True), solver="wadpa", link_model="shannon")
    replans = [move(turn % 2 == 1) for turn in range(8)]
    assert replans[0]["outcome"] == "published"
    assert [replan["outcome"] for replan in replans[3:]] == ["held"] * 5
    assert any("users have moved" in replan["reason"] for replan in replans)


class TwoPhones:
    """A near and a far one, which appear once the cell is on the air."""

    def __init__(self):
        self.schedule, self.was_found = None, False

    def measure(self):
        self.was_found |= any(dbm is not None for dbm in getattr(self.schedule, "downlink_dbm", ()))
        return Measurement(gain_db=[[-45], [-100]] if self.was_found else [], macro_gain_db=-140, noise_dbm=-102)

    def apply(self, schedule):
        self.schedule = schedule

    def off(self):
        self.schedule = None


@pytest.mark.parametrize("statistic", ["mean", "scheduled", "shared"])
@run_async
async def test_a_cell_starts_with_no_users_and_then_serves_the_far_one_too(server, network, statistic):
    network.call("PUT", "", settings(**FOR_TRAFFIC | {"objective": "sum_rate", "replan_interval_s": 0.1}))
    network.call("PUT", "/cells/a", config(max_uplink_dbm=None, always_on=True))
    radio = TwoPhones()

    def serves_the_far_one():
        assert any(cell["report"].get("user_groups") for cell in network.get("/snapshot")["cells"])
        version = network.plan()["version"]  # a fresh one, since the first plan's equal share would serve it too
        eventually(lambda: agent.grant and agent.grant.settled and agent.grant.plan_version >= version)
        on_air_dbm = np.array(radio.schedule.downlink_dbm, float)
        return (on_air_dbm[[user != 0 for user in radio.schedule.users]] - 100 + 102 > 9).any()

    async with Client(server.url, network.token("a")) as client:
        agent = Agent(client, network.name, "a", radio, report_interval_s=0.2, statistic=statistic)
        task = asyncio.create_task(agent.run())
        try:
            await asyncio.to_thread(eventually, serves_the_far_one)
        finally:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task
