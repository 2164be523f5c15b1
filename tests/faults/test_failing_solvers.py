"""A solver that fails publishes nothing, and the operator can see that it did."""

import pytest

from tests.faults.sabotage import CRASHES, HANGS, ILLEGAL, RAISES, Sabotage
from tests.support.documents import NetworkApi, snapshot
from tests.support.processes import Server, eventually


@pytest.fixture(scope="module")
def sabotaged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sabotaged")
    sabotage = Sabotage(folder)
    with Server(folder, "--solve-timeout-s", "3", env=sabotage.env) as server:
        yield server, sabotage


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(RAISES, "ZeroDivisionError"), (HANGS, "overran its 3 s"), (ILLEGAL, "IllegalPlanError"), (CRASHES, "died")],
)
def test_the_last_plan_stays_and_the_failure_is_shown(sabotaged, fault, cause):
    server, _ = sabotaged
    network = NetworkApi(server.http, f"fault-{fault}")
    network.load(snapshot())
    good = network.plan()
    network.change(lease_s=fault)

    response = server.http.post(f"{network.path}/plans")
    assert response.status_code == 503
    assert cause in response.json()["detail"]
    last = network.status()["last_replan"]
    assert (last["outcome"], last["reason"]) == ("failed", response.json()["detail"])
    assert network.get("/plans/latest") == good

    network.change(lease_s=30)
    assert network.plan()["version"] == 2


def test_an_automatic_replan_is_tried_three_times_then_waits_for_the_operator(sabotaged):
    server, sabotage = sabotaged
    network, before = NetworkApi(server.http, "automatic"), len(sabotage.solves(RAISES))
    network.load(snapshot(replan_interval_s=0, lease_s=RAISES))
    eventually(lambda: "given up" in (network.status()["last_replan"] or {}).get("reason", ""))
    assert len(sabotage.solves(RAISES)) - before == 3
    assert 'densecell_replan_failed{network="automatic"} 1' in server.http.get("/metrics").text
    network.change(lease_s=30)
    network.await_plan(1, timeout_s=20)  # sooner than the rest that a mere report would wait out
