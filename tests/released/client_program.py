"""A user's program, written against the first release's client. Do not adapt it: it must keep running as it is.

Usage: client_program.py URL OPERATOR_TOKEN NETWORK. It creates the network unless it exists, and prints what it saw.
"""

import asyncio
import contextlib
import dataclasses
import json
import sys
import time

import httpx

import densecell_client
from densecell_client import (
    Agent,
    CellConfig,
    Client,
    DensecellError,
    Grant,
    InvalidInputError,
    Measurement,
    Network,
    Plan,
    Radio,
    RefusedError,
    Report,
    Schedule,
    Snapshot,
    SnapshotCell,
    UnreachableError,
    WhatIf,
)
from densecell_client.messages import CellPlan, CellState, NetworkState, PlanSummary, Status, WhatIfResult

CONFIG = CellConfig(max_downlink_dbm=30, max_uplink_dbm=25)
REPORT = Report(gain_db=[-60, -62, -64, -66], self_interference_db=-105, macro_gain_db=-110)
OFF = Schedule(users=(None,) * 4, uplink_dbm=(None,) * 4, downlink_dbm=(None,) * 4, deadline_s=0.0)


class Bench(Radio):
    def __init__(self):
        self.schedule = OFF

    def measure(self):
        return Measurement(
            gain_db=[[-58, -71, -60, -69], [-70, -61, -72, -59]],
            self_interference_db=-105,
            macro_gain_db=-110,
            noise_dbm=-102,
            background_dbm=-110,
            neighbor_gain_db={"yard": -95},
            user_ids=["phone", 7],
            max_user_uplink_dbm=23,
        )

    def apply(self, schedule):
        self.schedule = Schedule(**dataclasses.asdict(schedule))

    def off(self):
        self.schedule = OFF


class CountingClient(Client):
    """Overrides with exactly the released arguments, and expects the agent's calls to pass through them."""

    def __init__(self, url, token):
        super().__init__(url, token, ca_file=None, timeout_s=60, transport=httpx.AsyncHTTPTransport())
        self.reports = self.heartbeats = 0

    async def report(self, network, cell, report):
        await super().report(network, cell, report)
        self.reports += 1

    async def heartbeat(self, network, cell, applied_grant=None, wait_s=0.0):
        grant = await super().heartbeat(network, cell, applied_grant, wait_s)
        self.heartbeats += 1
        return grant


class QuickAgent(Agent):
    def __init__(self, client, network, radio):
        settings = {"report_interval_s": 0.2, "measure_interval_s": 0.1, "window": 2, "statistic": "scheduled"}
        super().__init__(client, network, "lobby", radio, **settings)


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.02)


async def register(operator, network):
    try:
        await operator.get_network(network)
    except RefusedError as error:
        if error.status != 404:
            raise
        await operator.put_network(network, Network(subchannels=4, bandwidth_hz=8e6, macro_limit_dbm=-100))
        for cell in ("lobby", "yard"):
            await operator.put_cell(network, cell, CONFIG)
    listed = [state async for state in operator.networks() if state.id == network]
    assert [type(state) for state in listed] == [NetworkState]


async def transmit(url, operator, network):
    """The schedule that an agent gave its radio."""
    await operator.report(network, "yard", REPORT)
    radio = Bench()
    assert isinstance(radio, Radio)
    async with CountingClient(url, await operator.create_token(network, "lobby")) as client:
        agent = QuickAgent(client, network, radio)
        running = asyncio.create_task(agent.run())
        await until(lambda: client.reports or running.done())
        await operator.create_plan(network)
        await until(lambda: running.done() or (any(radio.schedule.users) and agent.grant and agent.grant.settled))
        schedule, grant = radio.schedule, agent.grant
        running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await running
    assert isinstance(grant, Grant)
    assert client.heartbeats
    assert schedule.deadline_s < time.monotonic() + 2 * grant.lease_s
    assert (radio.schedule, agent.grant) == (OFF, None)
    return schedule


async def inspect(operator, network):
    plan = await operator.get_plan(network)
    assert isinstance(plan, Plan)
    assert (await operator.get_plan(network, version=plan.version)).cells == plan.cells
    part = await operator.get_cell_plan(network, "lobby", plan.version)
    assert isinstance(part, CellPlan)
    assert part in plan.cells
    assert {type(summary) async for summary in operator.plans(network)} == {PlanSummary}
    assert {type(cell) async for cell in operator.cells(network)} == {CellState}
    assert {cell.id for cell in (await operator.get_snapshot(network, plan=plan.version)).cells} == {"lobby", "yard"}
    assert isinstance(await operator.heartbeat(network, "yard", applied_grant=None, wait_s=0), Grant)
    status = await operator.status(network)
    assert isinstance(status, Status)
    assert status.reserved_headroom_db >= 0
    tried = await operator.what_if(network, WhatIf(network={"macro_limit_dbm": -94}, cells={"yard": {"x_m": 5}}))
    assert isinstance(tried, WhatIfResult)
    assert tried.change.sum_rate_bps > 0


async def edit(operator, network):
    """Reads, changes and writes back, as a script does."""
    settings = (await operator.get_network(network)).model_copy(update={"macro_margin_db": 1.0})
    await operator.put_network(network, settings)
    await operator.put_cell(network, "yard", (await operator.get_cell(network, "yard")).model_copy(update={"x_m": 9.0}))
    before = await operator.get_snapshot(network)
    cells = [*before.cells, SnapshotCell(id="roof", config=CONFIG, report=REPORT)]
    await operator.put_snapshot(network, Snapshot(network=before.network, cells=cells))
    assert len((await operator.create_plan(network)).cells) == 3
    await operator.delete_cell(network, "roof")
    await operator.put_network(f"{network}-copy", settings)
    await operator.delete_network(f"{network}-copy")


async def failure(call):
    try:
        await call
    except DensecellError as error:
        return error
    raise AssertionError("it did not fail")


async def fail(url, operator, network):
    invalid = await failure(operator.status("not an id"))
    assert (type(invalid), invalid.field, bool(invalid.reason)) == (InvalidInputError, "network", True)
    short = Report(gain_db=[-60, -61], self_interference_db=-105, macro_gain_db=-110)
    refused = await failure(operator.report(network, "yard", short))
    assert (type(refused), refused.status, refused.field, refused.retry_after_s) == (RefusedError, 422, "gain_db", None)
    stranger = Client(url, "not-the-token")
    assert (await failure(stranger.status(network))).status == 401
    await stranger.aclose()
    async with Client(url, "token", transport=httpx.MockTransport(lambda _: httpx.Response(200, text="hi"))) as lost:
        assert isinstance(await failure(lost.status(network)), UnreachableError)


async def main(url, token, network):
    async with Client(url, token, timeout_s=60) as operator:
        await register(operator, network)
        schedule = await transmit(url, operator, network)
        await inspect(operator, network)
        await edit(operator, network)
        await fail(url, operator, network)
    print(json.dumps({"library": densecell_client.__file__, "schedule": dataclasses.asdict(schedule)}))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
