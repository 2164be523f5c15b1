"""`densecell status`."""

import re
import subprocess

import pytest

from densecell.cli.status import status
from densecell.terminal import status as status_text
from densecell_client import RefusedError, UnreachableError
from densecell_client.messages import Network, Status
from tests.console.networks import campus, publish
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
    assert f"Macro Safe: live grants leave {network.status()['reserved_headroom_db']:.3f} dB" in text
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
    assert "Safe, with cuts" in printed(capsys, network)
    network.change(macro_limit_dbm=None)
    assert "No limit set" in printed(capsys, network)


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
        assert re.search(r"(?s)Network first: 4 cells.*No planner is running", shown())
        NetworkApi(own.http, "second").load(campus(macro_limit_dbm=None))
        assert re.search(r"\nfirst Safe 4 .*\nsecond No limit set 4 ", shown())


def test_it_gives_no_verdict_without_an_answer(server, monkeypatch, capsys):
    monkeypatch.setenv("DENSECELL_OPERATOR_TOKEN", server.token)
    with pytest.raises(RefusedError, match="no network 'nowhere'"):
        status(server.url, "nowhere")
    with pytest.raises(UnreachableError):
        status(f"http://127.0.0.1:{free_port()}")
    assert capsys.readouterr().out == ""
