"""Replies of every form, broken connections, and proxies."""

import asyncio
import contextlib
import json
import os
import ssl

import httpx
import pytest

from densecell_client import Client, InvalidInputError, RefusedError, UnreachableError, WhatIf
from densecell_client.proxies import proxy_for
from tests.agent.controller import TOKEN, Controller, hang, until
from tests.agent.harness import run_async, running, transmits
from tests.agent.radios import FakeRadio

GRANT = json.dumps(Controller().grant).encode()
WHOLE = b"HTTP/1.1 200 OK\r\ncontent-length: %d\r\n\r\n%s" % (len(GRANT), GRANT)


@contextlib.asynccontextmanager
async def replying(reply, *, hang_up=False):
    """Yields its address, and for each connection the heads of its requests."""
    connections, writers = [], []

    async def serve(reader, writer):
        connections.append(heads := [])
        writers.append(writer)
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            while not (hang_up and heads):
                heads.append(await reader.readuntil(b"\r\n\r\n"))
                await reader.readuntil(b"}")
                for part in (reply[:20], reply[20:]):
                    writer.write(part)
                    await asyncio.sleep(0.005)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", connections
        await until(lambda: all(writer.is_closing() for writer in writers))


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return monkeypatch.setenv


@pytest.mark.parametrize(
    ("reply", "hang_up", "requests"),
    [
        (WHOLE, False, [2]),
        (b"HTTP/1.1 103 Early Hints\r\n\r\n" + WHOLE, False, [2]),
        (
            b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(GRANT), GRANT),
            False,
            [2],
        ),
        (b"HTTP/1.0 200 OK\r\n\r\n" + GRANT, True, [1, 1]),
        (WHOLE.replace(b"OK", b"OK\r\nconnection: close"), True, [1, 1]),
        (WHOLE + b"HTTP/1.1 408 Timeout\r\n\r\n", False, [1, 1]),
    ],
    ids=["plain", "hints", "chunked", "no length", "closing", "one too many"],
)
@run_async
async def test_any_legal_reply_is_read_and_the_connection_kept_where_it_may_be(reply, hang_up, requests):
    async with replying(reply, hang_up=hang_up) as (url, connections), Client(f"{url}/ran/", TOKEN) as client:
        assert [(await client.heartbeat("net", "lobby")).grant for _ in range(2)] == [1, 1]
    assert list(map(len, connections)) == requests
    assert connections[0][0].startswith(b"POST /ran/v1/networks/net/cells/lobby/heartbeat HTTP/1.1")


@pytest.mark.parametrize(
    "reply",
    [b"", WHOLE[:10], WHOLE[:-5], b"SSH-2.0-OpenSSH\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n" + b" " * 2**21 + GRANT],
    ids=["none", "half a head", "half a body", "not HTTP", "huge"],
)
@run_async
async def test_a_broken_reply_is_no_answer(reply):
    async with replying(reply, hang_up=True) as (url, _), Client(url, TOKEN) as client:
        with pytest.raises(UnreachableError):
            await client.heartbeat("net", "lobby")


@run_async
async def test_a_proxys_page_is_a_refusal_with_its_status():
    page = b"HTTP/1.1 502 Bad Gateway\r\nRetry-After: 3\r\ncontent-length: 6\r\n\r\n<html>"
    async with replying(page) as (url, _), Client(url, TOKEN) as client:
        with pytest.raises(RefusedError) as refusal:
            await client.heartbeat("net", "lobby")
    assert refusal.value.args == (502, "Bad Gateway", None, 3)


@run_async
async def test_a_request_that_timed_out_leaves_nothing_for_the_next():
    async with Controller() as controller, Client(controller.url, TOKEN, timeout_s=0.1) as client:
        controller.on_heartbeat = hang
        with pytest.raises(UnreachableError, match="timed out"):
            await client.heartbeat("net", "lobby")
        controller.on_heartbeat = controller.answer
        assert (await client.heartbeat("net", "lobby", wait_s=20)).grant == 1


@pytest.mark.parametrize(
    "error", [ssl.SSLError("bad record mac"), OverflowError("port"), ExceptionGroup("", [OSError()])]
)
@run_async
async def test_any_error_of_a_transport_is_no_answer(error):
    def respond(_request):
        raise error

    async with Client("https://127.0.0.1", TOKEN, transport=httpx.MockTransport(respond)) as client:
        with pytest.raises(UnreachableError):
            await client.heartbeat("net", "lobby")


@run_async
async def test_the_agent_outlasts_a_flipped_bit_in_a_tls_reply(tmp_path, caplog):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    openssl = await asyncio.create_subprocess_exec(
        *[
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
            "-subj",
            "/CN=test",
        ],
        *("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate),
        stderr=asyncio.subprocess.DEVNULL,
    )
    assert await openssl.wait() == 0
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    controller, radio, flips = Controller(tls=tls), FakeRadio(), []

    async def pipe(reader, writer, flips):
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(65536):
                writer.write(data[:-1] + bytes([data[-1] ^ (flips.pop() if flips else 0)]))

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", httpx.URL(controller.url).port)
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.gather(pipe(reader, far_writer, []), pipe(far_reader, writer, flips))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        url = f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with running(controller, radio, url=url, ca_file=certificate):
            await until(lambda: transmits(radio)() and 1 in controller.acknowledged() and controller.reports)
            flips.append(1)
            controller.set_grant(2, 7.0)
            await until(lambda: transmits(radio, 7.0)() and "no answer from" in caplog.text)


@pytest.mark.parametrize(
    "call", [lambda client: client.heartbeat("net", "lobby"), lambda client: client.what_if("net", WhatIf())]
)
@run_async
async def test_loopback_goes_direct_and_other_hosts_through_the_proxy(environment, call):
    refusal = b"HTTP/1.1 404 No\r\ncontent-length: 0\r\n\r\n"
    async with replying(refusal, hang_up=True) as (proxy, proxied), replying(refusal, hang_up=True) as (url, direct):
        environment("http_proxy", proxy)
        environment("ALL_PROXY", proxy.replace("http", "socks5"))
        environment("no_proxy", "::1/128")
        for address in (url, "http://controller.invalid"):
            async with Client(address, TOKEN) as client:
                with pytest.raises(RefusedError):
                    await call(client)
    assert (len(direct), len(proxied)) == (1, 1)
    assert proxied[0][0].startswith(b"POST http://controller.invalid/v1/")


@pytest.mark.parametrize(
    ("url", "no_proxy", "is_direct"),
    [
        ("http://localhost:8000", "", True),
        ("http://127.8.0.1", "", True),
        ("http://[::1]:8000", "", True),
        ("http://api:8000", "", False),
        ("http://api:8000", "::1/128, API", True),
        ("http://api:8000", "api:8001", False),
        ("http://api", "http://api:80", True),
        ("http://ran.example.org", ".example.org", True),
        ("http://notexample.org", "example.org", False),
        ("http://192.0.2.7", "192.0.2.0/24", True),
        ("http://192.0.2.7", "2.7,198.51.100.0/24,fd00::/8", False),
        ("http://[2001:db8::1]:8000", "[2001:db8::1]:8000", True),
        ("http://[2001:db8::1]", "2001:db8::/32", True),
        ("http://api", "*", True),
        ("https://api", "", True),
    ],
)
def test_no_proxy_is_read_as_people_write_it(environment, url, no_proxy, is_direct):
    environment("http_proxy", "127.0.0.1:3128")
    environment("no_proxy", no_proxy)
    assert (proxy_for(httpx.URL(url)) is None) == is_direct


@pytest.mark.parametrize("proxy", ["socks5://me:secret@127.0.0.1", "ftp://me:secret@127.0.0.1", "127.0.0.1:80000"])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(environment, monkeypatch, proxy):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    environment("ALL_PROXY", proxy)
    with pytest.raises(InvalidInputError, match=r"^ALL_PROXY: (?!.*secret)"):
        Client("http://controller.invalid", TOKEN)


def test_a_port_that_does_not_exist_is_named():
    with pytest.raises(InvalidInputError, match="url: there is no port 80000"):
        Client("http://127.0.0.1:80000", TOKEN)
