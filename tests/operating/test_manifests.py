"""Manifests, events and going back, through the Python client."""

import asyncio
import secrets

import pytest

from densecell_client import Client, RefusedError, WhatIf
from densecell_client.messages.operations import Manifest
from tests.support.documents import config, report, settings, snapshot
from tests.support.processes import eventually


@pytest.fixture
def client(server):
    """Runs one of the client's methods, and makes a list of one that pages."""

    def call(method, *arguments, token=server.token, **options):
        async def run():
            async with Client(server.url, token) as connected:
                result = getattr(connected, method)(*arguments, **options)
                return [item async for item in result] if hasattr(result, "__aiter__") else await result

        return asyncio.run(run())

    return call


def manifest(cells, defaults=None, **changes):
    return Manifest(network=settings(**changes), cell_defaults=config(**defaults or {}), cells=cells)


def told(changes):
    return [(edit.cell, edit.field, edit.before, edit.after) for edit in changes]


def test_a_manifest_is_applied_once_and_puts_back_the_defaults(client, network):
    wanted = manifest({"a": {}, "b": {"max_uplink_dbm": None}})
    assert [edit.cell for edit in client("put_manifest", network.name, wanted, dry_run=True).changes] == [
        None,
        "a",
        "b",
    ]
    assert network.name not in [one.id for one in client("networks")]
    assert len(client("put_manifest", network.name, wanted).changes) == 3
    assert client("put_manifest", network.name, wanted).changes == []
    assert [network.get(f"/cells/{cell}")["max_uplink_dbm"] for cell in "ab"] == [25, None]

    client("patch_network", network.name, {"link_model": "nr"})
    client("patch_cell", network.name, "a", {"enabled": False, "x_m": 0.1 + 0.2})
    assert client("put_manifest", network.name, client("get_manifest", network.name), prune=True).changes == []
    assert told(client("put_manifest", network.name, wanted).changes) == [
        (None, "link_model", "nr", "shannon"),
        ("a", "x_m", 0.1 + 0.2, None),
        ("a", "enabled", False, True),
    ]


def test_one_bad_cell_stops_the_whole_manifest(client, network):
    network.load(snapshot())
    before = network.get("/manifest")
    for wanted, field in [
        (manifest({"new": {}, "z.1": {"duplx": "half"}}, lease_s=5), "cells.z.1.duplx"),
        (manifest({"new": {}}, {"blocked_subchannels": [2]}), "cell_defaults.blocked_subchannels"),
        (manifest({}, {"unused": 1}), "cell_defaults.unused"),
    ]:
        with pytest.raises(RefusedError) as refusal:
            client("put_manifest", network.name, wanted, prune=True)
        assert (refusal.value.status, refusal.value.field) == (422, field)
    assert network.get("/manifest") == before


def test_a_dry_run_predicts_what_the_next_plan_then_gives(client, network):
    network.load(snapshot("abcd"))
    client("patch_cell", network.name, "d", {"enabled": False})
    before, wanted = network.plan(), manifest({"a": {"max_uplink_dbm": None}, "b": {}, "d": {}, "e": {}}, lease_s=9)
    preview = client("put_manifest", network.name, wanted, dry_run=True, prune=True)
    assert "no fresh report: 1" in preview.note
    assert network.plan()["cells"] == before["cells"]
    assert client("put_manifest", network.name, wanted, prune=True).changes == preview.changes
    assert preview.predicted.sum_rate_bps == pytest.approx(network.plan()["sum_rate_bps"] - before["sum_rate_bps"])
    assert {cell.id for cell in preview.predicted.cells} == set("acd")  # b has a third of the limit either way


def test_pruning_many_cells_takes_all_that_was_theirs_but_their_reservations(client, server, network):
    ids = [f"c{index:03}" for index in range(120)]
    network.load(snapshot(ids, subchannels=400))
    tokens = client("create_tokens", network.name)
    network.plan()
    network.settle("c119")
    reserved = network.status()["macro_reserved_dbm"]
    assert client("put_manifest", network.name, manifest({"c000": {}}, subchannels=400)).unlisted_cells == ids[1:]
    client("put_manifest", network.name, manifest({"c000": {}}, subchannels=400), prune=True)
    status = network.status()
    assert (status["cells"], status["unsettled_cells"], status["macro_reserved_dbm"]) == (1, ["c000"], reserved)
    assert status["macro_planned_dbm"] == pytest.approx(reserved, abs=0.01)  # all cells are alike
    client("put_manifest", network.name, manifest({"c119": {}}, subchannels=400))
    assert network.get("/cells/c119")["stale"]
    with pytest.raises(RefusedError, match="401"):
        client("heartbeat", network.name, "c119", token=tokens["c119"])


def test_a_manifest_too_large_for_one_command_is_swapped_in_whole(client, network):
    network.load(snapshot(["kept", "pruned"], subchannels=512))
    cells = {f"c{index}": {"x_m": index} for index in range(2000)}
    wanted = manifest(
        cells | {"kept": {"blocked_subchannels": []}}, {"blocked_subchannels": [*range(511)]}, subchannels=512
    )
    assert len(client("put_manifest", network.name, wanted, prune=True).changes) == 2001
    assert network.get("/cells/c1999")["x_m"] == 1999
    assert (network.status()["cells"], network.get("/cells/kept")["stale"]) == (2001, False)
    (event, *_) = (event for event in client("events", network.name) if event.by)
    assert len(event.changes) + event.more_changes == 2001
    assert len(event.model_dump_json()) < 64 << 10


def test_a_restore_brings_back_settings_and_configs_but_no_report_and_no_disabled_cell(client, network):
    network.load(snapshot("abc"))
    network.plan()
    client("apply_what_if", network.name, WhatIf(network={"macro_limit_dbm": -110}, cells={"a": {"duplex": "half"}}))
    client("patch_cell", network.name, "b", {"enabled": False})
    network.call("DELETE", "/cells/c")
    network.call("PUT", "/cells/d", config())
    for cell in "ad":
        network.report(cell, macro_gain_db=-105)
    second = network.plan()

    diff = client("diff_plans", network.name, 1)
    assert told(diff.changes) == [(None, "macro_limit_dbm", -100, -110), ("a", "duplex", "full", "half")]
    assert (diff.joined_cells, diff.left_cells, len(diff.change.cells)) == (["d"], ["b", "c"], 4)
    assert diff.change.sum_rate_bps == second["sum_rate_bps"] - network.get("/plans/1")["sum_rate_bps"]
    assert network.get("/plans/2/diff") == diff.model_dump()

    preview = client("restore_plan", network.name, 1, dry_run=True)
    assert network.get()["macro_limit_dbm"] == -110
    restored = client("restore_plan", network.name, 1)
    assert [(edit.cell, edit.field) for edit in restored.changes] == [
        (None, "macro_limit_dbm"),
        ("a", "duplex"),
        ("c", None),
    ]
    assert (restored.changes, restored.unlisted_cells, restored.plan_version) == (preview.changes, ["d"], 3)
    planned = network.get("/plans/3/snapshot")["cells"]
    assert {cell["id"]: cell["report"]["macro_gain_db"] for cell in planned} == {"a": -105, "d": -105}
    gain_bps = network.get("/plans/3")["sum_rate_bps"] - second["sum_rate_bps"]
    assert preview.predicted.sum_rate_bps == pytest.approx(gain_bps)


def test_a_previews_etag_guards_the_real_call(server, network):
    network.load(snapshot())
    network.plan()
    path = f"{network.path}/plans/1/restore"
    headers = {"if-match": server.http.post(f"{path}?dry_run=true").headers["etag"]}
    assert server.http.post(path, headers=headers).status_code == 200
    network.call("PATCH", "/cells/b", {"x_m": 1})
    assert server.http.post(path, headers=headers).status_code == 412


def test_the_client_refuses_to_overwrite_what_changed_since_its_etag(client, network):
    network.load(snapshot())
    for cell, method, change in [((), "patch_network", {"lease_s": 5}), (("a",), "patch_cell", {"x_m": 5})]:
        tag = client("etag", network.name, *cell)
        client(method, network.name, *cell, change, if_match=tag)
        with pytest.raises(RefusedError, match="412"):
            client(method, network.name, *cell, change, if_match=tag)


def test_events_say_who_changed_what_and_who_deleted_the_network(client, network):
    name = f"ci-{secrets.token_hex(3)}"
    token = client("create_named_token", name, "operator")
    network.load(snapshot())
    network.plan()
    client("patch_network", network.name, {"macro_limit_dbm": [-100.12345678901234, None]}, token=token)
    for method, *cell in [
        ("create_token", "a"),
        ("revoke_token", "a"),
        ("revoke_macro_token",),
        ("forget_macro_reports",),
    ]:
        client(method, network.name, *cell)
    events = [event for event in client("events", network.name) if event.by]
    assert [(event.action, event.by, event.plan_version) for event in events] == [
        *[(action, "operator", 1) for action in ("macro_forgotten", "token_revoked", "token_revoked", "token_created")],
        ("network_changed", name, 1),
        ("snapshot_imported", "operator", None),
    ]
    assert told(events[4].changes) == [(None, "macro_limit_dbm", -100, [-100.12345678901234, None])]
    first = network.get("/events?limit=2")
    assert network.get(f"/events?limit=2&cursor={first['next_cursor']}")["items"][0]["id"] < first["items"][1]["id"]

    client("delete_network", network.name, token=token)
    with pytest.raises(RefusedError, match=f"deleted by '{name}'"):
        client("events", network.name)
    client("revoke_named_token", name)
    ours = [event for event in client("events") if event.network == network.name or name in event.detail]
    assert [event.action for event in ours] == ["token_revoked", "network_deleted", "network_created", "token_created"]
    assert ours[1].changes[0].before["subchannels"] == 2


def test_an_alerts_start_and_end_are_events(network):
    def noted():
        events = network.get("/events")["items"]
        return [(event["action"], event["cells"]) for event in events if event["alert"] == "implausible_report"]

    network.load(snapshot())
    network.call("POST", "/cells/a/reports", report(neighbor_gain_db={"b": 0}))
    network.plan()
    eventually(noted)
    network.report("a")
    network.plan()
    eventually(lambda: noted() == [("alert_ended", ["a"]), ("alert_started", ["a"])])


def test_the_log_is_bounded_and_keeps_the_newest(client, network):
    cells = [f"c{index}" for index in range(6)]
    network.load(snapshot(cells, subchannels=512))
    for turn in range(380):  # each event takes 23 kB
        changes = {cell: {"blocked_subchannels": [*range(turn % 2, 511)]} for cell in cells}
        network.call("PATCH", "/manifest", {"network": {"lease_s": 1 + turn}, "cells": changes})
    events = [event for event in client("events", network.name) if event.by]
    leases_s = [event.changes[0].after for event in events]
    assert 300 < len(events) < 380
    assert leases_s == list(range(380, 380 - len(events), -1))


def test_cell_tokens_are_made_for_those_without_or_for_those_named(client, network):
    network.load(snapshot("abc"))
    old = network.token("a")
    assert client("create_tokens", network.name).keys() == {"b", "c"}
    assert client("create_tokens", network.name) == {}
    with pytest.raises(RefusedError, match="no cell 'z'"):
        client("create_tokens", network.name, ["a", "z"])
    client("heartbeat", network.name, "a", token=old)
    new = client("create_tokens", network.name, ["a"])["a"]
    client("heartbeat", network.name, "a", token=new)
    client("revoke_token", network.name, "a")
    for token in (old, new):
        with pytest.raises(RefusedError, match="401"):
            client("heartbeat", network.name, "a", token=token)
    assert client("token_holders", network.name).cells_without == ["a"]
