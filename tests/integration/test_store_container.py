"""The script that runs the stack's Redis, here against a real server on loopback."""

import re
import shutil
import subprocess

import psutil
import pytest
import redis

from densecell.store.keys import STORE_FORMAT, Shared
from tests.integration import compose_file
from tests.integration.stacks import LocalStack
from tests.support.processes import eventually

WRITES = 50
needs_tools = pytest.mark.skipif(not shutil.which("redis-check-rdb"), reason="needs Redis's own tools")


@pytest.fixture
def stack(tmp_path):
    """With only its Redis running."""
    stack = LocalStack(tmp_path)
    try:
        start(stack)
        yield stack
    finally:
        stack.__exit__()


@pytest.fixture
def client(stack):
    password = stack.variables["DENSECELL_REDIS_PASSWORD"]
    with redis.Redis("127.0.0.1", stack.redis_port, password=password, decode_responses=True) as client:
        client.set(Shared.FORMAT, STORE_FORMAT)
        for number in range(WRITES):
            client.rpush("writes", f"{number}\0\0")
        yield client


def start(stack):
    stack.start("redis")
    stack.await_health("redis")


def files(stack):
    return {file.name: file for file in (stack.folder / "redis/appendonlydir").iterdir()}


def log_file(stack):
    return files(stack)["appendonly.aof.1.incr.aof"]


@pytest.mark.slow
def test_redis_is_durable_and_needs_a_password_that_no_command_line_shows(stack, client):
    service = stack.services["redis"]
    assert service["volumes"] == [f"store:{service['working_dir']}"]
    assert service["restart"] == "unless-stopped"
    durable = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    assert client.config_get(*durable) == durable
    with pytest.raises(redis.AuthenticationError):
        redis.Redis("127.0.0.1", stack.redis_port, protocol=2, retry=None).ping()

    server = psutil.Process(client.info()["process_id"])
    lines = [server.cmdline(), server.parent().cmdline()]
    lines += [[*compose_file.command(each), *compose_file.health_command(each)] for each in stack.services.values()]
    assert not any(stack.variables[name] in str(lines) for name in compose_file.SECRETS)


@pytest.mark.slow
def test_it_comes_back_whole_from_what_a_power_cut_leaves(stack, client):
    torn = b"*3\r\n$5\r\nrpush\r\n$6\r\nwri"
    for count, tail in enumerate((bytes(512), torn, torn + bytes(200_000)), WRITES):
        stack.stop("redis")
        with log_file(stack).open("ab") as log:
            log.write(tail)
        start(stack)
        assert client.rpush("writes", "one more") == count + 1


def edit(name, change):
    return lambda files: files[name].write_bytes(change(files[name].read_bytes()))


LOG, MANIFEST = "appendonly.aof.1.incr.aof", "appendonly.aof.manifest"
DAMAGE = {
    "cut in half": (edit(LOG, lambda data: data[: len(data) // 2]), "that were acknowledged"),
    "acknowledged writes zeroed": (edit(LOG, lambda data: data[:-512] + bytes(512)), "that were acknowledged"),
    "zeros in the middle": (edit(LOG, lambda data: data[:200] + bytes(100) + data[300:]), "cannot read its files"),
    "log gone": (lambda files: files[LOG].unlink(), "is missing"),
    "manifest gone": (lambda files: files[MANIFEST].unlink(), "missing or incomplete"),
    "manifest cut": (edit(MANIFEST, lambda data: data.splitlines(keepends=True)[0]), "missing or incomplete"),
}


@pytest.mark.slow
@needs_tools
@pytest.mark.parametrize(("damage", "words"), DAMAGE.values(), ids=DAMAGE)
def test_other_damage_stops_it_with_a_message_and_keeps_the_files(stack, client, damage, words):
    stack.stop("redis")
    damage(files(stack))
    before = {name: file.read_bytes() for name, file in files(stack).items()}
    stack.start("redis")
    eventually(lambda: words in stack.check_health("redis").stderr, every_s=0.2)
    assert words in stack.log("redis")
    assert {name: file.read_bytes() for name, file in files(stack).items()} == before


@pytest.mark.slow
def test_it_notes_what_was_acknowledged_while_it_runs_and_follows_a_rewrite(stack, client):
    eventually(lambda: "acknowledged" in files(stack))
    client.bgrewriteaof()
    eventually(lambda: LOG not in files(stack))
    client.rpush("writes", "one more")
    log = files(stack)["appendonly.aof.2.incr.aof"]
    eventually(lambda: files(stack)["acknowledged"].read_text() == f"{log.name} {log.stat().st_size}\n")
    stack.stop("redis")
    start(stack)
    assert client.llen("writes") == WRITES + 1


@pytest.mark.slow
@needs_tools
def test_a_backup_restores_and_a_bad_file_replaces_nothing(stack, client):
    def store(*arguments, **options):
        return stack.run("redis", ["densecell-store", *map(str, arguments)], **options)

    backup = store("backup", check=True).stdout
    client.delete(Shared.FORMAT)
    foreign = store("backup", check=True).stdout
    client.rpush("writes", "after the backup")
    for file, known_format, words in (
        (b"", STORE_FORMAT, b"not a whole backup"),
        (backup[:-12], STORE_FORMAT, b"not a whole backup"),
        (backup.replace(b"writes", b"wrItes"), STORE_FORMAT, b"not a whole backup"),
        (foreign, STORE_FORMAT, b"no densecell store"),
        (backup, STORE_FORMAT - 1, b"newer release"),
    ):
        refused = store("stage", known_format, input=file)
        assert (refused.returncode, words in refused.stderr) == (1, True), refused.stderr
        assert store("swap").returncode == 1

    store("stage", STORE_FORMAT, input=backup, check=True)
    stack.stop("redis")
    replaced = log_file(stack).read_bytes()
    (kept,) = re.findall(r"replaced-\w+", store("swap", check=True, text=True).stderr)
    start(stack)
    assert client.llen("writes") == WRITES
    assert client.hget(Shared.CONTINUITY, "run_id") not in {None, client.info()["run_id"]}
    assert (stack.folder / "redis" / kept / LOG).read_bytes() == replaced


def test_git_ignores_backups_secrets_and_keys():
    names = ["backups/densecell.rdb", "backup.rdb", ".env", "key.pem"]
    done = subprocess.run(["git", "check-ignore", *names], cwd=compose_file.ROOT, capture_output=True, text=True)
    if done.returncode == 128:
        pytest.skip("this is not a git checkout")
    assert done.stdout.split() == names
