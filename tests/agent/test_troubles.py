"""What is wrong at a cell reaches the controller, and a healthy cell says nothing."""

import asyncio
import contextlib
import math
import threading

import pytest

from densecell.terminal import status as status_text
from densecell_client import Agent, Client, Network
from densecell_client.agent import reporter, transmitter, trouble
from densecell_client.messages import Status
from tests.agent.controller import Controller, problem, until
from tests.agent.harness import fail, run_async, running, transmits
from tests.agent.radios import FakeRadio, measurement
from tests.support import documents

HEALTHY = {"applied_grant", "wait_s", "agent", "at_s"}


@pytest.fixture(autouse=True)
def _hasty(monkeypatch):
    monkeypatch.setattr(trouble, "_LINGER_S", 0.3)


def told(controller, kind, text, off_air):
    def condition():
        last = controller.heartbeats[-1]
        return text in last.get("troubles", {}).get(kind, "") and last["off_air"] == off_air

    return condition


@pytest.mark.parametrize(
    ("raises", "hangs", "measured", "kind", "text", "off_air"),
    [
        (["apply"], None, {}, "radio", "apply() raised OSError: bus error", True),
        (["apply", "off"], None, {}, "off", "off() raised OSError: bus error", True),
        (["apply"], "off", {}, "off", "off() has not returned", True),
        (["measure"], None, {}, "radio", "measure() raised OSError: bus error", False),
        ([], "measure", {}, "radio", "measure() has not returned", False),
        ([], None, {"macro_gain_db": math.nan}, "report", "macro_gain_db", False),
        ([], None, {"gain_db": [[-60] * 3]}, "report", "the network's 4 subchannels", True),
        ([], None, {"gain_db": [[0], [-95]]}, "readings", "gain_db has NaN or impossible", False),
        ([], None, {"gain_db": [[0], [0]]}, "readings", "gain_db has NaN or impossible", True),
        ([], None, {"neighbor_gain_db": {"02:00:00:00:00:01": -90}}, "readings", "02:00:00:00:00:01", False),
    ],
)
@run_async
async def test_a_trouble_is_told_at_once_and_until_it_is_over(
    raises, hangs, measured, kind, text, off_air, monkeypatch
):
    if hangs:
        monkeypatch.setattr(reporter, "_STUCK_S", 0.3)
        monkeypatch.setattr(transmitter, "_OFF_STUCK_S", 0.3)
    controller, radio, freed = Controller(lease_s=600), FakeRadio(), threading.Event()
    async with running(controller, radio, report_interval_s=0.05):
        await until(lambda: transmits(radio)() and controller.heartbeats[-1]["wait_s"])
        radio.before |= dict.fromkeys(raises, fail()) | {hangs: freed.wait}
        radio.measurement = measurement(**measured)
        try:
            await until(told(controller, kind, text, off_air))
        finally:
            radio.before, radio.measurement = {}, measurement()
            freed.set()
        await until(lambda: transmits(radio)() and set(controller.heartbeats[-1]) == HEALTHY)


@run_async
async def test_a_refused_report_is_told_in_one_short_line_and_an_outage_is_not():
    controller, radio = Controller(lease_s=600), FakeRadio()
    controller.on_report = lambda _: problem(503)
    async with running(controller, radio, report_interval_s=0.05):
        await until(lambda: len(controller.reports) > 2 and transmits(radio)())
        assert all(set(heartbeat) == HEALTHY for heartbeat in controller.heartbeats)
        controller.on_report = lambda _: problem(422, "no\n\x1b[2J" + "x" * 5000, "users")
        await until(told(controller, "report", "users: no  [2Jxxx", False))
    assert len(controller.heartbeats[-1]["troubles"]["report"]) <= 400


@run_async
async def test_groups_that_the_network_has_no_room_for_are_left_out():
    controller, radio = Controller(lease_s=600), FakeRadio()
    controller.grant["wants_user_groups"] = True
    radio.measurement = measurement(gain_db=[[-60], [-70]], user_downlink_demand_bps=[1e6, 1e6])
    too_many = problem(409, "too many values", "neighbor_gain_db")
    controller.on_report = lambda body: too_many if "user_groups" in body else controller.accept(body)
    async with running(controller, radio, report_interval_s=0.05):
        await until(lambda: any("user_groups" in body for body in controller.reports))
        await until(lambda: not any("user_groups" in body for body in controller.reports[-5:]))
    assert sum("user_groups" in body for body in controller.reports) == 1


@run_async
async def test_a_controller_that_knows_no_troubles_still_keeps_the_cell_on():
    controller, radio = Controller(), FakeRadio()
    controller.on_heartbeat = lambda body: (
        problem(422, field="troubles") if "troubles" in body else controller.hold(body)
    )
    async with running(controller, radio, report_interval_s=0.05):
        await until(transmits(radio))
        radio.before["measure"] = fail()
        await until(lambda: any("troubles" in heartbeat for heartbeat in controller.heartbeats))
        controller.set_grant(2, 7.0)
        await until(transmits(radio, 7.0))


@contextlib.asynccontextmanager
async def live_cells(server, network, radios, config, **options):
    """Real agents under the real controller."""
    async with contextlib.AsyncExitStack() as stack:
        runs = []
        for cell, radio in radios.items():
            network.call("PUT", f"/cells/{cell}", config)
            token = network.call("POST", f"/cells/{cell}/token")["token"]
            client = await stack.enter_async_context(Client(server.url, token))
            runs.append(asyncio.create_task(Agent(client, network.name, cell, radio, **options).run()))
        try:
            yield
        finally:
            for run in runs:
                run.cancel()
            await asyncio.wait(runs)


async def status_when(network, condition, timeout_s=180):
    """The first plan may have to wait for the solver to compile."""
    async with asyncio.timeout(timeout_s):
        while not condition(status := Status.model_validate(await asyncio.to_thread(network.status))):
            await asyncio.sleep(0.1)
    return status


@pytest.mark.slow
@run_async
async def test_radios_that_cannot_apply_are_named_with_their_error_and_are_not_on_the_air(server, network, capsys):
    network.call("PUT", "", settings := documents.settings(subchannels=4, replan_interval_s=0.1))
    radios, error = {"a": FakeRadio(), "b": FakeRadio()}, "<b>[bold]PLL[/bold]\nunlocked\x1b[2J"

    def is_healthy(status):
        return status.plan and status.plan.cells == 2 and not status.unsettled_cells and not status.alerts

    async with live_cells(server, network, radios, documents.config(), report_interval_s=0.3):
        assert (await status_when(network, is_healthy)).on_air_bps > 0
        for radio in radios.values():
            radio.before["apply"] = fail(error)
        status = await status_when(network, lambda now: now.offline_cells == ["a", "b"], 30)
        assert (status.on_air_bps, status.unsettled_cells) == (0, ["a", "b"])
        assert [(alert.kind, alert.cells) for alert in status.alerts] == [("radio_failing", ["a", "b"])]
        shown = "<b>[bold]PLL[/bold] unlocked [2J"
        status_text.show_network(network.name, Network(**settings), status, None, {})
        assert shown in " ".join(capsys.readouterr().out.split())
        await until(lambda: shown in server.log.read_text(), 30)
        for radio in radios.values():
            radio.before.clear()
        assert (await status_when(network, is_healthy, 30)).on_air_bps > 0
