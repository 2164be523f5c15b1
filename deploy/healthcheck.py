#!/usr/bin/env python
"""The image's health checks: `densecell-health api|worker|fleet`, set up by the variables of the command it checks.

It imports nothing from densecell, which would cost several times as much CPU on every probe.
"""

import json
import os
import socket
import ssl
import sys
import urllib.request
from typing import Any

_TIMEOUT_S = 4.0
_WORKERS_KEY = "densecell:workers"  # HOSTNAME-PID-SUFFIX -> when it last announced itself, on the store's clock
_WORKER_SILENCE_S = 6


def _get(url: str, headers: dict[str, str], tls: ssl.SSLContext | None = None) -> Any:
    # Docker hands the user's proxy variables to every container.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls))
    with opener.open(urllib.request.Request(url, headers=headers), timeout=_TIMEOUT_S) as response:
        return json.load(response)


def api() -> str | None:
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE  # its certificate names the public address, not ours
    scheme = "https" if os.environ.get("DENSECELL_TLS_CERT") else "http"
    _get(f"{scheme}://127.0.0.1:{os.environ.get('DENSECELL_PORT') or 8000}/readyz", {}, tls)
    return None


def worker() -> str | None:
    import redis

    url = os.environ["DENSECELL_REDIS_URL"]
    store: Any = redis.Redis.from_url(url, socket_timeout=_TIMEOUT_S, decode_responses=True, protocol=2, retry=None)
    now_s, _ = store.time()
    live = store.zrangebyscore(_WORKERS_KEY, now_s - _WORKER_SILENCE_S, "+inf")
    if socket.gethostname() not in {name.rsplit("-", 2)[0] for name in live}:
        return f"no worker on this host has announced itself in {_WORKER_SILENCE_S} s"
    return None


def fleet() -> str | None:
    url = f"{os.environ['DENSECELL_URL']}/v1/networks/{os.environ['DENSECELL_NETWORK']}/status"
    status = _get(url, {"authorization": f"Bearer {os.environ['DENSECELL_OPERATOR_TOKEN']}"})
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
