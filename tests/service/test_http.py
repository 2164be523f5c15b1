"""What clients and proxies really send, over real sockets."""

import asyncio
import contextlib
import http.client
import json
import re
import select
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urljoin

import httpx
import pytest

from densecell_client import Client, RefusedError, UnreachableError
from tests.support.documents import settings, snapshot
from tests.support.processes import Process, eventually, free_port

PATIENCE_S = 15
H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA\r\n"


def connect(server):
    return socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=90)


def head(server, method, path, more=""):
    return f"{method} {path} HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer {server.token}\r\n{more}\r\n".encode()


def reply(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read())


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("bytes_at_a_time", [10_000, 7])
def test_an_offer_to_upgrade_is_declined_and_the_body_is_read(server, network, chunked, bytes_at_a_time):
    with connect(server) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for status, limit_dbm in ((201, -91), (200, -92)):  # Java offers it again with every request
            body = json.dumps(settings(macro_limit_dbm=limit_dbm)).encode()
            framing = "Transfer-Encoding: chunked\r\n" if chunked else f"Content-Length: {len(body)}\r\n"
            request = head(server, "PUT", network.path, H2C + framing)
            request += b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body) if chunked else body
            for start in range(0, len(request), bytes_at_a_time):
                connection.sendall(request[start : start + bytes_at_a_time])
                time.sleep(0.001)
            assert reply(connection)[0] == status
            assert network.get()["macro_limit_dbm"] == limit_dbm
        connection.sendall(head(server, "GET", "/healthz", H2C))
        assert reply(connection) == (200, {"status": "ok"})


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/healthz", f"Cookie: {'x' * 60_000}\r\n", 200),
        ("/healthz", f"Cookie: {'x' * 70_000}\r\n", 431),
        ("/healthz", f"Cookie: {'x' * (8 << 20)}\r\n", 431),
        ("/healthz", "A: b\r\n" * 20_000, 431),
        (f"/healthz?{'x' * 200_000}", "", 431),
        ("/healthz", "no colon\r\n", 400),
    ],
    ids=["large", "too large", "8 MB", "too many", "long address", "broken"],
)
def test_a_head_has_a_limit(server, path, headers, status):
    with connect(server) as connection:
        connection.sendall(head(server, "GET", path, headers))
        answered, body = reply(connection)
    assert answered == status
    assert status != 431 or "64 KiB" in body["detail"]


def test_a_large_body_that_comes_with_its_head_is_not_taken_for_headers(server, network):
    body = json.dumps(snapshot()).encode().ljust(300_000)
    with connect(server) as connection:
        connection.sendall(head(server, "PUT", f"{network.path}/snapshot", f"Content-Length: {len(body)}\r\n") + body)
        assert reply(connection)[0] == 201


@pytest.mark.slow
def test_stalled_connections_are_closed_but_held_idle_and_slow_ones_are_not(server, network):
    network.load(snapshot(lease_s=3 * (PATIENCE_S + 3)))
    network.plan()
    grant = network.settle("a")
    put = head(server, "PUT", network.path, "Content-Length: 500\r\n")
    beginnings = {"silent": b"", "half a head": put[:30], "half a body": put + b"{", "dribbling": put[:-2] + b"A: "}
    pieces = PATIENCE_S + 3
    body = json.dumps(snapshot()).encode().ljust(2048 * pieces)

    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        stalled = {name: stack.enter_context(connect(server)) for name in beginnings}
        idle, slow = stack.enter_context(connect(server)), stack.enter_context(connect(server))
        stack.callback(server.http.delete, f"{network.path}-slow")
        for name, beginning in beginnings.items():
            stalled[name].sendall(beginning)
        idle.sendall(head(server, "GET", "/healthz"))
        reply(idle)
        slow.sendall(head(server, "PUT", f"{network.path}-slow/snapshot", f"Content-Length: {len(body)}\r\n"))
        started_s, held = time.monotonic(), pool.submit(network.heartbeat, "a", grant, PATIENCE_S + 3)

        for piece in range(pieces):
            slow.sendall(body[2048 * piece : 2048 * (piece + 1)])
            closed, _, _ = select.select(list(stalled.values()), [], [], 0)
            assert not closed or time.monotonic() - started_s > PATIENCE_S - 5
            if stalled["dribbling"] not in closed:
                stalled["dribbling"].sendall(b"b")
            time.sleep(1)

        assert stalled.pop("silent").recv(1) == b""
        for name, connection in stalled.items():
            assert reply(connection)[0] == 408, name
            assert connection.recv(1) == b""
        assert held.result()["grant"] == grant["grant"]
        assert reply(slow)[0] == 201
        idle.sendall(head(server, "GET", "/healthz"))
        assert reply(idle)[0] == 200


def test_head_works_wherever_get_does(server, network):
    network.load(snapshot())
    under_network = [network.path + rest for rest in ("", "/snapshot", "/cells/a", "/cells/none")]
    for path in ("/healthz", "/readyz", "/metrics", "/", "/docs", "/openapi.json", *under_network):
        got, headed = server.http.get(path), server.http.head(path)
        assert (headed.status_code, headed.content) == (got.status_code, b""), path
        assert all(headed.headers.get(name) == got.headers.get(name) for name in ("content-type", "etag")), path
    assert server.http.head(network.path, headers={"authorization": "Bearer wrong"}).status_code == 401
    assert server.http.head(f"{network.path}/what-if").status_code == 405
    assert server.http.post("/healthz").headers["allow"] == "GET, HEAD"


@pytest.fixture
def under_prefix(server, tmp_path):
    """The address of a proxy that strips /ran/, and says nothing of it to the server."""
    port = free_port()
    (tmp_path / "haproxy.cfg").write_text(f"""
listen ran
  mode http
  bind 127.0.0.1:{port}
  http-request deny deny_status 404 unless {{ path_beg /ran/ }}
  http-request replace-path /ran(/.*) \\1
  server api {server.url.removeprefix("http://")}
""")
    with Process(["haproxy", "-f", tmp_path / "haproxy.cfg"], tmp_path / "haproxy.log"):
        eventually(lambda: server.http.get(f"http://127.0.0.1:{port}/ran/healthz").is_success)
        yield f"http://127.0.0.1:{port}/ran/"


@pytest.mark.skipif(not shutil.which("haproxy"), reason="needs haproxy")
def test_every_address_holds_under_a_proxys_prefix(server, network, under_prefix):
    for page in (under_prefix, f"{under_prefix}docs"):
        links = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", server.http.get(page).text)
        assert len(links) > 3
        for link in links:
            assert server.http.get(urljoin(page, link)).status_code == 200, link
    description = f"{under_prefix}openapi.json"
    assert [urljoin(description, each["url"]) for each in server.http.get(description).json()["servers"]] == [
        under_prefix
    ]

    network.load(snapshot())
    for root in (under_prefix, f"{server.url}/"):
        created = server.http.post(f"{root}{network.path[1:]}/plans")
        assert server.http.get(created.url.join(created.headers["location"])).json() == created.json()
    assert server.http.get(created.headers["location"]).json() == created.json()  # joined to the base address instead


def location(server, network, more="", version="1.1"):
    with connect(server) as connection:
        request = head(server, "POST", f"{network.path}/plans", f"Content-Length: 0\r\n{more}")
        connection.sendall(request.replace(b"HTTP/1.1", f"HTTP/{version}".encode()))
        reply = http.client.HTTPResponse(connection)
        reply.begin()
        assert reply.status == 201
        return reply.headers["location"]


def test_location_can_be_appended_to_the_address_unless_a_proxy_shows(server, network):
    network.load(snapshot())
    created = server.http.post(f"{network.path}/plans")
    assert server.http.get(server.url + created.headers["location"]).json() == created.json()
    assert location(server, network).startswith(f"{network.path}/plans/")

    plans = f"https://example.org/ran{network.path}/plans"
    signs = ["X-Forwarded-For: 192.0.2.1", "X-Forwarded-Prefix: /ran", "Forwarded: for=192.0.2.1", "Via: 1.1 edge"]
    for proxied in ({"version": "1.0"}, *({"more": f"{sign}\r\n"} for sign in signs)):
        assert re.fullmatch(rf"{plans}/\d+", urljoin(plans, location(server, network, **proxied))), proxied


class Retagging(httpx.AsyncHTTPTransport):
    """Changes the ETag of each reply, as a proxy that compresses does."""

    def __init__(self, change):
        super().__init__()
        self.change = change

    async def handle_async_request(self, request):
        response = await super().handle_async_request(request)
        if "etag" in response.headers:
            response.headers.update(self.change(response.headers.pop("etag")))
        return response


@pytest.mark.parametrize("form", ['W/"{}"', '"{}-gzip"', 'W/"{}-zstd"'])
def test_the_clients_etag_guards_a_change_behind_a_proxy_that_compresses(server, network, form):
    async def edit():
        proxy = Retagging(lambda tag: {"etag": form.format(tag.strip('"'))})
        async with Client(server.url, server.token, transport=proxy) as client:
            name = network.path.rpartition("/")[2]
            seen = await client.etag(name)
            assert (await client.patch_network(name, {"macro_margin_db": 7}, if_match=seen)).macro_margin_db == 7
            with pytest.raises(RefusedError, match="has changed"):
                await client.patch_network(name, {"macro_margin_db": 8}, if_match=seen)
            proxy.change = lambda tag: {}
            with pytest.raises(UnreachableError, match="without an ETag"):
                await client.etag(name)

    network.load(snapshot())
    asyncio.run(edit())
