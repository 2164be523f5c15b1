import secrets
import signal

import pytest

from tests.support.documents import NetworkApi
from tests.support.processes import RedisServer, Server

# Their tests need no `slow` mark of their own.
SLOW_FOLDERS, SLOW_FIXTURES = {"faults", "packaging"}, {"browser", "ns3"}


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in SLOW_FOLDERS or SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.parent.name != "integration")  # these mostly wait, so they start first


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
