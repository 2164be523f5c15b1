"""The macro limit holds at every step, whatever the network does to requests and replies."""

import os

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test as run_machine

from tests.grants.rollout import CELLS, WIDTH, Rollout
from tests.support.processes import RedisServer


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        running.client.config_set("appendfsync", "no")  # enough for a killed process, and much faster
        yield running


@pytest.mark.slow
def test_the_limit_holds_after_every_step(redis_server):
    limits = settings(
        max_examples=int(os.environ.get("ROLLOUT_EXAMPLES", 20)),
        stateful_step_count=40,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_machine(lambda: Rollout(redis_server, lambda source: source, checks_books=True), settings=limits)


def only(cell, subchannels=(0, 1, 2)):
    """Shares that give one cell's downlink the whole limit."""
    return [int(name == cell and way and n in subchannels) for name in CELLS for way in range(2) for n in range(WIDTH)]


def hand_over_past_a_deaf_cell(model):
    model.roll_out(only("b"), deaf="a")


def delete_a_cell_that_is_on_the_air(model):
    model.delete("a")
    model.roll_out(only("b"), deaf=None)


def deliver_a_report_late(model):
    model.move_gain("b", 0, -104.0)
    model.late_report_arrives(0, only("b"))


def import_lower_gains(model):
    model.import_old_gains_and_roll_out(only("a"))


def start_a_clone(model):
    model.prompt_heartbeats(["a-clone"])


def forget_a_hand_over(model):
    model.store_forgets_a_rollout(only("b"), silent="b")


def send_beside_control_channels(model):
    model.roll_out(only("c", [0]), deaf=None)
    model.roll_out(only("b", [1]), deaf="c")


RULES = [  # a line of the scripts, what takes its place, and what then breaks the limit
    (
        "= obey_reservations(heard, heard_now, was_cut, floor_mw, case)",
        "= false, {}",
        hand_over_past_a_deaf_cell,
    ),
    ("known and applied or 0)", "account.last)", hand_over_past_a_deaf_cell),
    ("account.agent_left, account.order = nil, nil", "release(cell, account, 1e300)", delete_a_cell_that_is_on_the_air),
    ("sequence <= last.sequence", "false", deliver_a_report_late),
    ("local kept = no_lower_than_held(cell, account, gain)", "local kept = gain", import_lower_gains),
    ("(account.agent or '') ~= agent and may_be_on_air(account)", "false", start_a_clone),
    ("if until_ms > now_ms then", "if false then", forget_a_hand_over),
    ("control and as_heard(powers, control) or powers", "powers", send_beside_control_channels),
]


@pytest.mark.parametrize(("rule_text", "instead", "events"), RULES, ids=[rule[2].__name__ for rule in RULES])
def test_what_is_on_the_air_breaks_the_limit_when_a_rule_is_taken_out(redis_server, rule_text, instead, events):
    def play(edit):
        model = Rollout(redis_server, edit, checks_books=False)
        try:
            model.start(only("a"), ({}, {}, {"wideband_control": True}))
            model.prompt_heartbeats(CELLS * 2)
            events(model)
        finally:
            model.teardown()

    play(lambda source: source)
    with pytest.raises(AssertionError, match="over the limit"):
        play(lambda source: source.replace(rule_text, instead))


def test_an_always_on_cell_goes_off_in_a_swap_without_its_foothold(redis_server):
    def play(edit):
        model, hardware = Rollout(redis_server, edit, checks_books=True), {"always_on": True, "min_subchannel_dbm": -10}
        try:
            model.start([a + b for a, b in zip(only("a", [0]), only("b", [1]), strict=True)], (hardware, hardware, {}))
            model.prompt_heartbeats(CELLS * 2)
            swapped = [a + b for a, b in zip(only("a", [1]), only("b", [0]), strict=True)]
            model.three_heartbeats_each_settle_a_plan(swapped, [CELLS] * 3)
        finally:
            model.teardown()

    play(lambda source: source)
    with pytest.raises(AssertionError, match="went off"):
        play(lambda source: source.replace("level_mw > 0 and stay_on(", "false and stay_on("))


def lose_its_users(model):
    model.users_leave("a", only("b"))


def never_report(model):
    model.join_and_ask_before_any_report("a")


def lose_its_place(model):
    model.delete("a")
    model.join("a")


def lose_its_grant(model):
    model.time_passes(10.5)


def be_disabled(model):
    model.disable_beside_a_silent_cell("b", "a", -110)


def be_cut_by_the_macro(model):
    model.macro_reports(hidden_db=30, outside_dbm=-105, reports=3)
    assert model.correction_db.min() > 30


@pytest.mark.parametrize("hardware", [{}, {"always_on": True, "min_subchannel_dbm": -10}], ids=["plain", "always_on"])
@pytest.mark.parametrize(
    "events", [lose_its_users, never_report, lose_its_place, lose_its_grant, be_disabled, be_cut_by_the_macro]
)
def test_a_cell_with_nothing_can_restart_its_agent_and_get_its_power_back(redis_server, events, hardware):
    model = Rollout(redis_server, lambda source: source, checks_books=True)
    try:
        model.start([a + b for a, b in zip(only("a"), only("b"), strict=True)], (hardware, {}, {}))
        model.prompt_heartbeats(CELLS * 2)
        events(model)
        model.agent_stops_and_rejoins_at_once("a")
        model.macro_is_forgotten()
        model.three_heartbeats_each_settle_a_plan(only("a"), [CELLS] * 3)
        assert all(model.agents["a"].applied["downlink_dbm"][n] is not None for n in range(WIDTH))
    finally:
        model.teardown()
