"""`densecell status`."""

import json
import re
import subprocess

import pytest

from densecell.cli.status import status
from densecell.terminal import status as status_text
from densecell_client import InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages import Network, Plan, Status
from densecell_emulator import scenario
from tests.console.networks import campus, every_state, publish
from tests.support.documents import NetworkApi, config
from tests.support.processes import DENSECELL, Server, clean_environment, free_port


def unpadded(text):
    return re.sub(" +", " ", text)


def printed(capsys, network, **changes):
    now = Status.model_validate(network.status() | changes)
    status_text.show_network(network.name, Network(**network.get()), now, None, {})
    return capsys.readouterr().out


def test_it_says_that_the_macro_is_safe_and_lists_the_short_cells_first_with_causes(server, network):
    publish(network, campus())
    network.settle("gate")
    network.call("PUT", "/cells/attic", config())
    command = [*DENSECELL, "status", "--url", server.url, "--network", network.name]
    environment = clean_environment(DENSECELL_OPERATOR_TOKEN=server.token)
    text = unpadded(subprocess.check_output(command, env=environment, text=True))
    assert f"Macro Safe on reported gains: live grants leave {network.status()['reserved_headroom_db']:.3f} dB" in text
    assert "Short 2 of 4 cells, held back by macro limit (1), power budget (1)" in text
    assert "Rollout 1 of 4 settled" in text
    assert "Stale 1 cell: attic" in text
    assert re.search(r"\ngate .* macro limit ?\nshed .* power budget ?\natrium ", text)


def test_the_verdict_follows_grants_and_not_the_plan(network, capsys):
    publish(network, campus())
    grant = network.settle("gate")
    network.change(macro_limit_dbm=-110)
    assert "Over its limit" in printed(capsys, network)
    network.heartbeat("gate", network.heartbeat("gate", grant))
    assert "Safe on reported gains, with cuts" in printed(capsys, network)
    network.change(macro_limit_dbm=None)
    assert "No limit set" in printed(capsys, network)


def test_the_macros_own_word_is_told_from_the_cells(network, capsys):
    publish(network, campus())
    network.report("gate", macro_gain_db=-80)
    text = unpadded(printed(capsys, network))
    assert "the macro does not report" in text
    assert re.search(r"Unguarded .*gate.* gains from their users to the macro are unknown", text)
    network.call("POST", "/macro/reports", {"interference_dbm": [-104, -102]})
    assert re.search(r"(?s)Confirmed by the macro.*heard 2.000 dB under", printed(capsys, network))
    network.call("POST", "/macro/reports", {"interference_dbm": [-104, -97]})
    assert re.search(r"(?s)^ALERT.*Over its limit.*heard 3.000 dB OVER", printed(capsys, network))
    assert "plans aim up to 2.50 dB lower" in printed(capsys, network, macro_correction_db=[0, 2.5])


def test_offline_disabled_and_idle_cells_are_named_and_only_live_ones_are_on_the_air(
    server, network, monkeypatch, capsys
):
    every_state(network)
    monkeypatch.setenv("DENSECELL_OPERATOR_TOKEN", server.token)
    status(server.url, network.name)
    text = unpadded(capsys.readouterr().out)
    assert re.match(r"ALERT cells_offline: .*\(1 cell: gone\)", text)
    for line in (
        "Offline 1 cell: gone",
        "Disabled 1 cell: parked",
        "Idle 1 cell: empty",
        "Short 0 of",
        "gone (offline)",
    ):
        assert line in text
    on_air, planned = map(float, re.search(r"On the air ([\d.]+) Mbit/s of ([\d.]+) Mbit/s", text).groups())
    assert on_air == pytest.approx(planned / 2, rel=0.02)


def test_the_servers_text_is_neither_markup_nor_terminal_codes(network, capsys):
    network.load(campus())
    replan = {"outcome": "failed", "reason": "[bold]x[/nope] :smile: \x1b[2J", "at": "2030-01-01T00:00:00Z"}
    assert "[bold]x[/nope] :smile:  [2J" in printed(capsys, network, last_replan=replan)


def test_with_no_network_named_it_shows_the_only_one_or_lists_them(tmp_path, monkeypatch, capsys):
    def shown():
        status(own.url)
        return unpadded(capsys.readouterr().out)

    with Server(tmp_path, "--no-worker") as own:
        monkeypatch.setenv("DENSECELL_OPERATOR_TOKEN", own.token)
        assert "No network yet" in shown()
        NetworkApi(own.http, "first").load(campus())
        assert re.search(r"(?s)^ALERT no_planner: No planner is running.*Network first: 4 cells", shown())
        status(own.url, as_json=True)
        assert (
            json.loads(capsys.readouterr().out)
            == {"network": "first"} | own.http.get("/v1/networks/first/status").json()
        )
        NetworkApi(own.http, "second").load(campus(macro_limit_dbm=None))
        assert re.search(r"\nfirst Safe on reported gains 4 .*\nsecond No limit set 4 ", shown())
        with pytest.raises(InvalidInputError, match="choose one with --network: first, second"):
            status(own.url, as_json=True)


def test_it_gives_no_verdict_without_an_answer(server, monkeypatch, capsys):
    monkeypatch.setenv("DENSECELL_OPERATOR_TOKEN", server.token)
    with pytest.raises(RefusedError, match="no network 'nowhere'"):
        status(server.url, "nowhere")
    with pytest.raises(UnreachableError):
        status(f"http://127.0.0.1:{free_port()}")
    assert capsys.readouterr().out == ""


def test_with_demand_it_says_what_users_should_get_and_lists_the_slowest_first(network, capsys):
    snapshot = scenario("dense", cells=4, load_bps=5e8)
    publish(network, snapshot.model_dump(mode="json"))
    plan, now = Plan.model_validate(network.call("GET", "/plans/latest")), Status.model_validate(network.status())
    unasked = {"min_downlink_bps": 0, "min_uplink_bps": 0}
    configs = {cell.id: cell.config.model_copy(update=unasked) for cell in snapshot.cells}
    status_text.show_network(network.name, snapshot.network, now, plan, configs)
    text = unpadded(capsys.readouterr().out)
    assert re.search(rf"Users should get .* typical user .*, {plan.carried_bps / 1e6:.2f} Mbit/s carried", text)
    slowest_first = sorted(plan.cells, key=lambda cell: cell.downlink_speed_bps)
    assert re.findall(r"\n(cell-\d+) \S+ .bit/s \d+% ", text) == [cell.id for cell in slowest_first]
