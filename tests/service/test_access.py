"""Tokens, rate limits and TLS."""

import asyncio
import contextlib
import json
import socket
import ssl
import stat
import subprocess

import httpx
import pytest
import trustme

from densecell.api.app import routed_app
from densecell_client import Client, UnreachableError
from tests.support.documents import NetworkApi, report, snapshot
from tests.support.processes import DENSECELL, Process, Server, clean_environment, eventually

ROUTES = [
    (method.upper(), path)
    for path, operations in routed_app().openapi()["paths"].items()
    for method in operations
    if path.startswith("/v1")
]
VIEWER_MAY_SEND = {("POST", "/v1/networks/{network}/what-if")}
CELL_ROUTES = {"reports": (report(), 202), "heartbeat": ({}, 200)}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def guarded(server):
    ours, theirs = NetworkApi(server.http, "guarded"), NetworkApi(server.http, "guarded-too")
    for network in (ours, theirs):
        network.load(snapshot(report_ttl_s=3600))
    ours.plan()
    replaced = ours.token("a")
    ours.own = bearer(ours.token("a"))
    named = {
        name: bearer(server.http.post("/v1/tokens", json={"name": f"guarded-{name}", "role": role}).json()["token"])
        for name, role in [("viewer", "viewer"), ("operator", "operator"), ("revoked", "operator")]
    }
    server.http.delete("/v1/tokens/guarded-revoked")
    ours.viewer, ours.operator = named["viewer"], named["operator"]
    ours.macro = bearer(ours.call("POST", "/macro/token")["token"])
    ours.strangers = [
        {},
        named["revoked"],
        bearer(theirs.call("POST", "/macro/token")["token"]),
        bearer(ours.token("b")),
        bearer(theirs.token("a")),
        bearer(replaced),
        bearer(server.token[:-1]),
        {"authorization": f"Basic {server.token}"},
        {"authorization": "Bearer é".encode()},
    ]
    with httpx.Client(base_url=server.url) as ours.anonymous:
        yield ours
    for network in (ours, theirs):
        network.call("DELETE")
    for name in named:
        server.http.delete(f"/v1/tokens/guarded-{name}")


@pytest.mark.parametrize(("method", "template"), [*ROUTES, ("GET", "/v1/nothing")])
def test_a_route_is_closed_to_strangers_and_a_cell_or_the_macro_opens_only_its_own(guarded, method, template):
    path = template.format(network=guarded.name, cell="a", version="latest", name="nobody")
    body, own_status = CELL_ROUTES.get(path.partition("/cells/a/")[2], ({}, 401))
    for headers in guarded.strangers:
        refusal = guarded.anonymous.request(method, path, json=body, headers=headers)
        assert (refusal.status_code, refusal.headers["www-authenticate"]) == (401, "Bearer")
        assert refusal.headers["content-type"] == "application/problem+json"
    assert guarded.anonymous.request(method, path, json=body, headers=guarded.own).status_code == own_status
    heard = guarded.anonymous.request(method, path, json={"interference_dbm": -120}, headers=guarded.macro)
    assert heard.status_code == (202 if path.endswith("/macro/reports") else 401)


@pytest.mark.parametrize(("method", "template"), ROUTES)
def test_a_viewer_may_only_read_and_a_named_operator_gets_what_the_servers_own_token_gets(
    server, guarded, network, method, template
):
    path, statuses = template.format(network=network.name, cell="a", version="latest", name="nobody"), []
    for headers in (guarded.viewer, guarded.operator, bearer(server.token)):
        network.load(snapshot())
        if "{version}" in template:
            network.plan()
            network.plan()
        statuses.append(guarded.anonymous.request(method, path, json={}, headers=headers).status_code)
    viewer, named, own = statuses
    assert named == own
    assert own not in (401, 403)
    may = (method == "GET" and template != "/v1/tokens") or (method, template) in VIEWER_MAY_SEND
    assert viewer == (200 if may else 403)


def test_a_viewer_may_make_a_dry_run_and_nothing_that_only_looks_like_one(guarded):
    before, change = guarded.get(), {"network": {"lease_s": 5}}
    for path, status in [
        ("/manifest?dry_run=true", 200),
        ("/manifest?dry_run=false", 403),
        ("/manifest?dry_run=true&dry_run=false", 403),
        ("?dry_run=true", 403),
    ]:
        assert guarded.anonymous.patch(guarded.path + path, json=change, headers=guarded.viewer).status_code == status
    assert guarded.anonymous.post(f"{guarded.path}/plans/1/restore?dry_run=true", headers=guarded.viewer).is_success
    assert guarded.get() == before


@pytest.mark.slow
def test_a_named_token_is_revoked_at_once_on_another_replica_even_for_a_body_on_its_way(tmp_path, redis_server):
    options = ["--no-worker", "--redis-url", redis_server.url]
    with Server(tmp_path / "a", *options) as first, Server(tmp_path / "b", *options, token=first.token) as second:
        NetworkApi(first.http, "net").load(snapshot())
        token = first.http.post("/v1/tokens", json={"name": "ci", "role": "operator"}).json()["token"]
        assert second.http.get("/v1/whoami", headers=bearer(token)).json() == {"name": "ci", "role": "operator"}
        writes = [
            ("PATCH /v1/networks/net", {"lease_s": 5}),
            ("POST /v1/networks/net/cells/a/reports", snapshot()["cells"][0]["report"]),
            ("POST /v1/networks/net/cells/b/heartbeat", {}),
            ("POST /v1/networks/net/macro/reports", {"interference_dbm": -90}),
            ("POST /v1/networks/net/what-if", {}),  # queued like a plan, which has no body to hold back
        ]
        with contextlib.ExitStack() as stack:
            held = {}
            for line, document in writes:
                address, body = ("127.0.0.1", httpx.URL(second.url).port), json.dumps(document).encode()
                connection = stack.enter_context(socket.create_connection(address, timeout=20))
                head = f"{line} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\nExpect: 100-continue\r\n"
                connection.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode())
                assert connection.recv(100).startswith(b"HTTP/1.1 100")
                held[line] = connection, body
            assert first.http.delete("/v1/tokens/ci").status_code == 204
            assert second.http.get("/v1/networks", headers=bearer(token)).status_code == 401
            for connection, body in held.values():
                connection.sendall(body)
            statuses = {line: connection.recv(100).split()[1] for line, (connection, _) in held.items()}
            assert statuses == dict.fromkeys(held, b"401")
        assert first.http.get("/v1/networks/net").json()["lease_s"] == 30


def test_a_cell_cannot_learn_which_others_exist(guarded):
    paths = [f"{guarded.path}/cells/b", f"{guarded.path}/cells/nobody", "/v1/networks/nowhere/cells/a"]
    assert len({guarded.anonymous.post(f"{path}/heartbeat", headers=guarded.own).text for path in paths}) == 1


@pytest.mark.parametrize(
    "request_line", ["PUT /v1/networks/guarded/snapshot", "POST /v1/networks/guarded/cells/a/reports"]
)
def test_the_token_is_refused_before_any_of_the_body_has_been_sent(server, guarded, request_line):
    with socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=20) as connection:
        head = f"{request_line} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer wrong\r\nContent-Length: 1000\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_no_token_reaches_the_store_or_the_log(tmp_path):
    with Server(tmp_path, "--no-worker", "--log-level", "debug") as server:
        network = NetworkApi(server.http, "net")
        network.load(snapshot())
        token = network.token("a")
        others = [
            server.http.post("/v1/tokens", json={"name": "ci", "role": "viewer"}).json()["token"],
            network.call("POST", "/macro/token")["token"],
            network.call("POST", "/tokens", {})["tokens"]["b"],
        ]
        for cell in "ab":
            server.http.post(f"{network.path}/cells/{cell}/heartbeat?token={token}", json={}, headers=bearer(token))
    written = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"/cells/b/heartbeat 401" in written
    assert b"densecell:net:net:tokens" in written
    assert not any(each.encode() in written for each in (token, server.token, *others))


@pytest.mark.slow
def test_the_first_start_makes_a_private_token_and_later_ones_keep_it(tmp_path):
    file, tokens = tmp_path / "data" / "operator-token", []
    command = [*DENSECELL, "serve", "--port", 0, "--no-worker", "--data-dir", file.parent]
    for _ in range(2):
        with Process(command, tmp_path / "serve.log") as server:
            url = server.popen.stdout.readline().strip()
            tokens.append(file.read_text().strip())
            assert httpx.get(f"{url}/v1/networks").status_code == 401
            assert httpx.get(f"{url}/v1/networks", headers=bearer(tokens[0])).status_code == 200
    assert url.startswith("http://127.0.0.1:")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert tokens[0] not in server.log.read_text()


def test_an_empty_operator_token_stops_the_start(tmp_path):
    command = [*DENSECELL, "serve", "--port", "0", "--data-dir", tmp_path]
    run = subprocess.run(command, env=clean_environment(DENSECELL_OPERATOR_TOKEN=""), capture_output=True, timeout=60)
    assert run.returncode == 2
    assert b"DENSECELL_OPERATOR_TOKEN" in run.stderr


def test_a_flooding_cell_is_slowed_and_its_neighbour_is_not(tmp_path):
    with Server(tmp_path, "--no-worker", "--cell-requests-per-s", "1") as server:
        network = NetworkApi(server.http, "net")
        network.load(snapshot())

        def beat(cell, **options):
            return server.http.post(f"{network.path}/cells/{cell}/heartbeat", json={}, **options)

        assert {beat("b", headers=bearer("wrong")).status_code for _ in range(20)} == {401}
        replies = [beat("a") for _ in range(30)]
        assert [reply.status_code for reply in replies[:5]] == [200] * 5
        assert next(reply for reply in replies if reply.status_code == 429).headers["retry-after"] == "1"
        assert beat("b").status_code == 200
        eventually(lambda: beat("a").status_code == 200)


def test_tls_works_with_the_ca_option_and_fails_without_it(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    options = ["--no-worker", "--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem"]

    async def networks(**trust):
        async with Client(server.url, server.token, **trust) as client:
            return [network.id async for network in client.networks()]

    with Server(tmp_path, *options, verify=ssl.create_default_context(cafile=tmp_path / "ca.pem")) as server:
        NetworkApi(server.http, "net").load(snapshot())
        assert asyncio.run(networks(ca_file=tmp_path / "ca.pem")) == ["net"]
        with pytest.raises(UnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
            asyncio.run(networks())
