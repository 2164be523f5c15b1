"""Runs and their ids, rivals, leaving, outages and suspension."""

import asyncio
import contextlib
import time

import pytest

from densecell_client import Agent, Client, Report
from densecell_client.agent import clock
from tests.agent.controller import TOKEN, Controller, hang, problem, until
from tests.agent.harness import fail, run_async, running, transmits
from tests.agent.radios import FakeRadio, measurement


@run_async
async def test_each_run_has_an_id_and_numbers_every_attempt_even_through_a_subclass():
    class Released(Client):
        async def report(self, network, cell, report):
            await super().report(network, cell, report)

        async def heartbeat(self, network, cell, applied_grant=None, wait_s=0.0):
            return await super().heartbeat(network, cell, applied_grant, wait_s)

    async with Controller() as controller, Released(controller.url, TOKEN) as client:
        controller.on_report = lambda body: problem(503) if len(controller.reports) == 1 else controller.accept(body)
        agent = Agent(client, "net", "lobby", FakeRadio())
        for reports in (2, 3):
            run = asyncio.create_task(agent.run())
            await until(lambda reports=reports: len(controller.reports) == reports and agent.grant)
            run.cancel()
            await asyncio.wait([run])
        for _ in range(2):
            await client.report("net", "lobby", Report(gain_db=-60, self_interference_db=-99, macro_gain_db=-99))
        await client.heartbeat("net", "lobby")
    first, second = (farewell["agent"] for farewell in controller.farewells)
    sender = controller.report_queries[-1]["sender"]
    assert len({first, second, sender}) == 3
    assert [each.get("agent") for each in controller.report_queries] == [first, first, second, None, None]
    assert [each["sequence"] for each in controller.report_queries] == ["1", "2", "1", "1", "2"]
    assert list(dict.fromkeys(each.get("agent") for each in controller.heartbeats)) == [first, second, None]


@run_async
async def test_an_agent_stays_off_while_another_has_the_cell_and_asks_about_once_a_second(caplog):
    controller, radio = Controller(), FakeRadio()
    async with running(controller, radio):
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
        controller.on_heartbeat = controller.on_report = lambda _: problem(409, field="agent")
        seen = len(controller.heartbeats)
        controller.set_grant(2, 10.0)
        await until(lambda: len(controller.heartbeats) >= seen + 2 and radio.on_air is None)
        assert controller.heartbeats[seen + 1]["at_s"] - controller.heartbeats[seen]["at_s"] >= 0.8
        controller.on_heartbeat, controller.on_report = controller.hold, controller.accept
        await until(lambda: transmits(radio)() and len(controller.reports) >= 2)
    assert caplog.text.count("heartbeat: another agent is running this cell") == 1


@run_async
async def test_it_leaves_only_once_the_radio_is_off_and_does_not_wait_long_for_the_answer():
    controller, radio, on_air = Controller(), FakeRadio(), []
    controller.on_leaving = lambda body: on_air.append(radio.on_air) or hang(body)
    async with running(controller, radio):
        await until(transmits(radio))
        radio.before["off"] = lambda: time.sleep(0.1)
    assert on_air == [None]


@run_async
async def test_it_does_not_leave_if_the_radio_will_not_go_off(monkeypatch):
    monkeypatch.setattr("densecell_client.agent.loops._SHUTDOWN_S", 0.2)
    controller, radio = Controller(), FakeRadio()
    with contextlib.suppress(Exception):
        async with running(controller, radio):
            await until(transmits(radio))
            radio.before["off"] = fail()
    assert transmits(radio)()
    assert controller.farewells == []
    radio.before.clear()


@pytest.mark.parametrize("lapsed", [False, True])
@run_async
async def test_a_controller_that_forgot_the_grant_is_told_its_powers(lapsed):
    controller, radio = Controller(lease_s=1 if lapsed else 600), FakeRadio()

    def forgetful(body):
        if lapsed and radio.on_air is not None:
            return problem(503)
        if "applied_downlink_dbm" not in body and body["applied_grant"] == 1:
            return problem(409, field="applied_downlink_dbm")
        controller.set_grant(2, 7.0)
        return controller.hold(body)

    controller.on_heartbeat = lambda body: forgetful(body) if body["applied_grant"] else controller.answer(body)
    async with running(controller, radio):
        await until(transmits(radio, 7.0))
        assert len(radio.offs_s) == 1 + lapsed
    told = [each for each in controller.heartbeats if "applied_downlink_dbm" in each][-1]
    assert told["applied_uplink_dbm"] + told["applied_downlink_dbm"] == ([None] * 8 if lapsed else [5] * 4 + [10] * 4)


@pytest.mark.parametrize("held_s", [0.3, 1000])
@run_async
async def test_the_lease_gains_the_time_it_was_held_but_no_more_than_has_passed(held_s):
    controller, radio = Controller(), FakeRadio()

    async def slowly(_request):
        await asyncio.sleep(0.3)
        controller.on_heartbeat = hang
        return 200, controller.grant | {"held_s": held_s}, {}

    controller.on_heartbeat, started_s = slowly, time.monotonic()
    async with running(controller, radio):
        await until(transmits(radio))
        assert started_s + 30.29 < radio.on_air.deadline_s < time.monotonic() + 30


@pytest.mark.skipif(not hasattr(time, "CLOCK_BOOTTIME"), reason="pretends by way of Linux's clocks")
@run_async
async def test_a_suspension_counts_against_the_lease(monkeypatch):
    slept_s, read = [0.0], time.clock_gettime
    monkeypatch.setattr(time, "clock_gettime", lambda which: read(which) + slept_s[0] * (which == time.CLOCK_BOOTTIME))
    monkeypatch.setattr(clock, "_suspended_s", clock.suspended_s())
    controller, radio = Controller(lease_s=600), FakeRadio()
    async with running(controller, radio, measure_interval_s=0.02):
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
        controller.on_heartbeat, deadline_s = hang, radio.on_air.deadline_s
        slept_s[0] = 100
        await until(lambda: radio.on_air.deadline_s == pytest.approx(deadline_s - 100, abs=0.1, rel=0))
        slept_s[0] = 600
        await until(lambda: radio.on_air is None, timeout_s=10)
        await until(lambda: controller.heartbeats[-1]["wait_s"] == 0, timeout_s=10)


@run_async
async def test_a_cell_reports_at_once_after_an_outage_and_when_users_appear():
    controller, radio = Controller(), FakeRadio()
    radio.measurement = measurement(gain_db=[])
    async with running(controller, radio, report_interval_s=600, measure_interval_s=0.02):
        await until(lambda: controller.reports and 1 in controller.acknowledged())
        radio.measurement = measurement()
        await until(lambda: len(controller.reports) == 2)
        replies = iter([problem(503)])
        controller.on_heartbeat = lambda body: next(replies, None) or controller.hold(body)
        controller.set_grant(2, 7.0)
        await until(lambda: len(controller.reports) == 3)
    assert [report["users"] for report in controller.reports] == [0, 2, 2]


@pytest.mark.parametrize("nonsense", [{"grant": 2**60}, {"downlink_dbm": [900] * 4}, {"lease_s": float("nan")}])
@run_async
async def test_a_grant_with_impossible_numbers_is_ignored(nonsense, caplog):
    controller, radio = Controller(), FakeRadio()
    replies = iter([(200, controller.grant | nonsense, {})])
    controller.on_heartbeat = lambda body: next(replies, None) or controller.hold(body)
    async with running(controller, radio):
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
    assert "impossible numbers" in caplog.text
