"""The failover stack through a partition, and with each of its containers gone. One stack serves all the cases."""

import time
from secrets import token_hex

import pytest

from tests.integration.audit import PATIENCE_S, Cells
from tests.integration.containers import ComposeStack, Cut
from tests.integration.engine import docker
from tests.integration.failover_faults import SENTINELS, FailoverRig
from tests.integration.stack_faults import make_air
from tests.integration.test_stack_faults import need_containers
from tests.support.documents import config
from tests.support.processes import eventually

LEASE_S = 90  # three times the default, which leaves room for the other tests' load


def split_the_stack(rig, cells):
    """The limit holds across both sides, and all are served once it heals."""
    stack, islanders, mainlanders = rig.stack, cells.ids[:2], cells.ids[2:]
    servers = rig.await_whole()  # a slow start may have swapped them
    cells.insist("PUT", "/cells/before-the-cut", config())
    island = stack.containers(servers[0], "api-1", "sentinel-1") + [cells.agents[cell].id for cell in islanders]
    mainland = stack.containers(servers[1], "api-2", "sentinel-2", "sentinel-3", "worker", "proxy")
    with Cut(island, mainland):
        cells.await_service(mainlanders)  # with the whole limit, so any power on the island would break it
        time.sleep(cells.lease_s)
        assert list(map(rig.role, servers)) == ["master", "master"]
        assert all("HTTP 503" in cells.agents[cell].output() for cell in islanders)  # they did reach their API
        cells.insist("PUT", "/cells/during-the-cut", config())

    cells.await_service()
    assert rig.await_whole() == servers[::-1]
    assert {"before-the-cut", "during-the-cut"} <= {cell["id"] for cell in cells.insist("GET", "/cells")["items"]}


def lose_the_proxy(rig, cells):
    """It has the only published port, so only the cells that go straight to a replica are served."""
    rig.kill("proxy")
    cells.await_service(cells.ids[:2])
    rig.start("proxy")


def lose_the_primary(rig, primary, replica):
    with rig.unharmed():
        rig.kill(primary, "sentinel-1", "api-1")
        rig.await_promotion(replica)
    rig.start("sentinel-1")
    eventually(lambda: rig.known_replica("sentinel-1"), PATIENCE_S, every_s=1)  # it starts, though a name is gone
    rig.start(primary, "api-1")  # in this order, each gets its address back


def lose_the_replica_and_give_the_primary_its_address(rig, primary, replica):
    with rig.unharmed():
        address = rig.address(replica)
        rig.kill(replica)
        docker("restart", *rig.stack.containers(primary))
        assert rig.address(primary) == address
        eventually(lambda: not any(map(rig.known_replica, SENTINELS)), PATIENCE_S, every_s=1)
        rig.kill("sentinel-2")
    rig.start("sentinel-2", replica)


def unplug_the_primary(rig, primary, replica):
    with rig.unharmed():
        rig.kill("sentinel-3", "api-2")
        docker("network", "disconnect", f"{rig.stack.project}_store", *rig.stack.containers(primary))
        rig.await_promotion(replica)


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_limit_holds_through_a_partition_and_cells_stay_on_whichever_container_is_gone(tmp_path):
    need_containers(with_proxy=True)
    variables = {"DENSECELL_FLEET": "0", "DENSECELL_WORKERS": "1", "DENSECELL_REDIS_PASSWORD": f"a+b/{token_hex(8)}=="}
    stack, air = ComposeStack(tmp_path / "stack", failover=True, **variables), make_air(tmp_path)
    with stack, stack.client() as http:
        cells = Cells(stack, http, air, "split", 4, lease_s=5)
        for cell in cells.ids:
            cells.start(cell, **({"host": "api-1"} if cell in cells.ids[:2] else {}))
        rig = FailoverRig(stack, http, air, LEASE_S)
        cells.await_service()
        split_the_stack(rig, cells)
        lose_the_proxy(rig, cells)
        assert 0.9 < cells.peak_of_limit() <= 1
        docker("kill", *(agent.id for agent in cells.agents.values()))

        # The engine gives out the lowest free address, so the replica's case needs the replica to have the lower one.
        primary, replica = rig.await_whole()
        faults = [lose_the_replica_and_give_the_primary_its_address, lose_the_primary]
        for fault in faults[:: 1 if rig.address(replica) < rig.address(primary) else -1]:
            fault(rig, primary, replica)
            primary, replica = rig.await_whole()
        unplug_the_primary(rig, primary, replica)
        with rig.unharmed():
            rig.kill("worker")
