import pytest

from tests.grants.bench import FULL_MW, Bench, downlink
from tests.support.processes import RedisServer


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), durable=False) as running:
        yield running


@pytest.fixture
def bench(redis_server):
    """Cell a transmits on subchannel 0 and b on subchannel 1, each at the limit."""
    bench = Bench(redis_server)
    bench.join("a")
    bench.join("b")
    bench.publish({"a": downlink(FULL_MW, 0), "b": downlink(0, FULL_MW)})
    bench.first = {cell: bench.settle(cell) for cell in "ab"}
    yield bench
    bench.close()
