"""What can stand between processes on loopback: a relay that fails on demand, haproxy, and Sentinels."""

import contextlib
import shutil
import socket
import threading
from pathlib import Path

import httpx
import redis

from tests.support.processes import Process, eventually, free_port


class Relay:
    """Passes TCP connections on to a port. Changing `target` leaves the open ones where they are."""

    def __init__(self, target):
        self.target, self.replies_lost, self.accepted = target, 0, 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"
        self._open, self._silent, self._doomed, self.is_cut, self._marker = set(), set(), set(), False, None

    def silence(self):
        """The open connections stay open and carry nothing. New ones work."""
        self._silent |= self._open

    def cut(self):
        self.is_cut = True
        self.silence()

    def heal(self):
        self.is_cut = False
        for end in list(self._silent):
            self._shut(end)

    def lose_the_reply_to(self, marker):
        """The next request that has these bytes, or whose reply has, is carried out, and its connection closes."""
        self._marker = marker

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for end in [self._listener, *self._open]:
            self._shut(end)
        self._listener.close()

    @staticmethod
    def _shut(end):
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket()
                if server.connect_ex(("127.0.0.1", self.target)):
                    client.close()
                    server.close()
                    continue
                self._open |= {client, server}
                if self.is_cut:
                    self._silent |= {client, server}
                self.accepted += 1
                for source, sink in ((client, server), (server, client)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=(source, sink, server), daemon=True).start()

    def _pump(self, source, sink, server):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if self._marker and self._marker in data:
                    self._doomed.add(server)
                    self._marker = None
                if source in self._doomed:
                    self.replies_lost += 1
                    break
                if source not in self._silent:
                    sink.sendall(data)
        if source not in self._silent:
            self._shut(sink)
        self._open.discard(source)
        source.close()


class Haproxy(Process):
    """Spreads requests over the servers that are ready. `http` is a client with the operator's token."""

    BINARY = shutil.which("haproxy") or shutil.which("haproxy", path="/usr/sbin")

    def __init__(self, folder, servers):
        port, settings = free_port(), Path(folder) / "haproxy.cfg"
        lines = [
            *("global", "maxconn 200", "nbthread 1"),
            *("defaults", "mode http", "timeout connect 2s", "timeout client 300s", "timeout server 300s"),
            *("retries 3", "option redispatch 1"),
            *("listen densecell", f"bind 127.0.0.1:{port}", "balance roundrobin", "option httpchk GET /readyz"),
            *(f"server s{n} {server.url.removeprefix('http://')} check inter 1s" for n, server in enumerate(servers)),
        ]
        settings.write_text("\n".join(lines) + "\n")
        super().__init__([self.BINARY, "-db", "-f", settings], Path(folder) / "haproxy.log")
        self.url = f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, headers=servers[0].http.headers, timeout=120)

    def start(self):
        super().start()
        eventually(lambda: self.http.get("/readyz").status_code == 200)
        return self


class Sentinel(Process):
    """One of three that watch the primary on a port, under the name `cells`."""

    BINARY = shutil.which("redis-server")

    def __init__(self, folder, primary_port, password, own_password):
        Path(folder).mkdir(parents=True)
        self.port, settings, log = free_port(), Path(folder) / "sentinel.conf", Path(folder) / "sentinel.log"
        lines = [
            *("bind 127.0.0.1", f"port {self.port}", f'dir "{folder}"', f'logfile "{log}"'),
            f'requirepass "{own_password}"',
            f"sentinel monitor cells 127.0.0.1 {primary_port} 2",
            f'sentinel auth-pass cells "{password}"',
            "sentinel down-after-milliseconds cells 2000",
            "sentinel failover-timeout cells 4000",
        ]
        settings.write_text("\n".join(lines) + "\n")
        super().__init__([self.BINARY, settings, "--sentinel"], log)
        self.client = redis.Redis("127.0.0.1", self.port, password=own_password, retry=None, protocol=2)

    def knows_the_others(self, replica_count=1):
        state = self.client.sentinel_master("cells")
        links = [replica["master-link-status"] for replica in self.client.sentinel_slaves("cells")]
        return state["num-other-sentinels"] == 2 and links == ["ok"] * replica_count
