"""Maintenance and faults on the compose stack, each judged by the radios' logs.

Two networks run throughout. `steady` has the default lease, and shows whether a cell would go dark. `brisk` has one of
4 s and shares that move during each fault, so that its leases do end and its room is given away.
"""

import contextlib
import io
import secrets
import shutil
import ssl
import stat
import subprocess
import tarfile
import time
from dataclasses import dataclass

import trustme

from tests.integration.audit import LIMIT_DBM, PATIENCE_S, Cells
from tests.integration.compose_file import ROOT
from tests.integration.containers import PUBLIC_NAME, ComposeStack, Cut, inspect
from tests.integration.engine import composes, docker
from tests.support.documents import config
from tests.support.processes import eventually

STEADY_LEASE_S, BRISK_LEASE_S = 30, 4
RELEASED_COMMIT = "3892297"


@dataclass
class Outcome:
    fault: str
    seconds: float  # until all were served again
    peak_of_limit: float
    dark_s: float  # of the steady cell that was dark for longest
    may_darken: bool
    lost_writes: int

    @property
    def passed(self):
        return self.peak_of_limit <= 1 and not self.lost_writes and (self.may_darken or not self.dark_s)


class Rig:
    def __init__(self, stack, http, air, *agent_arguments, steady_lease_s=STEADY_LEASE_S, **agent_options):
        self.stack, self.http, self.air, self._notes = stack, http, air, []
        self.steady = Cells(stack, http, air, "steady", 2, steady_lease_s)
        self.brisk = Cells(stack, http, air, "brisk", 3, BRISK_LEASE_S)
        for cells in (self.steady, self.brisk):
            for cell in cells.ids:
                cells.start(cell, *agent_arguments, **agent_options)
        self.brisk.await_service()
        self.steady.await_service()

    def move_shares(self):
        """Also leaves a write that must outlast whatever comes next."""
        turn = len(self._notes)
        self._notes.append(f"/cells/note-{turn}")
        self.brisk.insist("PUT", self._notes[-1], config())
        for index, cell in enumerate(self.brisk.ids):
            self.brisk.insist("PUT", f"/cells/{cell}", config(blocked_subchannels=[(index + turn) % 4]))

    def strike(self, fault):
        self.move_shares()
        started_s = time.monotonic()
        fault(self)
        self.brisk.await_service()
        self.steady.await_service()
        return Outcome(
            fault.__name__.replace("_", " "),
            seconds=time.monotonic() - started_s,
            peak_of_limit=max(cells.peak_of_limit(started_s) for cells in (self.steady, self.brisk)),
            dark_s=self.steady.longest_dark_s(started_s),
            may_darken=fault in _MAY_DARKEN,
            lost_writes=sum(self.http.get(self.brisk.api.path + note).status_code != 200 for note in self._notes),
        )


def change_the_redis_password(rig):
    (before,) = rig.stack.containers("redis")
    rig.stack.variables["DENSECELL_REDIS_PASSWORD"] = password = secrets.token_hex(16)
    rig.stack.up()
    (after,) = rig.stack.containers("redis")
    assert after != before
    assert f"REDISCLI_AUTH={password}" in inspect(after)["Config"]["Env"]


def freeze_the_api_for_15_s(rig):
    docker("pause", *rig.stack.containers("api"))
    try:
        time.sleep(14.7)  # the two commands take the rest
    finally:
        docker("unpause", *rig.stack.containers("api"))


def end_the_stores_file_in_zeros(rig):
    (redis,) = rig.stack.containers("redis")
    docker("kill", redis)
    rig.stack.in_store_volume("for file in appendonlydir/*.incr.aof; do head -c 512 /dev/zero >>$file; done")
    docker("start", redis)


def make_up_again_with_each_compose(rig):
    ours = rig.stack.compose
    for rig.stack.compose in (*(other for other in composes() if other != ours), ours):
        rig.stack.up()
    before = rig.stack.containers("redis", "api", "worker", "fleet")
    rig.stack.up()
    assert rig.stack.containers("redis", "api", "worker", "fleet") == before


def offer_bad_settings(rig):
    """Each is refused by name, while the running stack goes on."""
    (before,), sound = rig.stack.containers("api"), rig.stack.variables
    plain = {"DENSECELL_BIND": "0.0.0.0", "DENSECELL_TLS_CERT": "", "DENSECELL_TLS_KEY": ""}
    for change, words in (
        (plain, "DENSECELL_ALLOW_PLAIN_HTTP"),
        ({"DENSECELL_TLS_KEY": "absent.pem"}, "absent.pem"),
        ({"DENSECELL_TLS_KEY": "Makefile"}, "unencrypted key"),
        ({"DENSECELL_REDIS_PASSWORD": "a/b@c"}, "part of a URL"),
    ):
        rig.stack.variables = sound | change
        done = rig.stack.make("up", check=False)
        assert done.returncode, change
        assert words in done.stderr, done.stderr
    rig.stack.variables = sound
    assert inspect(before)["State"]["Running"]


def renew_the_certificate(rig):
    issued = _issue(rig.stack, rig.authority)
    rig.stack.up()
    assert ssl.get_server_certificate(("127.0.0.1", rig.stack.port)) == issued


def _back_up(rig):
    file = rig.stack.folder / rig.stack.make("backup").stdout.splitlines()[-1]
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    return file


def back_up_and_restore(rig):
    stack, later = rig.stack, f"{rig.brisk.api.path}/cells/after-the-backup"
    backup = _back_up(rig)
    rig.brisk.insist("PUT", "/cells/after-the-backup", config())
    rig.brisk.insist("PUT", f"/cells/{rig.brisk.ids[0]}", config(blocked_subchannels=[0, 1, 2]))
    (stack.folder / "cut short.rdb").write_bytes(backup.read_bytes()[:-12])
    refused = stack.make("restore", "FILE=cut short.rdb", check=False)
    assert refused.returncode
    assert "Nothing was replaced" in refused.stderr
    assert rig.http.get(later).status_code == 200

    stack.make("restore", f"FILE={backup}")
    assert eventually(lambda: rig.http.get(later).status_code == 404)
    (replaced,) = stack.folder.glob("backups/before-restore-*.rdb")
    assert replaced.stat().st_size
    assert stack.in_store_volume("grep -l after-the-backup replaced-*/*.incr.aof")


def cut_the_stores_file_in_half(rig):
    """It stops, says why and keeps the files, and a backup brings it back."""
    backup, (redis,) = _back_up(rig), rig.stack.containers("redis")
    docker("stop", redis)
    halve = "for f in appendonlydir/*.incr.aof; do truncate -s $(($(wc -c <$f) / 2)) $f; done"
    sums = rig.stack.in_store_volume(f"{halve}; md5sum appendonlydir/*")
    done = rig.stack.make("up", check=False)
    assert done.returncode
    assert "that were acknowledged" in done.stderr, done.stderr
    assert rig.stack.in_store_volume("md5sum appendonlydir/*") == sums
    rig.stack.make("restore", f"FILE={backup}")


def cut_an_agent_off_while_the_limit_tightens(rig):
    lost, *others = rig.brisk.ids
    with Cut([rig.brisk.agents[lost].id], rig.stack.containers("api")):
        rig.brisk.set_limit(LIMIT_DBM - 6)
        time.sleep(BRISK_LEASE_S)
        rig.brisk.await_service(others)
    rig.brisk.await_service()
    rig.brisk.set_limit(LIMIT_DBM)


def cut_the_api_from_the_store(rig):
    with Cut(rig.stack.containers("api"), rig.stack.containers("redis")):
        time.sleep(2 * BRISK_LEASE_S)


def cut_the_workers_from_the_store(rig):
    with Cut(rig.stack.containers("worker"), rig.stack.containers("redis")):
        eventually(lambda: rig.brisk.api.status()["workers"] == 0, PATIENCE_S, every_s=0.5)
        rig.move_shares()
        time.sleep(BRISK_LEASE_S)
    eventually(lambda: rig.brisk.api.status()["workers"] == 2, PATIENCE_S, every_s=0.5)


def _crash(container):
    """The engine restarts a container whose program dies, but not one that `docker kill` ends."""
    restarts = inspect(container)["RestartCount"]
    docker("exec", container, "sh", "-c", "kill -9 $(cat /proc/1/task/1/children)", check=False)

    def is_back():
        state = inspect(container)
        return state["RestartCount"] > restarts and state["State"]["Health"]["Status"] == "healthy"

    eventually(is_back, PATIENCE_S, every_s=1)


def kill_each_container(rig):
    for container in rig.stack.containers("redis", "api", "worker", "fleet"):
        rig.move_shares()
        _crash(container)
        rig.steady.await_service()
    agent = rig.brisk.agents[rig.brisk.ids[0]].id
    docker("kill", agent)
    rig.move_shares()
    docker("start", agent)


def upgrade(rig):
    rig.stack.install(ROOT)
    rig.stack.up()
    assert inspect(*rig.stack.containers("api"))["Config"]["Image"] == rig.stack.variables["DENSECELL_IMAGE"]


FAULTS = (
    change_the_redis_password,
    freeze_the_api_for_15_s,
    end_the_stores_file_in_zeros,
    make_up_again_with_each_compose,
    offer_bad_settings,
    renew_the_certificate,
    cut_an_agent_off_while_the_limit_tightens,
    cut_the_api_from_the_store,
    cut_the_workers_from_the_store,
    kill_each_container,
    back_up_and_restore,
    cut_the_stores_file_in_half,
)
_MAY_DARKEN = (back_up_and_restore, cut_the_stores_file_in_half)


def _issue(stack, authority):
    """As a certificate tool leaves them: the key is its owner's alone. Neither name is one that the fleet uses."""
    issued = authority.issue_cert(PUBLIC_NAME, "127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(stack.folder / "full chain.pem")
    issued.private_key_pem.write_to_path(stack.folder / "key.pem")
    (stack.folder / "key.pem").chmod(0o600)
    return issued.cert_chain_pems[0].bytes().decode()


def use_tls(stack, air):
    """Returns the certificate authority, and the agents' arguments."""
    authority = trustme.CA()
    _issue(stack, authority)
    authority.cert_pem.write_to_path(air / "ca.pem")
    (air / "ca.pem").chmod(0o644)
    stack.variables |= {"DENSECELL_TLS_CERT": "full chain.pem", "DENSECELL_TLS_KEY": "key.pem"}
    stack.url, stack.trust = stack.url.replace("http:", "https:"), ssl.create_default_context(cafile=air / "ca.pem")
    return authority, ["--ca-file", air / "ca.pem"]


def make_air(folder):
    (folder / "air").mkdir(parents=True)
    return folder / "air"


@contextlib.contextmanager
def todays_rig(folder, compose=None, steady_lease_s=STEADY_LEASE_S):
    """With TLS and the fleet."""
    stack, air = ComposeStack(folder / "stack", compose, DENSECELL_CELLS="3"), make_air(folder)
    authority, trusting = use_tls(stack, air)
    with stack, stack.client() as http:
        rig = Rig(stack, http, air, *trusting, steady_lease_s=steady_lease_s)
        rig.authority = authority
        yield rig


def _add_released_wheels(stack):
    """A base image that installs only from its own wheels lacks those that today's release has dropped."""
    base = stack.variables["DENSECELL_BASE_IMAGE"]
    old, new = ({*(checkout / "constraints.txt").read_text().splitlines()} for checkout in (stack.folder, ROOT))
    if old <= new or "PIP_NO_INDEX=1" not in inspect(base)["Config"]["Env"]:
        return
    wheels = stack.folder / "wheels"
    download = ["python3", "-m", "pip", "download", "--quiet", "--no-deps", "--dest", wheels]
    subprocess.run([*download, *(old - new)], check=True)
    container = docker("create", base, "true")
    try:
        docker("cp", f"{wheels}/.", f"{container}:/wheels")
        stack.variables["DENSECELL_BASE_IMAGE"] = f"{stack.project}-base"
        docker("commit", container, f"{stack.project}-base")
    finally:
        docker("rm", container)


@contextlib.contextmanager
def released_rig(folder):
    """The first release's files, image and agents. It needs the git history, and Compose v2."""
    stack, air = ComposeStack(folder / "stack", DENSECELL_CELLS="3"), make_air(folder)
    archive = subprocess.run(["git", "archive", RELEASED_COMMIT], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as source:
        source.extractall(stack.folder, filter="data")
    shutil.copy(ROOT / "tests/released/fixtures" / RELEASED_COMMIT / "client.zip", air)
    _add_released_wheels(stack)
    with stack, stack.client() as http:
        yield Rig(stack, http, air, python_path="/radio/client.zip")
