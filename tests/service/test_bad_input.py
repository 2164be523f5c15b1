"""Each refusal names the field and the cause, and changes nothing."""

import gzip
import json
import math
import socket
import zlib

import httpx
import pytest

from tests.support.documents import NetworkApi, config, powers, report, settings, snapshot
from tests.support.processes import Server

NETWORK, CELL, REPORT = ("PUT", ""), ("PUT", "/cells/a"), ("POST", "/cells/a/reports")
BEAT, IMPORT, WHAT_IF = ("POST", "/cells/a/heartbeat"), ("PUT", "/snapshot"), ("POST", "/what-if")


def with_last_cell(**changes):
    document = snapshot(["x", "y"], lease_s=7)
    document["cells"][1] |= changes
    return document


REFUSALS = [
    (REPORT, report(gain_db=math.nan), 422, "gain_db", "finite"),
    (REPORT, report(gain_db=[-60, -math.inf]), 422, "gain_db[1]", "finite"),
    (REPORT, report(gain_db=-(10**400)), 422, "gain_db", "number"),
    (REPORT, report(gain_db=False), 422, "gain_db", "true or false"),
    (REPORT, report(gain_db=[-60, True]), 422, "gain_db[1]", "true or false"),
    (REPORT, report(gain_db="-60"), 422, "gain_db", "text in quotes"),
    (REPORT, report(gain_db=None), 422, "gain_db", "number"),
    (REPORT, report(gain_db=[-60]), 422, "gain_db", "has 1 values, but the network has 2"),
    (REPORT, report(macro_gain_db=1e-11), 422, "macro_gain_db", "10*log10"),
    (REPORT, report(macro_gain_db=-300), 422, "macro_gain_db", "between -250 and 0"),
    (REPORT, report(background_dbm=1e-9), 422, "background_dbm", "linear"),
    (REPORT, report(neighbor_gain_db={"b": [-80, 0.5]}), 422, "neighbor_gain_db.b[1]", "10*log10"),
    (REPORT, report(neighbor_gain_db={"b": [-80] * 3}), 422, "neighbor_gain_db.b", "has 3 values"),
    (REPORT, report(neighbor_gain_db={"a": -80}), 422, "neighbor_gain_db.a", "itself"),
    (REPORT, report(neighbor_gain_db={"b c\n": -80}), 422, "neighbor_gain_db.b c\\n", "an id has"),
    (REPORT, report(neighbor_gain_db={f"n{i}": -80 for i in range(513)}), 422, "neighbor_gain_db", "512"),
    (REPORT, report(user_groups=[{"gain_db": 60}]), 422, "user_groups[0].gain_db", "minus sign"),
    (REPORT, report(user_groups=[{"gain_db": -60, "user": 1}]), 422, "user_groups[0].user", "'users'"),
    (REPORT, report(user_groups=[{"gain_db": -60}] * 17), 422, "user_groups", "16"),
    (REPORT, report(neighbour_gain_db={}), 422, "neighbour_gain_db", "did you mean 'neighbor_gain_db'"),
    (REPORT, report(max_downlink_dbm=60), 422, "max_downlink_dbm", "unknown field"),
    (REPORT, {"gain_db": -60}, 422, "self_interference_db", "is required"),
    (REPORT, json.dumps(report())[:-1] + ',"neighbor_gain_db":{"b":-80,"b":-90}}', 422, "b", "twice"),
    (REPORT, '{"\\ud800": 1}', 400, None, "not JSON"),
    (REPORT, "", 400, None, "not JSON"),
    (REPORT, b"\xff\xfe{", 400, None, "not JSON"),
    (REPORT, gzip.compress(b"{}" * 99)[:-9], 400, None, "gzip"),
    (REPORT, "[" * 1000, 400, None, "nesting"),
    (REPORT, "[" * 100_000, 413, None, "nesting"),
    (REPORT, [], 422, None, "JSON object"),
    (NETWORK, settings(subchannels=True), 422, "subchannels", "true or false"),
    (NETWORK, settings(subchannels=2.5), 422, "subchannels", "integer"),
    (NETWORK, settings(subchannels=513), 422, "subchannels", "512"),
    (NETWORK, settings(subchannels=3), 409, "subchannels", "report of cell 'b' has 2"),
    (NETWORK, settings(bandwidth_hz=100), 422, "bandwidth_hz", "1000"),
    (NETWORK, settings(macro_limit_dbm=1e-10), 422, "macro_limit_dbm", "linear"),
    (NETWORK, settings(macro_limit_dbm=[-100] * 3), 422, "macro_limit_dbm", "has 3 values"),
    (NETWORK, settings(macro_limit_dbm=math.inf), 422, "macro_limit_dbm", "finite"),
    (NETWORK, settings(macro_margin_db=-1), 422, "macro_margin_db", "0"),
    (NETWORK, settings(lease_s=0), 422, "lease_s", "1"),
    (NETWORK, settings(solver="wmmse"), 422, "solver", "'joint'"),
    (NETWORK, {"subchannels": 2, "bandwidth_hz": 4e6, "macro_limit": -9}, 422, "macro_limit", "'macro_limit_dbm'"),
    (NETWORK, json.dumps(settings())[:-1] + ', "macro_limit_dbm": null}', 422, "macro_limit_dbm", "twice"),
    (NETWORK, " " * 70_000, 413, None, "64 KiB"),
    (CELL, config(max_downlink_dbm=1000), 422, "max_downlink_dbm", "milliwatts"),
    (CELL, config(blocked_subchannels=[2]), 409, "blocked_subchannels", "numbered 0 to 1"),
    (CELL, config(min_uplink_bps=-1), 422, "min_uplink_bps", "0"),
    (("PUT", "/cells/a:b"), config(), 422, "cell", "an id has"),
    (("PUT", "/cells/a%0A"), config(), 422, "cell", "an id has"),
    (BEAT, {"applied_grant": True}, 422, "applied_grant", "true or false"),
    (BEAT, {"applied_grant": 2**63}, 422, "applied_grant", "less than"),
    (BEAT, {"wait_s": -1}, 422, "wait_s", "0"),
    (IMPORT, with_last_cell(id="x"), 422, "cells[1].id", "duplicate"),
    (IMPORT, with_last_cell(report=report(gain_db=[-1])), 422, "cells[1].report.gain_db", "has 1 values"),
    (IMPORT, with_last_cell(config=config(duplx="half")), 422, "cells[1].config.duplx", "'duplex'"),
    (IMPORT, with_last_cell(config=config(blocked_subchannels=[5])), 422, "cells[1].config.blocked_subchannels", "5"),
    (IMPORT, snapshot(subchannels=2, macro_limit_dbm=[-9]), 422, "network.macro_limit_dbm", "has 1 values"),
    (IMPORT, snapshot(["x"], subchannels=1), 409, "network.subchannels", "cell 'b' blocks subchannel 1"),
    (IMPORT, {"format_version": 2, "novelty": 1}, 422, "format_version", "newer"),
    (WHAT_IF, {"network": {"solvr": "joint"}}, 422, "network.solvr", "'solver'"),
    (WHAT_IF, {"network": {"subchannels": 3}}, 422, "network.subchannels", "cannot differ"),
    (WHAT_IF, {"network": {"macro_limit_dbm": math.nan}}, 422, "network.macro_limit_dbm", "finite"),
    (WHAT_IF, {"network": {"macro_limit_dbm": [[-9]]}}, 422, "network.macro_limit_dbm", "flat list"),
    (WHAT_IF, '{"network":{"solver":' + "[" * 198 + "]" * 198 + "}}", 422, "network.solver", "flat list"),
    (REPORT, gzip.compress(b"") * 6000, 413, None, "members"),
    (IMPORT, {f"k{index}": 0 for index in range(5000)}, 413, None, "too many parts"),
    (WHAT_IF, {"cells": {"nobody": {}}}, 422, "cells.nobody", "no cell"),
    (WHAT_IF, {"cells": {"a": {"max_uplink_dbm": True}}}, 422, "cells.a.max_uplink_dbm", "true or false"),
    (("GET", "/cells?limit=0"), "", 422, "limit", "1"),
    (("GET", "/plans/first"), "", 422, "version", "'latest'"),
    (("POST", ""), "", 405, None, "Not Allowed"),
]


@pytest.fixture(scope="module")
def stocked(server):
    network, document = NetworkApi(server.http, "stocked"), snapshot(report_ttl_s=3600)
    document["cells"][1] |= {"report": report(gain_db=[-60, -61]), "config": config(blocked_subchannels=[1])}
    network.load(document)
    yield network
    network.call("DELETE")


@pytest.mark.parametrize(
    ("route", "body", "status", "field", "cause"), REFUSALS, ids=[f"{case[3]}: {case[4]}" for case in REFUSALS]
)
def test_bad_input_is_refused(stocked, route, body, status, field, cause):
    before = stocked.get("/snapshot"), stocked.status()["cells"]
    content = body if isinstance(body, str | bytes) else json.dumps(body)
    response = stocked.http.request(route[0], stocked.path + route[1], content=content)
    problem = response.json()
    assert (response.status_code, problem["status"], problem["field"]) == (status, status, field), problem
    assert response.headers["content-type"] == "application/problem+json"
    assert cause in problem["detail"]
    assert (stocked.get("/snapshot"), stocked.status()["cells"]) == before


def test_zero_is_a_value(network):
    document = snapshot(["a"], macro_limit_dbm=0, min_improvement=0)
    document["cells"][0] |= {
        "config": config(max_downlink_dbm=0, max_uplink_dbm=0, blocked_subchannels=[0]),
        "report": report(gain_db=0, macro_gain_db=0, background_dbm=0),
    }
    network.load(document)
    plan = network.plan()
    assert plan["macro_interference_dbm"] == [None, pytest.approx(0, abs=0.01)]
    assert plan["cells"][0]["uplink_bps"] == pytest.approx(2e6 * math.log2(1.5), rel=0.01)
    assert powers(network.heartbeat("a")) == powers(plan["cells"][0])


@pytest.mark.slow
def test_the_largest_counts_are_taken_and_one_more_is_not(tmp_path):
    with Server(tmp_path, "--no-worker") as server:
        network, ids = NetworkApi(server.http, "net"), [f"c{index}" for index in range(20_001)]

        def refusal(method, path, body):
            return server.http.request(method, network.path + path, json=body).json()["detail"]

        assert "20000" in refusal("PUT", "/snapshot", snapshot(ids))
        assert "32,000,000" in refusal("PUT", "/snapshot", snapshot(ids[:-1], subchannels=401))
        network.load(snapshot(ids[:-1]))
        network.report("c0", neighbor_gain_db=dict.fromkeys(ids[1:513], (-80, -90)))
        assert "20000 cells" in refusal("PUT", "/cells/another", config())
        assert "20000 cells" in refusal("PUT", "/snapshot", snapshot(["another"]))
        assert "32000000 values" in refusal("PUT", "", settings(subchannels=400))
        assert network.status()["cells"] == 20_000


def test_a_report_that_would_make_the_network_too_large_is_refused(server, network):
    ids = [f"c{index}" for index in range(122)]
    document, crowd = snapshot(ids, subchannels=512), {f"n{index}": -80 for index in range(512)}
    for cell in document["cells"][1:-1]:
        cell["report"]["neighbor_gain_db"] = crowd
    network.load(document)
    network.report(ids[0], neighbor_gain_db=crowd)

    def last_report():
        return server.http.post(f"{network.path}/cells/{ids[-1]}/reports", json=report(neighbor_gain_db=crowd))

    assert last_report().json()["field"] == "neighbor_gain_db"
    network.call("DELETE", f"/cells/{ids[0]}")
    assert last_report().status_code == 202

    # There is room for 64 more rows, and a group takes one, as a neighbour does.
    def with_groups(cell):
        body = report(neighbor_gain_db=crowd, user_groups=[{"gain_db": -60}] * 16)
        return server.http.post(f"{network.path}/cells/{cell}/reports", json=body)

    assert [with_groups(cell).status_code for cell in ids[1:6]] == [202, 202, 202, 202, 409]
    network.report(ids[1], neighbor_gain_db=crowd)
    assert with_groups(ids[5]).status_code == 202


def test_an_announced_oversized_body_is_refused_before_it_is_sent(server, stocked):
    with socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=20) as connection:
        head = f"PUT {stocked.path}/snapshot HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {server.token}\r\n"
        connection.sendall(f"{head}Content-Length: {1 << 40}\r\n\r\n".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_an_unannounced_oversized_body_is_refused(stocked):
    pieces = (b" " * (1 << 20) for _ in range(2))
    assert stocked.http.post(f"{stocked.path}/cells/a/reports", content=pieces).status_code == 413


def test_a_body_that_unpacks_past_the_limit_is_refused(stocked):
    packer = zlib.compressobj(1, wbits=31)
    body = b"".join(packer.compress(b" " * (1 << 20)) for _ in range(257)) + packer.flush()
    assert "256 MiB when unpacked" in stocked.http.put(f"{stocked.path}/snapshot", content=body).json()["detail"]
