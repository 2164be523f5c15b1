#!/usr/bin/env python
"""`densecell-launch`: runs a densecell command under the compose stack's settings, which come as STACK_ variables.

`prepare` and `install-tls` are for deploy/stack.sh, which runs them before it touches a running stack.
"""

import asyncio
import contextlib
import ipaddress
import os
import re
import shutil
import socket
import ssl
import sys
import tempfile
import threading
from pathlib import Path
from urllib.parse import urlsplit

_TLS_FILE = Path("/tls/server.pem")  # the chain and the key
_BUILT_KERNELS = Path("/opt/kernels")
_CERT, _KEY = os.environ.get("STACK_TLS_CERT", ""), os.environ.get("STACK_TLS_KEY", "")  # paths on the host


def _check_exposure() -> None:
    if _KEY and not _CERT:
        sys.exit("DENSECELL_TLS_KEY needs DENSECELL_TLS_CERT too.")
    bind = os.environ["STACK_BIND"]
    try:
        is_loopback = ipaddress.ip_address(bind.strip("[]")).is_loopback
    except ValueError:
        sys.exit(f"DENSECELL_BIND must be an IP address of this host, or 0.0.0.0, not {bind!r}.")
    allowed = os.environ.get("STACK_ALLOW_PLAIN_HTTP", "").lower() in {"1", "true", "yes"}
    if not (is_loopback or allowed or _CERT or os.environ.get("DENSECELL_TLS_CERT")):
        sys.exit(
            f"On {bind}, plain HTTP would show every token to the network. Set DENSECELL_TLS_CERT and "
            "DENSECELL_TLS_KEY in .env, or DENSECELL_ALLOW_PLAIN_HTTP=1 if that network is safe."
        )


def prepare() -> None:
    """Checks the settings, and prints what the script needs of them just as Compose has read them."""
    from densecell.store.keys import STORE_FORMAT

    _check_exposure()
    if not re.fullmatch(r"[a-z+]+://:[\w.~+/=-]+@[^@]+", os.environ["DENSECELL_REDIS_URL"], re.ASCII):
        sys.exit("DENSECELL_REDIS_PASSWORD becomes part of a URL: keep to letters, digits and . _ ~ + / = -")
    if not re.fullmatch(r"[!-~]+", os.environ["DENSECELL_OPERATOR_TOKEN"].strip()):
        sys.exit("DENSECELL_OPERATOR_TOKEN must be printable ASCII without spaces.")
    cache, stamp = Path(os.environ["NUMBA_CACHE_DIR"]), str(_BUILT_KERNELS.stat().st_mtime_ns)
    if not (cache / stamp).exists():
        shutil.copytree(_BUILT_KERNELS, cache, dirs_exist_ok=True)
        (cache / stamp).touch()
    print(f"format={STORE_FORMAT}\ncert={_CERT}\nkey={_KEY}")


def install_tls() -> None:
    """Takes a certificate chain and its key from standard input. Prints `changed` unless they were in place."""
    pem = sys.stdin.buffer.read()
    if _TLS_FILE.exists() and _TLS_FILE.read_bytes() == pem:
        return
    with tempfile.TemporaryDirectory(dir=_TLS_FILE.parent) as folder:
        draft = Path(folder, _TLS_FILE.name)
        draft.touch(0o600)
        draft.write_bytes(pem)
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(draft, password="")
        except ssl.SSLError as error:
            sys.exit(f"DENSECELL_TLS_CERT and DENSECELL_TLS_KEY must be a PEM chain and its unencrypted key: {error}")
        draft.replace(_TLS_FILE)
    print("changed")


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


def _tunnel(url: str) -> str:
    """A plain address on loopback for the API. Its certificate names the public host, so the fleet would refuse it."""
    api, listener = urlsplit(url), socket.create_server(("127.0.0.1", 0))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE  # only the stack's own network lies between

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            api_reader, api_writer = await asyncio.open_connection(api.hostname, api.port, ssl=tls)
            await asyncio.gather(_pump(reader, api_writer), _pump(api_reader, writer))

    async def serve() -> None:
        await (await asyncio.start_server(relay, sock=listener, backlog=4096)).serve_forever()

    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
    return f"http://127.0.0.1:{listener.getsockname()[1]}"


def run(command: str) -> None:
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]  # Docker hands the user's to every container, and ours talk only to each other
    if command == "serve":
        _check_exposure()
        if _CERT and not _TLS_FILE.exists():
            sys.exit("The certificate is not in the stack's volume yet; make up copies it there.")
        if _CERT:
            os.environ["DENSECELL_TLS_CERT"] = str(_TLS_FILE)
    if command == "emulate" and _CERT:
        from densecell.cli import main

        os.environ["DENSECELL_URL"] = _tunnel(os.environ["DENSECELL_URL"])
        main()
    else:
        os.execvp("densecell", ["densecell", *sys.argv[1:]])


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["prepare"]:
            prepare()
        case ["install-tls"]:
            install_tls()
        case arguments:
            run(arguments[0] if arguments else "")
