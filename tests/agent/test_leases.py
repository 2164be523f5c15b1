"""The radio is off unless a lease is live, and only what was applied is acknowledged."""

import asyncio
import threading
import time

import pytest

from densecell_client import DensecellError
from tests.agent.controller import Controller, hang, problem, until
from tests.agent.harness import fail, run_async, running, transmits
from tests.agent.radios import FakeRadio


@pytest.fixture
def radio():
    return FakeRadio()


@pytest.fixture
def gate():
    event = threading.Event()
    yield event
    event.set()


@run_async
async def test_the_radio_is_turned_off_at_the_start_and_on_cancellation_while_requests_hang(radio):
    controller = Controller()
    controller.on_heartbeat = controller.on_report = hang
    async with running(controller, radio):
        await until(lambda: radio.on_air is None)
    controller = Controller()
    async with running(controller, radio) as agent:
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
    assert (radio.on_air, agent.grant) == (None, None)


@run_async
async def test_the_radio_goes_off_before_the_lease_ends_while_requests_hang_and_rejoins(radio, monkeypatch):
    monkeypatch.setattr("densecell_client.agent.transmitter._EARLY_SHARE", 0.5)  # room for a loaded machine
    controller, back = Controller(lease_s=2), asyncio.Event()

    async def hang_until_back(_request):
        await back.wait()  # then it drops the connection: with no lease to save, an agent waits out its whole timeout

    async with running(controller, radio) as agent:
        await until(transmits(radio))
        controller.on_heartbeat = hang_until_back
        await until(lambda: radio.on_air is None and agent.grant is None)
        assert radio.offs_s[-1] < radio.applied[-1].deadline_s
        controller.on_heartbeat = controller.hold
        back.set()
        await until(transmits(radio))


@run_async
async def test_the_radio_goes_off_while_the_event_loop_and_measure_are_blocked(radio, gate):
    async with running(Controller(lease_s=1), radio, report_interval_s=0.02):
        await until(transmits(radio))
        stuck = threading.Event()
        radio.before["measure"] = lambda: (stuck.set(), gate.wait())
        await until(lambda: stuck.is_set() and transmits(radio)())
        went_off = threading.Event()
        radio.before["off"] = went_off.set
        assert went_off.wait(10)


@run_async
async def test_the_lease_counts_from_when_the_heartbeat_was_sent(radio):
    controller = Controller()

    async def slowly(request):
        await asyncio.sleep(0.3)
        controller.on_heartbeat = hang
        return controller.answer(request)

    controller.on_heartbeat, started_s = slowly, time.monotonic()
    async with running(controller, radio):
        await until(transmits(radio))
        assert started_s + 30 < radio.on_air.deadline_s < controller.heartbeats[0]["at_s"] + 30


@run_async
async def test_a_reply_that_outlived_its_lease_is_neither_applied_nor_acknowledged(radio):
    controller = Controller(lease_s=0.1)

    async def too_slowly(request):
        await asyncio.sleep(0.1)
        return controller.answer(request)

    controller.on_heartbeat = too_slowly
    async with running(controller, radio):
        await until(lambda: len(controller.heartbeats) >= 2)
    assert (radio.applied, set(controller.acknowledged())) == ([], {None})


@run_async
async def test_an_older_grant_is_ignored_and_renews_nothing(radio):
    controller = Controller(lease_s=1)
    controller.set_grant(5, 10.0)
    async with running(controller, radio):
        await until(lambda: transmits(radio)() and 5 in controller.acknowledged())
        controller.set_grant(4, 20.0)
        await until(lambda: radio.on_air is None)
        seen = len(controller.heartbeats)
        await until(lambda: len(controller.heartbeats) > seen)
        assert controller.acknowledged()[-1] == 5
    assert all(schedule.downlink_dbm[0] != 20 for schedule in radio.applied)


@run_async
async def test_a_late_apply_is_undone_and_not_acknowledged(radio, gate):
    controller = Controller(lease_s=1)
    async with running(controller, radio) as agent:
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
        controller.grant["lease_s"] = 600  # the old schedule's lease must still be the one that counts
        controller.set_grant(2, 20.0)
        radio.before["apply"] = gate.wait
        await until(lambda: radio.on_air is None)
        controller.on_heartbeat, seen, applied = hang, len(controller.heartbeats), len(radio.applied)
        gate.set()
        await until(lambda: len(controller.heartbeats) > seen and len(radio.applied) > applied and not radio.on_air)
        assert (controller.acknowledged()[-1], agent.grant) == (1, None)


@run_async
async def test_cancellation_waits_for_an_apply_under_way_and_undoes_it(radio, gate):
    entered = threading.Event()
    radio.before["apply"] = lambda: (entered.set(), gate.wait())
    async with running(Controller(), radio):
        await until(entered.is_set)
        threading.Timer(0.2, gate.set).start()
    assert (len(radio.applied), radio.on_air) == (1, None)


@run_async
async def test_a_grant_that_fails_to_apply_is_not_acknowledged_and_the_agent_backs_off(radio, caplog):
    controller = Controller()
    async with running(controller, radio):
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
        radio.before["apply"], seen = fail(), len(controller.heartbeats)
        controller.set_grant(2, 20.0)
        await until(lambda: len(controller.heartbeats) >= seen + 2)
        first, second = controller.heartbeats[seen : seen + 2]
        assert second["at_s"] - first["at_s"] >= 0.2
        assert (controller.acknowledged()[-1], radio.on_air) == (1, None)
        radio.before.clear()
        await until(lambda: controller.acknowledged()[-1] == 2)
    assert caplog.text.count("the radio's apply() raised OSError: bus error") == 1


@pytest.mark.parametrize("status", [401, 403, 404])
@pytest.mark.parametrize("route", ["on_report", "on_heartbeat"])
@run_async
async def test_a_refused_cell_goes_off_at_once_and_rejoins_when_welcome_again(radio, route, status):
    controller = Controller(lease_s=600)
    controller.on_heartbeat = controller.answer
    async with running(controller, radio, report_interval_s=0.02):
        await until(transmits(radio))
        controller.on_heartbeat = controller.answer
        setattr(controller, route, lambda _: problem(status))
        await until(lambda: radio.on_air is None)
        controller.on_report, controller.on_heartbeat = controller.accept, controller.answer
        await until(transmits(radio))


@run_async
async def test_a_heartbeat_sent_before_a_refusal_does_not_turn_the_radio_on(radio, caplog):
    controller = Controller(lease_s=600)

    async def once_refused(request):
        controller.on_report, controller.on_heartbeat = lambda _: problem(401), hang
        await until(lambda: "HTTP 401" in caplog.text)
        return controller.answer(request)

    controller.on_heartbeat = once_refused
    async with running(controller, radio, report_interval_s=0.02):
        await until(lambda: len(controller.heartbeats) == 2)
    assert radio.applied == []


@run_async
async def test_a_failing_off_is_logged_and_repeated_and_nothing_is_applied_meanwhile(radio, caplog):
    radio.before["off"], controller = fail(), Controller()
    async with running(controller, radio):
        await until(lambda: "has not turned off yet" in caplog.text)
        assert "off() raised OSError: bus error" in caplog.text
        assert (radio.applied, set(controller.acknowledged())) == ([], {None})
        radio.before.clear()
        await until(transmits(radio))


@run_async
async def test_a_slow_off_only_delays_the_start(radio, monkeypatch):
    monkeypatch.setattr("densecell_client.agent.transmitter._OFF_PATIENCE_S", 0.01)
    radio.before["off"] = lambda: time.sleep(0.3)
    async with running(Controller(), radio):
        await until(transmits(radio))
        assert len(radio.offs_s) == 1


@run_async
async def test_run_raises_if_the_radio_will_not_go_off_and_the_attempts_go_on(radio, monkeypatch):
    monkeypatch.setattr("densecell_client.agent.loops._SHUTDOWN_S", 0.2)

    async def run_then_cancel():
        async with running(Controller(), radio):
            await until(transmits(radio))
            radio.before["off"] = fail()

    with pytest.raises(DensecellError, match="may still be transmitting"):
        await run_then_cancel()
    radio.before.clear()
    await until(lambda: radio.on_air is None)


@run_async
async def test_a_hung_heartbeat_is_given_up_in_time_to_keep_the_lease(radio, monkeypatch):
    monkeypatch.setattr("densecell_client.agent.heartbeats._MAX_WAIT_S", 0.1)
    controller = Controller(lease_s=4)
    controller.on_heartbeat = lambda body: hang(body) if len(controller.heartbeats) == 2 else controller.hold(body)
    async with running(controller, radio):
        await until(lambda: len(controller.heartbeats) >= 4)
        assert len(radio.offs_s) == 1
