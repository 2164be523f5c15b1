"""Reports, renewals and retries."""

import asyncio
import contextlib
import itertools
import json
import math
import threading

import httpx
import pytest

from densecell_client import Agent, Client, DensecellError, InvalidInputError
from densecell_client.agent.trouble import Backoff
from densecell_client.scheduling import rounds
from tests.agent.controller import TOKEN, Controller, hang, problem, until
from tests.agent.harness import fail, run_async, running, transmits
from tests.agent.radios import FakeRadio, measurement


@run_async
async def test_a_grant_is_scheduled_then_acknowledged_at_once_by_a_heartbeat_that_waits():
    controller, radio = Controller(lease_s=60), FakeRadio()
    radio.measurement = measurement(user_ids=["alice-phone", "bob-phone"])
    async with running(controller, radio) as agent:
        await until(lambda: transmits(radio)() and controller.reports and len(controller.heartbeats) == 2)
        assert radio.on_air.users == ("alice-phone", "bob-phone") * 2
        controller.set_grant(2, 7.0)
        await until(lambda: len(controller.heartbeats) == 3)
        assert (agent.grant.grant, radio.on_air.uplink_dbm) == (2, (2.0,) * 4)
    assert [(each["applied_grant"], each["wait_s"]) for each in controller.heartbeats] == [(None, 0), (1, 20), (2, 20)]
    assert controller.reports[0]["gain_db"] == -62.6
    assert "phone" not in json.dumps(controller.reports)


@run_async
async def test_a_renewal_moves_the_deadline_without_running_algorithm_3_or_spinning(monkeypatch):
    runs, schedule = [], rounds.schedule
    monkeypatch.setattr(rounds, "schedule", lambda *args, **options: runs.append(1) or schedule(*args, **options))
    controller, radio = Controller(), FakeRadio()
    controller.on_heartbeat = controller.answer
    async with running(controller, radio):
        await until(lambda: len({each.deadline_s for each in radio.applied if each.users[0] is not None}) >= 4)
    assert len(runs) == 1
    assert controller.heartbeats[3]["at_s"] - controller.heartbeats[0]["at_s"] >= 0.5


@run_async
async def test_users_take_turns_between_reports_and_heartbeats():
    controller, radio = Controller(subchannels=1, lease_s=600), FakeRadio()
    radio.measurement = measurement(gain_db=[[-50], [-70], [-90]])
    async with running(controller, radio, measure_interval_s=0.01):
        await until(lambda: controller.reports and {each.users[0] for each in radio.applied} >= {0, 1, 2})
    assert len(controller.reports) == 1
    assert len({each.deadline_s for each in radio.applied}) == 1


@run_async
async def test_the_scheduled_statistic_is_the_served_users_gain_and_the_mean_elsewhere():
    controller, radio = Controller(), FakeRadio()
    radio.measurement = measurement(self_interference_db=[[-100], [-110]])
    controller.grant |= {"uplink_dbm": [0, 0, None, None], "downlink_dbm": [0, 0, 0, None]}
    async with running(controller, radio, report_interval_s=0.02, window=1, statistic="scheduled"):
        await until(lambda: controller.reports and controller.reports[-1]["gain_db"] == [-60, -60, -60, -62.6])
    assert controller.reports[-1]["self_interference_db"] == [-100, -110, -100, -102.6]


@run_async
async def test_reports_and_heartbeats_do_not_wait_for_each_other():
    controller, radio = Controller(), FakeRadio()
    controller.on_heartbeat = hang
    async with running(controller, radio, report_interval_s=0.02):
        await until(lambda: len(controller.reports) >= 3)
    controller = Controller()
    controller.on_report = hang
    async with running(controller, radio):
        await until(lambda: controller.reports)
        controller.set_grant(2, 7.0)
        await until(transmits(radio, 7.0))


@run_async
async def test_a_refused_report_is_logged_with_its_field_and_not_sent_again(caplog):
    controller, radio = Controller(), FakeRadio()
    controller.on_report = lambda _: problem(422, "has 4 values\n\x1b[2J", "macro_gain_db")
    async with running(controller, radio):
        await until(lambda: "lobby: reporting: macro_gain_db: has 4 values  [2J (HTTP 422)" in caplog.text)
        await asyncio.sleep(0.4)
        await until(transmits(radio))
    assert len(controller.reports) == 1


@run_async
async def test_both_loops_outlast_dropped_connections_and_nonsense_and_honour_retry_after():
    controller, radio = Controller(), FakeRadio()
    uneven = 200, {**controller.grant, "uplink_dbm": [0]}, {}
    heartbeats = iter([problem(503, retry_after_s=1), uneven, (200, "<html>", {})])
    reports = iter([None, problem(429, retry_after_s=1)])
    controller.on_heartbeat = lambda body: next(heartbeats, None) or controller.hold(body)
    controller.on_report = lambda body: next(reports, controller.accept(body))
    async with running(controller, radio):
        await until(lambda: transmits(radio)() and len(controller.reports) >= 3)
    assert controller.heartbeats[1]["at_s"] - controller.heartbeats[0]["at_s"] >= 1


@run_async
async def test_an_old_measurement_is_not_reported_as_new_after_an_outage(monkeypatch):
    monkeypatch.setattr("densecell_client.agent.station._STALE_AFTER_S", 0.5)
    controller, radio = Controller(), FakeRadio()
    controller.on_report = lambda _: problem(503, retry_after_s=1)
    async with running(controller, radio, report_interval_s=0.02):
        await until(lambda: controller.reports)
        radio.before["measure"] = fail()
        await asyncio.sleep(1.4)
    assert len(controller.reports) == 1


@run_async
async def test_a_radio_that_cannot_measure_is_logged_stays_idle_and_recovers(caplog):
    controller, radio = Controller(), FakeRadio()
    radio.before["measure"] = lambda: next(iter([]))
    async with running(controller, radio, report_interval_s=0.02):
        await until(lambda: radio.applied and "measure() raised StopIteration" in caplog.text)
        radio.measurement = measurement(macro_gain_db=math.nan)
        radio.before.clear()
        await until(lambda: "macro_gain_db: contains NaN" in caplog.text)
        assert (radio.on_air.downlink_dbm, controller.reports) == ((None,) * 4, [])
        radio.measurement = measurement()
        await until(transmits(radio))


@run_async
async def test_the_cell_idles_while_its_radio_and_the_network_disagree_on_the_subchannels(caplog):
    controller, radio = Controller(), FakeRadio()
    async with running(controller, radio, report_interval_s=0.02, statistic="scheduled"):
        await until(transmits(radio))
        controller.set_grant(2, 7.0, subchannels=2)
        await until(lambda: radio.on_air.downlink_dbm == (None, None))
        assert "does not measure the network's 2 subchannels" in caplog.text
        radio.measurement = measurement(gain_db=[[-60, -61]])
        await until(lambda: radio.on_air.downlink_dbm == (7.0, 7.0) and controller.reports[-1]["gain_db"] == [-60, -61])


@run_async
async def test_hundreds_of_agents_share_a_few_threads():
    grant, radios, before = Controller().grant, [FakeRadio() for _ in range(300)], threading.active_count()

    async def respond(request):
        if json.loads(request.content).get("wait_s"):
            await hang(request)
        return httpx.Response(200, json=grant)

    async with Client("http://127.0.0.1", TOKEN, transport=httpx.MockTransport(respond)) as client:
        runs = [asyncio.create_task(Agent(client, "net", "lobby", radio).run()) for radio in radios]
        await until(lambda: all(transmits(radio)() for radio in radios), timeout_s=120)
        threads = threading.active_count() - before
        for run in runs:
            run.cancel()
        await asyncio.wait(runs)
    assert all(radio.on_air is None for radio in radios)
    assert threads < 50


@run_async
async def test_an_agent_runs_once_at_a_time():
    async with running(Controller(), FakeRadio()) as agent:
        await until(lambda: agent.grant)
        with pytest.raises(DensecellError, match="already running"):
            await agent.run()


@run_async
async def test_a_transport_that_swallows_the_cancellation_cannot_keep_the_radio_on():
    grant, radio, held = Controller().grant, FakeRadio(), itertools.count()

    async def respond(request):
        if json.loads(request.content).get("wait_s") and next(held) == 0:
            with contextlib.suppress(asyncio.CancelledError):
                await hang(request)
        return httpx.Response(200, json=grant)

    async with Client("http://127.0.0.1", TOKEN, transport=httpx.MockTransport(respond)) as client:
        run = asyncio.create_task(Agent(client, "net", "lobby", radio).run())
        await until(transmits(radio))
        await asyncio.sleep(0.05)
        run.cancel()
        await asyncio.wait([run])
    assert radio.on_air is None
    assert len(asyncio.all_tasks()) == 1


def test_pauses_grow_are_jittered_and_stay_short():
    backoff = Backoff()
    pauses_s = [backoff.next_pause_s() for _ in range(50)]
    assert 0.1 <= pauses_s[0] <= 0.2
    assert all(1.5 <= pause_s <= 3 for pause_s in pauses_s[5:])
    assert len(set(pauses_s)) == 50
    assert 5 <= backoff.next_pause_s(retry_after_s=3600) <= 6
    assert 0.1 <= backoff.next_pause_s(retry_after_s=5, lease_remaining_s=1) <= 0.6
    backoff.reset()
    assert backoff.next_pause_s() <= 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"report_interval_s": 0},
        {"report_interval_s": math.nan},
        {"measure_interval_s": 11},
        {"window": 0},
        {"window": 2.5},
        {"statistic": "median"},
        {"cell": "a/b"},
        {"radio": object()},
    ],
)
def test_a_bad_setting_is_refused_by_name(options):
    with pytest.raises(InvalidInputError) as refusal:
        Agent(Client("http://127.0.0.1", TOKEN), **{"network": "net", "cell": "lobby", "radio": FakeRadio(), **options})
    assert [refusal.value.field] == list(options)


@run_async
async def test_users_stay_put_under_a_passing_grant_until_it_proves_to_last(monkeypatch):
    monkeypatch.setattr("densecell_client.agent.station._PROVISIONAL_S", 0.05)
    controller, radio = Controller(), FakeRadio()
    async with running(controller, radio):
        await until(lambda: transmits(radio)() and 1 in controller.acknowledged())
        powers_dbm, seen = [7.0, None, 7.0, None], len(radio.applied)
        controller.grant |= {"grant": 2, "settled": False, "uplink_dbm": powers_dbm, "downlink_dbm": powers_dbm}
        await until(lambda: set(radio.on_air.users) == {0, 1, None})
    assert next(each.users for each in radio.applied[seen:] if None in each.users) == (0, None, 0, None)
