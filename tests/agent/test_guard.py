"""With its users' gains, a cell never puts more on the macro than the controller has booked for it."""

import asyncio
import contextlib
import json
import math
import random

import httpx
import numpy as np
import pytest

from densecell_client import Agent, Client, Measurement
from densecell_client.agent import booked_gain, station, trouble
from tests.agent.controller import TOKEN, Controller, hang, problem, until
from tests.agent.harness import run_async, running, transmits
from tests.agent.radios import FakeRadio, measurement

SUBCHANNELS, GRANTED_DBM = 3, 10.0


class World:
    """A radio whose users wander, and a controller that gets its reports late, or never, or without saying so."""

    def __init__(self, seed):
        self.draw, self.rng = random.Random(seed), np.random.default_rng(seed)
        self.booked_db, self.sequence = np.full(SUBCHANNELS, -150.0), 0  # as an earlier agent left it
        self.checked_db = {}  # by grant: the gain that the controller held when it made it
        self.drawn, self.late = {}, []
        self.on_air, self.excess_db, self.schedules, self.uplinks = None, -math.inf, 0, 0

    def audit(self):
        if self.on_air is not None:
            grant, at_macro_dbm = self.on_air
            allowed_dbm = GRANTED_DBM + np.minimum(self.booked_db, self.checked_db[grant])
            self.excess_db = max(self.excess_db, (at_macro_dbm - allowed_dbm).max())

    def measure(self):
        macro_db, users_db = self.rng.normal(-110, 6, SUBCHANNELS), self.rng.normal(-105, 10, (2, SUBCHANNELS))
        ids = [f"{len(self.drawn)}-{row}" for row in range(2)]  # so that a schedule shows which measurement it is for
        self.drawn |= {user: (row_db, macro_db) for user, row_db in zip(ids, users_db, strict=True)}
        gains = {"macro_gain_db": macro_db, "user_macro_gain_db": users_db}
        return Measurement(user_ids=ids, gain_db=self.rng.normal(-60, 3, (2, SUBCHANNELS)), noise_dbm=-100, **gains)

    def apply(self, schedule):
        at_macro_dbm = np.full((2, SUBCHANNELS), -math.inf)
        for n, user in enumerate(schedule.users):
            for direction, powers_dbm in enumerate((schedule.uplink_dbm, schedule.downlink_dbm)):
                if powers_dbm[n] is not None:
                    at_macro_dbm[direction, n] = powers_dbm[n] + self.drawn[user][direction][n]
        grant = round((schedule.deadline_s - self.started_s) / 1e4)  # each grant's lease has a length of its own
        self.loop.call_soon_threadsafe(self.put, (grant, at_macro_dbm))

    def off(self):
        self.loop.call_soon_threadsafe(self.put, None)

    def put(self, on_air):
        self.on_air, self.schedules = on_air, self.schedules + 1
        self.uplinks += on_air is not None and np.isfinite(on_air[1][0]).any()
        self.audit()

    def receive(self, request):
        if (sequence := int(request.url.params["sequence"])) > self.sequence:
            self.sequence, self.booked_db = sequence, np.array(json.loads(request.content)["macro_gain_db"])
            self.audit()

    async def respond(self, request):
        if self.late and self.draw.random() < 0.4:
            self.receive(self.late.pop(self.draw.randrange(len(self.late))))
        if request.url.path.endswith("heartbeat"):
            await asyncio.sleep(self.draw.uniform(0, 0.006))
            self.checked_db[number := len(self.checked_db) + 1] = self.booked_db
            await asyncio.sleep(self.draw.uniform(0, 0.006))
            powers = {"uplink_dbm": [GRANTED_DBM] * SUBCHANNELS, "downlink_dbm": [GRANTED_DBM] * SUBCHANNELS}
            grant = Controller(SUBCHANNELS).grant | powers | {"grant": number, "lease_s": number * 1e4}
            return httpx.Response(200, json=grant)
        fate = self.draw.choice(["answered", "answered", "unanswered", "late", "lost", "refused"])
        if fate in ("answered", "unanswered"):
            self.receive(request)
        elif fate == "late":
            self.late.append(request)
        await asyncio.sleep(self.draw.uniform(0, 0.004))
        if fate in ("answered", "refused"):
            return httpx.Response(202 if fate == "answered" else 503)
        raise httpx.ReadTimeout(fate)

    async def run(self, until_true):
        self.loop = asyncio.get_running_loop()
        self.started_s = self.loop.time()
        async with Client("http://127.0.0.1", TOKEN, transport=httpx.MockTransport(self.respond)) as client:
            task = asyncio.create_task(Agent(client, "net", "lobby", self, report_interval_s=0.004, window=1).run())
            try:
                await until(lambda: task.done() or until_true(), timeout_s=60)
            finally:
                task.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await task


@pytest.fixture
def _hasty(monkeypatch):
    monkeypatch.setattr(trouble.Backoff, "next_pause_s", lambda *_: 0.001)


@pytest.mark.usefixtures("_hasty")
@pytest.mark.parametrize("seed", range(3))
@run_async
async def test_no_schedule_exceeds_its_booking_whatever_becomes_of_the_reports(seed):
    world = World(seed)
    await world.run(lambda: world.uplinks >= 150 and world.sequence >= 60)
    assert -0.001 < world.excess_db <= 0


async def _nothing(_self):
    pass


def _only_once_acknowledged(self, gain_db):
    self._sent_db = gain_db


@pytest.mark.usefixtures("_hasty")
@pytest.mark.parametrize(
    "without",
    [
        (booked_gain.BookedGain, "sending", _only_once_acknowledged),
        (booked_gain.BookedGain, "rose_since", lambda *_: False),
        (station.Station, "reschedule", _nothing),
    ],
    ids=["counting reports in flight", "waiting for a grant at the higher gain", "lowering before reporting"],
)
@run_async
async def test_each_rule_is_needed(without, monkeypatch):
    monkeypatch.setattr(*without)
    world = World(0)
    await world.run(lambda: world.excess_db > 1)
    assert world.excess_db > 1


def guarded_radio(**changes):
    radio = FakeRadio()
    radio.measurement = measurement(**{"user_macro_gain_db": [-110, -130], **changes})
    return radio


@run_async
async def test_a_cell_is_idle_until_a_report_is_acknowledged_and_then_starts_at_once():
    controller, radio, answer = Controller(lease_s=600), guarded_radio(), asyncio.Event()

    async def when_told(request):
        await answer.wait()
        return controller.accept(request)

    controller.on_report = when_told
    async with running(controller, radio):
        await until(lambda: controller.reports and any(each["wait_s"] for each in controller.heartbeats))
        assert {power for schedule in radio.applied for power in schedule.downlink_dbm} == {None}
        answer.set()
        await until(transmits(radio))
        assert radio.on_air.uplink_dbm == pytest.approx([-5, 5, -5, 5])
    assert (controller.reports[0]["users"], controller.reports[0]["knows_user_gains"]) == (2, True)


@run_async
async def test_a_user_is_held_to_its_highest_gain_in_the_window():
    controller, radio = Controller(), guarded_radio(user_ids=["a", "b"])
    async with running(controller, radio, measure_interval_s=0.01, window=1000):
        await until(transmits(radio))
        radio.measurement = measurement(user_ids=["b", "a"], user_macro_gain_db=[-117, -140])
        await until(lambda: radio.on_air.users[0] == "b")
        assert radio.on_air.uplink_dbm == pytest.approx([2, -5, 2, -5])


@run_async
async def test_uplinks_stop_when_the_users_gains_grow_old(monkeypatch):
    monkeypatch.setattr(station, "_STALE_AFTER_S", 0.3)
    controller, radio = Controller(lease_s=600), guarded_radio()
    async with running(controller, radio, report_interval_s=0.02):
        await until(lambda: transmits(radio)() and radio.on_air.uplink_dbm[0] is not None)
        radio.measurement = None
        await until(lambda: radio.on_air.uplink_dbm == (None,) * 4)
        assert transmits(radio)()


@run_async
async def test_after_the_store_went_back_in_time_the_lowest_gain_ever_reported_counts():
    controller, radio = Controller(), guarded_radio(macro_gain_db=-126)
    controller.on_heartbeat = controller.answer
    async with running(controller, radio, report_interval_s=0.02, window=1):
        await until(transmits(radio))
        radio.measurement = guarded_radio().measurement
        await until(lambda: radio.on_air.uplink_dbm[0] == pytest.approx(-5))
        replies = iter([problem(409, field="applied_downlink_dbm")])
        controller.on_report, controller.on_heartbeat = hang, lambda body: next(replies, controller.answer(body))
        await until(lambda: radio.on_air.downlink_dbm[0] == pytest.approx(4))


@run_async
async def test_a_radio_that_picks_users_itself_gets_an_uplink_that_is_safe_for_all():
    controller, radio = Controller(), guarded_radio(neighbor_gain_db={"next": [[-80], [-math.inf]]})
    async with running(controller, radio, statistic="shared"):
        await until(transmits(radio))
        assert (radio.on_air.users, radio.on_air.downlink_dbm) == ((None,) * 4, (10,) * 4)
        assert radio.on_air.uplink_dbm == pytest.approx([-5] * 4)
    assert list(controller.reports[0]["neighbor_gain_db"]) == ["next"]


@run_async
async def test_an_always_on_cell_that_its_guard_turns_off_reports_and_is_back_without_waiting():
    controller, radio = Controller(lease_s=600), guarded_radio()
    controller.grant |= {"always_on": True, "min_subchannel_dbm": 5}
    async with running(controller, radio, report_interval_s=600, measure_interval_s=0.01):
        await until(lambda: transmits(radio)() and controller.heartbeats[-1]["wait_s"])
        radio.measurement = guarded_radio(macro_gain_db=-100).measurement
        await until(lambda: controller.reports[-1]["macro_gain_db"] == -100 and radio.on_air.downlink_dbm[0] == 10)
        assert (None,) * 4 in [schedule.downlink_dbm for schedule in radio.applied[-20:]]
