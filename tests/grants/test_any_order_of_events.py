"""The macro limit holds at every step, whatever the network does to requests and replies."""

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test as run_machine

from tests.grants.rollout import Rollout
from tests.support.processes import RedisServer


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        running.client.config_set("appendfsync", "no")  # enough for a killed process, and much faster
        yield running


def explore(redis_server, edit=lambda source: source, checks_books=True):
    limits = settings(
        max_examples=50,
        stateful_step_count=50,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_machine(lambda: Rollout(redis_server, edit, checks_books), settings=limits)


def test_the_limit_holds_after_every_step(redis_server):
    explore(redis_server)


RULES = {
    "raises ignore reservations": (
        "= obey_reservations(heard, as_heard(current, wideband), was_cut, case)",
        "= false, {}",
    ),
    "a cut counts before it is acknowledged": ("known and applied or 0)", "account.last)"),
    "deleting a cell frees its share": (
        "account.agent_left, account.order = nil, nil",
        "release(cell, account, 1e300)",
    ),
    "a late report wins": ("sequence <= last.sequence", "false"),
    "an import lowers a gain": ("local kept = no_lower_than_held(cell, account, gain)", "local kept = gain"),
    "a second agent is let in": ("(account.agent or '') ~= agent and may_be_on_air(account)", "false"),
    "a store that went back is trusted": ("if until_ms > now_ms then", "if false then"),
    "control channels are not booked": ("{}, wideband and highest_downlink_mw(powers)", "{}, nil"),
}


@pytest.mark.parametrize(("rule_text", "instead"), RULES.values(), ids=RULES)
def test_what_is_on_the_air_breaks_the_limit_when_a_rule_is_taken_out(redis_server, rule_text, instead):
    with pytest.raises(AssertionError, match="over the limit"):
        explore(redis_server, lambda source: source.replace(rule_text, instead), checks_books=False)
