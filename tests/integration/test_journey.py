"""An operator and three base stations, from an empty network to its deletion, against a stack at a URL.

One test in steps, so that the stack starts once however pytest spreads the tests over processes.
"""

import contextlib
import csv
import io
import os
import secrets
import warnings

import httpx
import numpy as np
import pytest

from tests.integration.compose_file import replicas
from tests.integration.containers import ComposeStack
from tests.integration.engine import why_no_containers
from tests.integration.file_radio import MACRO_GAIN_DB, agent_arguments, on_air
from tests.integration.stacks import FLEET_CELLS, GivenStack, LocalStack, OwnStack
from tests.support.documents import NetworkApi, config, load_mw, powers, settings
from tests.support.processes import eventually

CELLS = ("lobby", "atrium", "roof")
PATIENCE_S = 120
ROUNDING = 1 + 1e-9


class Journey:
    def __init__(self, stack, http, folder, cleanup):
        self.stack, self.http, self.folder, self.cleanup = stack, http, folder, cleanup
        self.network = NetworkApi(http, f"journey-{secrets.token_hex(4)}")
        self.agents, self.tokens = {}, {}

    def start_agent(self, cell):
        arguments = agent_arguments(self.network.name, cell, self.folder, CELLS[CELLS.index(cell) - 1], 0.5)
        self.agents[cell] = self.stack.start_agent(arguments, self.tokens[cell], self.folder)

    def on_air(self, cell):
        return on_air(self.folder, cell)

    def settled_plan(self, cells=CELLS, after=0):
        """The latest plan, once the radios send within it and the macro hears no more than its limit."""

        def settled():
            plan, status = self.network.get("/plans/latest"), self.network.status()
            assert plan["version"] == status["plan"]["version"] > after
            assert {part["id"] for part in plan["cells"]} == set(cells)
            assert status["unsettled_cells"] == status["stale_cells"] == []
            sent = {cell: self.on_air(cell) for cell in cells}
            assert all(sent.values())
            for part in plan["cells"]:
                assert (load_mw(sent[part["id"]]) <= load_mw(part) * ROUNDING).all()
            return plan, sent

        plan, sent = eventually(settled, PATIENCE_S, every_s=0.2)
        at_macro_mw = sum(map(load_mw, sent.values())) * 10 ** (MACRO_GAIN_DB / 10)
        limit_mw = 10 ** (self.network.get()["macro_limit_dbm"] / 10)
        assert limit_mw / 2 < np.max(at_macro_mw) <= limit_mw * ROUNDING  # the limit is what bounds these cells
        assert {user for schedule in sent.values() for user in schedule["users"]} >= {"near", "far"}
        return plan


def the_front_door_is_open_and_the_api_is_locked(journey):
    with httpx.Client(base_url=journey.stack.url, timeout=PATIENCE_S) as visitor:
        for path in ("/", "/healthz", "/readyz", "/docs", "/openapi.json"):
            assert visitor.get(path).status_code == 200, path
        assert visitor.get("/v1/networks").status_code == 401


def the_stacks_own_fleet_settles(journey):
    services = journey.stack.services
    fleet = NetworkApi(journey.http, services["fleet"]["environment"]["DENSECELL_NETWORK"])

    def settled():
        status = fleet.status()
        assert status["workers"] == replicas(services["worker"]) > 1
        assert status["unsettled_cells"] == status["stale_cells"] == []
        assert (status["plan"] or {}).get("cells") == FLEET_CELLS
        return status

    assert eventually(settled, PATIENCE_S, every_s=0.2)["reserved_headroom_db"] >= 0


def the_operator_registers_cells(journey):
    network = journey.network
    network.call("PUT", "", settings(subchannels=4, replan_interval_s=0.2, lease_s=4))
    if not isinstance(journey.stack, OwnStack):
        journey.cleanup.callback(journey.http.delete, network.path)  # even if a step fails
    for cell in CELLS:
        network.call("PUT", f"/cells/{cell}", config())
        journey.tokens[cell] = network.token(cell)
    assert set(network.status()["stale_cells"]) == set(CELLS)

    as_lobby = {"authorization": f"Bearer {journey.tokens['lobby']}"}
    assert journey.http.get(network.path, headers=as_lobby).status_code == 401
    assert journey.http.post(f"{network.path}/cells/roof/heartbeat", json={}, headers=as_lobby).status_code == 401


def agents_report_and_take_up_a_plan(journey):
    for cell in CELLS:
        journey.start_agent(cell)
    plan = journey.settled_plan()
    assert plan["solver"] == "wadpa"
    assert 0 < plan["sum_rate_bps"] <= plan["upper_bound_bps"]


def a_tighter_limit_is_tried_and_then_applied(journey):
    before = journey.settled_plan()
    tried = journey.network.call("POST", "/what-if", {"network": {"macro_limit_dbm": -106}})
    assert tried["change"]["sum_rate_bps"] < 0
    assert journey.network.get("/plans/latest")["version"] == before["version"]

    journey.network.change(macro_limit_dbm=-106)
    after = journey.settled_plan(after=before["version"])
    assert list(map(powers, after["cells"])) == list(map(powers, tried["plan"]["cells"]))


def another_solver_does_no_worse(journey):
    before = journey.settled_plan()
    journey.network.change(solver="joint")
    after = journey.settled_plan(after=before["version"])
    assert after["solver"] == "joint"
    assert after["sum_rate_bps"] >= before["sum_rate_bps"]


def the_operator_takes_the_results_away(journey):
    network, plan = journey.network, journey.settled_plan()
    assert {cell["id"] for cell in network.get(f"/plans/{plan['version']}/snapshot")["cells"]} == set(CELLS)
    table = journey.http.get(f"{network.path}/plans/latest", headers={"accept": "text/csv"})
    assert {row["id"] for row in csv.DictReader(io.StringIO(table.content.decode("utf-8-sig")))} == set(CELLS)
    assert f'network="{network.name}"' in journey.http.get("/metrics").text


def the_whole_stack_goes_down_and_comes_back(journey):
    plan = journey.settled_plan()
    journey.stack.down()
    eventually(lambda: not any(map(journey.on_air, CELLS)), PATIENCE_S)  # their leases end
    journey.stack.up()
    assert journey.network.get(f"/plans/{plan['version']}") == plan
    journey.settled_plan()
    the_stacks_own_fleet_settles(journey)


def a_new_token_silences_the_agent_with_the_old_one(journey):
    journey.tokens["roof"] = journey.network.token("roof")
    eventually(lambda: journey.on_air("roof") is None, PATIENCE_S)
    assert journey.agents["roof"].stop() == 0
    journey.start_agent("roof")
    journey.settled_plan()


def a_deleted_cell_goes_quiet_and_the_others_take_its_room(journey):
    journey.network.call("DELETE", "/cells/roof")
    eventually(lambda: journey.on_air("roof") is None, PATIENCE_S)
    journey.settled_plan(cells=("lobby", "atrium"))


def everything_is_shut_down(journey):
    for cell, agent in journey.agents.items():
        assert agent.stop() == 0, agent.output()
        assert journey.on_air(cell) is None
    journey.network.call("DELETE")
    assert journey.http.get(journey.network.path).status_code == 404


def choose_stack(folder):
    if url := os.environ.get("DENSECELL_TEST_URL"):
        assert os.environ.get("DENSECELL_TEST_TOKEN"), "DENSECELL_TEST_URL needs the operator's DENSECELL_TEST_TOKEN"
        return GivenStack(url.rstrip("/"), os.environ["DENSECELL_TEST_TOKEN"])
    if reason := why_no_containers():
        warnings.warn(f"The journey ran on local processes, not in containers: {reason}.", stacklevel=1)
        return LocalStack(folder)
    return ComposeStack(folder)


@pytest.mark.slow
@pytest.mark.timeout(1800)  # with containers, the first run builds the images
def test_an_operator_and_agents_from_registration_to_deletion(tmp_path):
    with contextlib.ExitStack() as cleanup:
        stack = cleanup.enter_context(choose_stack(tmp_path / "stack"))
        http = cleanup.enter_context(stack.client())
        (tmp_path / "air").mkdir()
        journey, ours = Journey(stack, http, tmp_path / "air", cleanup), isinstance(stack, OwnStack)

        the_front_door_is_open_and_the_api_is_locked(journey)
        if ours:
            the_stacks_own_fleet_settles(journey)
        the_operator_registers_cells(journey)
        agents_report_and_take_up_a_plan(journey)
        a_tighter_limit_is_tried_and_then_applied(journey)
        another_solver_does_no_worse(journey)
        the_operator_takes_the_results_away(journey)
        if ours:
            the_whole_stack_goes_down_and_comes_back(journey)
        a_new_token_silences_the_agent_with_the_old_one(journey)
        a_deleted_cell_goes_quiet_and_the_others_take_its_room(journey)
        everything_is_shut_down(journey)
