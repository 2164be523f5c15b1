"""PUT, PATCH and imports: what they keep, what they refuse, and their conditions."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from densecell.documents.changes import Wish, difference, put_fields
from densecell_client import CellConfig, Network
from tests.support.documents import config, settings, snapshot

RADIO = {
    "downlink_shape": "masked",
    "min_subchannel_dbm": 0.1 + 0.2,
    "max_subchannel_dbm": 24,
    "wideband_control": True,
}


def actions(network):
    return [event["action"] for event in network.get("/events")["items"] if event["by"]]


def test_a_put_or_an_import_keeps_the_newer_settings_that_it_omits_to_the_last_digit(network):
    network.call("PUT", "", settings(link_model="nr", solver="joint"))
    network.call("PUT", "/cells/a", config(duplex="half", enabled=False, **RADIO))
    assert network.call("PUT", "", settings()).items() >= {"link_model": "nr", "solver": "wadpa"}.items()
    assert network.call("PUT", "/cells/a", config()).items() >= (RADIO | {"enabled": False, "duplex": "full"}).items()
    assert network.load(snapshot())["link_model"] == "nr"
    assert network.get("/cells/a").items() >= RADIO.items()
    assert network.call("PUT", "/cells/a", config(min_subchannel_dbm=None))["min_subchannel_dbm"] is None


def test_an_import_may_disable_a_cell_but_never_enables_one(network):
    document = snapshot()
    for enabled in (False, True):
        document["cells"][0]["config"]["enabled"] = enabled
        network.load(document)
        assert [cell["id"] for cell in network.plan()["cells"]] == ["b"]
    network.call("PATCH", "/cells/a", {"enabled": True})
    assert [cell["id"] for cell in network.plan()["cells"]] == ["a", "b"]


def test_a_config_that_no_power_fits_is_refused_however_it_comes_about(server, network):
    network.load(snapshot())
    network.call("PATCH", "/cells/a", {"downlink_shape": "carrier", "min_subchannel_dbm": 25})
    before, weak = network.get("/manifest"), snapshot()
    weak["cells"][0]["config"]["max_uplink_dbm"] = 20
    for method, path, body, status, field in [
        ("PUT", "/cells/a", config(max_downlink_dbm=26), 422, "min_subchannel_dbm"),
        ("PATCH", "/cells/a", {"max_subchannel_dbm": 20}, 422, "min_subchannel_dbm"),
        ("PUT", "/snapshot", weak, 422, "cells[0].config.min_subchannel_dbm"),
        ("PATCH", "/manifest", {"cells": {"a": {"max_uplink_dbm": 1}}}, 422, "cells.a.min_subchannel_dbm"),
        ("PATCH", "", {"subchannels": 4}, 409, "subchannels"),
        ("PUT", "", settings(subchannels=4), 409, "subchannels"),
        ("PUT", "/snapshot", snapshot(["b"], subchannels=4), 409, "network.subchannels"),
        ("PUT", "/manifest", {"network": settings(subchannels=4)}, 409, "network.subchannels"),
        ("PUT", "", settings(solver_plugin="absent"), 422, "solver_plugin"),
        ("PATCH", "", {"solver_plugin": "absent"}, 422, "solver_plugin"),
        ("PUT", "/snapshot", snapshot(solver_plugin="absent"), 422, "network.solver_plugin"),
        ("PUT", "/manifest", {"network": settings(solver_plugin="absent")}, 422, "network.solver_plugin"),
        ("PATCH", "/manifest", {"network": {"solver_plugin": "absent"}}, 422, "network.solver_plugin"),
        ("PATCH", "", {"lease_s": None}, 422, "lease_s"),
        ("PATCH", "", {"macro_limit": -90}, 422, "macro_limit"),
        ("PATCH", "", {"macro_limit_dbm": [-90]}, 422, "macro_limit_dbm"),
        ("PATCH", "/cells/nobody", {}, 404, None),
        ("PATCH", "?dry_run=true", {"lease_s": 5}, 422, "dry_run"),
        ("PUT", "/manifest?dry-run=true", {"network": settings(lease_s=5)}, 422, "dry_run"),
    ]:
        reply = server.http.request(method, network.path + path, json=body)
        assert (reply.status_code, reply.json()["field"]) == (status, field), reply.text
    assert network.get("/manifest") == before


def test_patch_changes_only_what_it_names_and_null_is_a_value(network):
    before = network.call("PUT", "", settings(solver="joint", macro_margin_db=2))
    assert network.call("PATCH", "", {"macro_limit_dbm": None}) == network.get() == before | {"macro_limit_dbm": None}
    before = network.call("PUT", "/cells/a", config(duplex="half"))
    assert network.call("PATCH", "/cells/a", {"max_uplink_dbm": None}) == before | {"max_uplink_dbm": None}


def test_patches_at_the_same_time_lose_nothing_and_one_condition_lets_one_through(server, network):
    network.load(snapshot())
    changes = {"x_m": 1, "y_m": 2, "duplex": "half", "min_uplink_bps": 3, "min_downlink_bps": 4, "enabled": False}
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: network.call("PATCH", "/cells/a", {name: changes[name]}), changes))
        assert network.get("/cells/a").items() >= changes.items()
        headers = {"if-match": server.http.get(network.path).headers["etag"]}
        replies = pool.map(lambda s: server.http.patch(network.path, json={"lease_s": s}, headers=headers), range(1, 9))
        assert sorted(reply.status_code for reply in replies) == [200] + [412] * 7


@pytest.mark.parametrize(
    ("path", "body", "change"),
    [
        ("", settings(), {"lease_s": 7}),
        ("/cells/a", config(), {"x_m": 7}),
        ("/manifest", {"network": settings()}, {"network": {"lease_s": 7}}),
    ],
)
def test_conditions_follow_rfc_9110(server, network, path, body, change):
    def status(method, *headers, body=None):
        return server.http.request(method, network.path + path, json=body, headers=list(headers)).status_code

    if "cells" in path:
        network.call("PUT", "", settings())
    assert status("PUT", ("if-match", "*"), body=body) == 412
    assert status("PATCH", ("if-match", "*"), body=change) == 404
    assert [status("PUT", ("if-none-match", "*"), body=body) for _ in range(2)] == [201, 412]
    tag = server.http.get(network.path + path).headers["etag"]
    for given, expected in [(tag, 304), (f"W/{tag}", 304), ("*", 304), ('"other"', 200)]:
        assert status("GET", ("if-none-match", given)) == status("HEAD", ("if-none-match", given)) == expected
    assert status("GET", ("if-match", '"other"'), ("if-none-match", tag)) == 412
    for header in [("if-match", f"W/{tag}"), ("if-match", '"other"'), ("if-match", ""), ("if-none-match", f"W/{tag}")]:
        assert status("PUT", header, body=body) == status("PATCH", header, body=change) == 412
        assert path == "/manifest" or status("DELETE", header) == 412
    assert status("PATCH", ("if-match", '"a", "b"'), ("if-match", f'"c,d", {tag}'), body=change) == 200
    assert status("PUT", ("if-match", tag), body=body) == 412


def test_a_cells_etag_outlasts_its_reports_and_grants(server, network):
    network.call("PUT", "", settings())
    tag = server.http.put(f"{network.path}/cells/a", json=config()).headers["etag"]
    network.report("a")
    network.heartbeat("a")
    assert server.http.get(f"{network.path}/cells/a").headers["etag"] == tag
    assert server.http.delete(f"{network.path}/cells/a", headers={"if-match": tag}).status_code == 204


def test_repeating_what_the_first_release_stored_is_no_change():
    stored = {"a": json.dumps(config()).encode()}
    wish = Wish(put_fields(Network(**settings())), {"a": put_fields(CellConfig(**config()))})
    found = difference(Network.model_validate_json(json.dumps(settings())), stored, wish)
    assert (found.edits, found.configs) == ([], {})


def test_a_repeated_write_leaves_no_event(network):
    for _ in range(2):
        network.call("PUT", "", settings())
        network.call("PUT", "/cells/a", config())
        network.call("PATCH", "/cells/a", {"duplex": "full"})
    assert actions(network) == ["cell_created", "network_created"]
