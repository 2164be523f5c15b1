#!/usr/bin/env python
"""The image's health checks: `densecell-health api|worker|fleet`, set up by the variables of the command it checks.

It imports nothing from densecell, which would cost several times as much CPU on every probe.
"""

import os
import socket
import sys
import time

_TIMEOUT_S = 6.0
_WORKER_SILENCE_S = 6


def _get(address: str, path: str, token: str = "") -> str:
    """On a bare socket, since importing urllib would triple a probe's cost. It also heeds no proxy variable."""
    host, _, port = address.rpartition(":")
    connection = socket.create_connection((host, int(port)), _TIMEOUT_S)
    if os.environ.get("DENSECELL_TLS_CERT") or os.environ.get("STACK_TLS_CERT"):
        import ssl

        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE  # its certificate names the public address
        connection = tls.wrap_socket(connection)
    with connection:
        connection.sendall(f"GET {path} HTTP/1.0\r\nAuthorization: Bearer {token}\r\n\r\n".encode())
        head, _, body = connection.makefile("rb").read().decode().partition("\r\n\r\n")
    if not head.startswith("HTTP/1.1 200"):
        raise ConnectionError(body[:300] or "no reply")
    return body


def api() -> str | None:
    _get(f"127.0.0.1:{os.environ.get('DENSECELL_PORT') or 8000}", "/readyz")
    return None


def worker() -> str | None:
    silent_s = time.time() - os.stat(os.environ["DENSECELL_ALIVE_FILE"]).st_mtime  # noqa: PTH116
    return f"the worker last reached the store {silent_s:.0f} s ago" if silent_s > _WORKER_SILENCE_S else None


def fleet() -> str | None:
    import json

    address, token = os.environ["DENSECELL_URL"].partition("//")[2], os.environ["DENSECELL_OPERATOR_TOKEN"]
    status = json.loads(_get(address, f"/v1/networks/{os.environ['DENSECELL_NETWORK']}/status", token))
    if all(reserved is None for reserved in status["macro_reserved_dbm"]):
        return "no cell holds a grant"
    return None


def main() -> str | None:
    """What is wrong, if anything."""
    checks = {check.__name__: check for check in (api, worker, fleet)}
    if len(sys.argv) != 2 or sys.argv[1] not in checks:
        return f"usage: densecell-health {'|'.join(checks)}"
    try:
        return checks[sys.argv[1]]()
    except Exception as error:  # one line, since the engine keeps this output in the container's state
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    sys.exit(main())
