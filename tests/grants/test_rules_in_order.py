"""Where a grant's rules disagree. With a macro gain of -110 dB, 10 mW fills the limit."""

import itertools

import pytest

from tests.grants.bench import Bench, downlink
from tests.support.documents import load_mw


@pytest.fixture
def trio(redis_server):
    bench = Bench(redis_server, lease_s=30)
    for cell in "abc":
        bench.join(cell)
    bench.publish({"a": downlink(9, 9), "b": downlink(0.45, 0.45), "c": downlink(0.45, 0.45)})
    bench.grants = {cell: bench.settle(cell) for cell in "abc"}
    yield bench
    bench.close()


def answer(bench, cells, seconds):
    for _ in range(seconds * 2):
        bench.grants |= {cell: bench.settle(cell, bench.grants[cell]) for cell in cells}
        bench.advance(0.5)


def silence_a_under_a_lower_limit(bench):
    bench.change(macro_limit_dbm=-110)
    bench.publish({cell: downlink(0.33, 0.33) for cell in "abc"})
    answer(bench, "bc", seconds=3)


def forget_grants(bench):
    bench.restore(bench.backup())


@pytest.mark.parametrize("trouble", [silence_a_under_a_lower_limit, forget_grants])
@pytest.mark.parametrize("always_on", [False, True])
@pytest.mark.parametrize(
    ("config", "is_on"), [({"enabled": False}, [False, False]), ({"blocked_subchannels": [0]}, [False, True])]
)
def test_the_config_wins_over_keeping_what_a_cell_has(trio, trouble, always_on, config, is_on):
    trouble(trio)
    trio.configure("b", always_on=always_on, **config)
    assert (load_mw(trio.heartbeat("b", trio.grants["b"])) > 0).tolist() == is_on


def test_a_cell_with_no_place_in_the_plan_is_off_beside_a_silent_one(trio):
    silence_a_under_a_lower_limit(trio)
    trio.publish({"a": downlink(0.5, 0.5), "c": downlink(0.49, 0.49)})
    assert not load_mw(trio.heartbeat("b", trio.grants["b"])).any()


@pytest.mark.parametrize("order", ["abc", "bac", "bca"])
@pytest.mark.parametrize(("silent", "limit_dbm"), list(itertools.product(["a", "ab", "abc"], [-110, -113, -120])))
@pytest.mark.parametrize("had_its_cut", [False, True])
def test_one_heartbeat_each_restores_the_limit_after_a_silence(trio, order, silent, limit_dbm, had_its_cut):
    limit_mw = 10 ** (limit_dbm / 10 + 11)
    trio.change(macro_limit_dbm=-101)
    trio.heartbeat("c", trio.grants["c"])  # the excess is noticed, and the reply is lost
    trio.advance(1.5)
    trio.change(macro_limit_dbm=limit_dbm)
    trio.publish({"a": downlink(0.8 * limit_mw, 0), "b": downlink(0.1 * limit_mw, 0), "c": downlink(0, limit_mw / 2)})
    answer(trio, [cell for cell in "abc" if cell not in silent], seconds=2)
    if had_its_cut:
        trio.grants["a"] = trio.heartbeat("a", trio.grants["a"])
    sent_mw = sum(load_mw(trio.heartbeat(cell, trio.grants[cell])) for cell in order)
    assert (sent_mw <= limit_mw).all()
