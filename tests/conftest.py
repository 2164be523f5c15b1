import secrets
import signal

import pytest

from tests.support.documents import NetworkApi
from tests.support.processes import RedisServer, Server


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """The stack's tests mostly wait for containers, so they start first."""
    items.sort(key=lambda item: item.path.parent.name != "integration")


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
