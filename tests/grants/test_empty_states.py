"""Scripts meet networks with nothing in them, and say so if they have a bug."""

import itertools
import logging

import pytest
from redis.exceptions import RedisError

from densecell.api.problems import problem_for
from densecell.store import cells, ledger, networks
from densecell.store.errors import ScriptError
from densecell.store.reports import Origin
from densecell_client.messages.requests import Heartbeat
from tests.grants.bench import Bench, downlink
from tests.support.documents import load_mw

IDLE = downlink(0, 0)


@pytest.mark.parametrize("leaves", [True, False])
def test_the_agent_of_a_cell_with_no_users_rejoins_at_once(bench, leaves):
    bench.publish({"a": IDLE})
    bench.advance(11)
    for agent in ("one", "two", "three"):
        grant = bench.settle("a", agent=agent)
        bench.report("a", -110, Origin(sender=agent, sequence=1, is_agent=True), users=0)
        assert bench.settle("a", grant, agent=agent)["settled"]
        if leaves:
            bench.heartbeat("a", agent=agent, leaving=True)


STATES = {
    "never_reported": lambda bench: None,
    "no_plan": lambda bench: bench.report("a", -110),
    "idle": lambda bench: (bench.report("a", -110, users=0), bench.publish({"a": IDLE})),
    "no_report_since_an_import": lambda bench: (bench.report("a", -110), bench.load({})),
    "made_again": lambda bench: (bench.run(networks.delete_network), bench.change(), bench.configure("a")),
    "other_band": lambda bench: bench.change(subchannels=3),
    "restored": lambda bench: bench.restore(bench.backup()),
}
HARDWARE = {"always_on": True, "wideband_control": True, "downlink_shape": "carrier", "min_subchannel_dbm": 0}


@pytest.mark.parametrize(
    ("limit_dbm", "config"), [(None, {}), (-100, HARDWARE | {"blocked_subchannels": [0, 1], "max_uplink_dbm": None})]
)
def test_every_call_works_in_every_empty_state(redis_server, limit_dbm, config):
    bench = Bench(redis_server, macro_limit_dbm=limit_dbm, replan_interval_s=1)
    try:
        for index, (state, leaving) in enumerate(itertools.product(STATES.values(), [False, True])):
            assert bench.status().cells == 0
            bench.configure("a", **config)
            grant = bench.settle("a", agent=f"run{index}")
            state(bench)
            off = dict.fromkeys(("applied_uplink_dbm", "applied_downlink_dbm"), [None] * bench.settings["subchannels"])
            grant = bench.settle("a", grant, agent=f"run{index}", **off)
            asked = Heartbeat(applied_grant=grant["grant"], agent=f"run{index}", leaving=leaving)
            assert isinstance(bench.run(ledger.heartbeat, "a", "", asked, "settled"), ledger.Hold) != leaving
            assert not load_mw(grant).any()
            bench.hear([-90] * bench.settings["subchannels"])
            assert bench.run(cells.get_cell, "a").id == "a"
            bench.advance(21)
            bench.run(ledger.audit)
            bench.run(cells.delete_cell, "a")
            bench.change(subchannels=2)
    finally:
        bench.close()


def test_a_scripts_own_error_is_logged_as_a_bug_and_is_no_outage(redis_server, caplog):
    bench = Bench(redis_server, lambda source: source.replace("local leaving =", "local leaving = #ARGV[99] or"))
    bench.join("a")
    with pytest.raises(ScriptError, match="heartbeat") as raised:
        bench.heartbeat("a")
    bench.close()
    assert [record.levelno for record in caplog.records if "a bug" in record.message] == [logging.ERROR]
    assert problem_for(raised.value).status_code == 500


@pytest.mark.parametrize(("setting", "value"), [("maxmemory", 1), ("min-replicas-to-write", 1)])
def test_a_server_that_takes_no_writes_is_no_bug(bench, setting, value):
    bench.redis.client.config_set(setting, value)
    try:
        with pytest.raises(RedisError) as raised:
            bench.report("a", -110)
    finally:
        bench.redis.client.config_set(setting, 0)
    assert problem_for(raised.value).status_code == 503
