"""Networks, cells and snapshots over HTTP."""

import asyncio
import gzip
import json

import pytest

from densecell_client import CellConfig, Client, Network, RefusedError, Report, Snapshot, WhatIf
from tests.support.documents import config, report, settings, snapshot


def test_a_network_is_created_with_defaults_replaced_and_deleted(server, network):
    body = {"subchannels": 4, "bandwidth_hz": 1e7, "macro_limit_dbm": None}
    assert [server.http.put(network.path, json=body).status_code for _ in range(2)] == [201, 200]
    assert network.get() == body | {
        "macro_margin_db": 0,
        "noise_dbm_per_hz": -165,
        "solver": "wadpa",
        "objective": "sum_rate",
        "replan_interval_s": 1,
        "min_improvement": 0.01,
        "lease_s": 30,
        "report_ttl_s": 120,
        "link_model": "shannon",
        "solver_plugin": None,
    }
    assert [server.http.delete(network.path).status_code for _ in range(2)] == [204, 404]


def test_if_match_guards_against_a_lost_update(server, network):
    def put(tag, **changes):
        return server.http.put(network.path, json=settings(**changes), headers={"if-match": tag}).status_code

    assert put("*") == 412
    tag = server.http.put(network.path, json=settings()).headers["etag"]
    assert server.http.get(network.path).headers["etag"] == tag
    assert [put(tag, lease_s=5), put(tag, lease_s=6), put("", lease_s=6), put("*", lease_s=5)] == [200, 412, 412, 200]
    assert server.http.delete(network.path, headers={"if-match": tag}).status_code == 412
    assert server.http.put(f"{network.path}/snapshot", json=snapshot(), headers={"if-match": tag}).status_code == 412
    assert network.get()["lease_s"] == 5


def test_a_network_made_again_has_nothing_of_the_old_one(server, network):
    network.load(snapshot())
    network.plan()
    token = network.token("a")
    network.call("DELETE")
    network.call("PUT", "", settings())
    assert network.get("/cells")["items"] == network.get("/plans")["items"] == []
    network.call("PUT", "/cells/a", config())
    refused = server.http.post(
        f"{network.path}/cells/a/heartbeat", json={}, headers={"authorization": f"Bearer {token}"}
    )
    assert refused.status_code == 401


def test_a_cell_shows_its_report_age_grant_and_lease(server, network):
    network.call("PUT", "", settings())
    assert [server.http.put(f"{network.path}/cells/a", json=config()).status_code for _ in range(2)] == [201, 200]
    new = network.get("/cells/a")
    assert (new["report_age_s"], new["stale"], new["grant"], new["lease_remaining_s"]) == (None, True, None, None)

    assert server.http.post(f"{network.path}/cells/a/reports", json=report()).status_code == 202
    grant = network.heartbeat("a")
    active = network.get("/cells/a")
    assert (active["stale"], active["grant"], active["max_downlink_dbm"]) == (False, grant, 30)
    assert 0 <= active["report_age_s"] < 30
    assert 0 < active["lease_remaining_s"] <= 30.01


def test_lists_are_paged_without_gaps_or_repeats(network):
    ids = [f"c{index:02}" for index in range(7)]
    network.load(snapshot(reversed(ids)))
    for _ in range(5):
        network.plan()

    def walk(path, field):
        page = network.get(f"{path}?limit=3")
        yield [item[field] for item in page["items"]]
        while page["next_cursor"]:
            page = network.get(f"{path}?limit=3&cursor={page['next_cursor']}")
            yield [item[field] for item in page["items"]]

    assert list(walk("/cells", "id")) == [ids[:3], ids[3:6], ids[6:]]
    assert list(walk("/plans", "version")) == [[5, 4, 3], [2, 1]]


def test_a_snapshot_comes_back_number_for_number(network):
    document = snapshot(["a", "b", "c"], macro_limit_dbm=[-100.123456789, None])
    document["cells"][0]["report"] |= {"background_dbm": [-90.01, 0], "neighbor_gain_db": {"z": -80, "b": [-70, -71]}}
    document["cells"][1]["report"] |= {"gain_db": [-61.23456789012345, -1e-300], "macro_gain_db": -250}
    document["cells"][2]["config"] |= {"max_uplink_dbm": None, "blocked_subchannels": [0], "x_m": 0, "y_m": -3.5}
    network.load(document)
    assert Snapshot.model_validate(network.get("/snapshot")) == Snapshot.model_validate(document)


def test_an_import_keeps_the_config_and_token_of_cells_that_it_does_not_list(server, network):
    network.load(snapshot(["a", "b"]))
    token = network.token("b")
    network.load(snapshot(["a", "c"]))
    assert [cell["id"] for cell in network.plan()["cells"]] == ["a", "c"]
    assert network.status()["stale_cells"] == ["b"]
    server.http.post(f"{network.path}/cells/b/reports", json=report(), headers={"authorization": f"Bearer {token}"})
    assert [cell["id"] for cell in network.plan()["cells"]] == ["a", "b", "c"]


def test_an_import_may_change_the_number_of_subchannels(network):
    for subchannels in (2, 3):
        document = snapshot(subchannels=subchannels)
        document["cells"][0]["report"]["gain_db"] = [-60] * subchannels
        network.load(document)
        assert len(network.plan()["cells"][0]["uplink_dbm"]) == subchannels


def test_a_snapshot_too_large_to_parse_in_the_service_itself_is_imported_or_refused_alike(server, network):
    def put(document):
        padded = json.dumps(document).encode() + b" " * (9 << 20)
        return server.http.put(f"{network.path}/snapshot", content=gzip.compress(padded, 1))

    assert put(snapshot(["a", "a"])).json()["field"] == "cells[1].id"
    assert put(snapshot()).status_code == 201
    assert network.status()["cells"] == 2


def test_the_typed_client_covers_the_operators_journey(server, network):
    async def journey(name):
        async with Client(server.url, server.token) as client:
            await client.put_network(name, Network(**settings()))
            await client.put_cell(name, "a", CellConfig(**config()))
            async with Client(server.url, await client.create_token(name, "a")) as cell:
                await cell.report(name, "a", Report(**report()))
                plan = await client.create_plan(name)
                grant = await cell.heartbeat(name, "a")
            assert await client.get_plan(name) == plan
            assert await client.get_cell_plan(name, "a", 1) == plan.cells[0]
            assert [summary.version async for summary in client.plans(name)] == [1]
            await client.put_cell(name, "a", await client.get_cell(name, "a"))
            assert [state.grant async for state in client.cells(name)] == [grant]
            assert name in [state.id async for state in client.networks()]
            assert (await client.status(name)).unsettled_cells == ["a"]
            assert (await client.what_if(name, WhatIf(network={"macro_limit_dbm": -90}))).change.sum_rate_bps > 0

            exported = await client.get_snapshot(name)
            assert exported == await client.get_snapshot(name, plan=1)
            await client.delete_network(name)
            await client.put_snapshot(name, exported)
            assert await client.get_network(name) == exported.network
            await client.delete_cell(name, "a")
            with pytest.raises(RefusedError, match="there is no cell 'a'") as refusal:
                await client.get_cell(name, "a")
            assert refusal.value.status == 404

    asyncio.run(journey(network.name))
