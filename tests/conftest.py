import secrets

import pytest

from tests.support.documents import NetworkApi
from tests.support.processes import RedisServer, Server

# These mostly wait for containers, so they start first. The last one times an outage, and needs a quiet machine.
_FIRST = ("test_an_operator_and_agents_from_registration", "test_the_limit_holds_across_both_sides")
_LAST = "test_the_limit_holds_and_no_cell_goes_dark"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.name.startswith(_LAST) - item.name.startswith(_FIRST))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One real `densecell serve` for all tests that leave it running."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def network(server):
    """The routes of a network that does not exist yet."""
    api = NetworkApi(server.http, f"net-{secrets.token_hex(4)}")
    yield api
    server.http.delete(api.path)


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path / "redis") as running:
        yield running
