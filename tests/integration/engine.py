"""The container engine, and the images that the tests run. `python -m tests.integration.engine` builds them.

No test pulls an image: the base images must be on the machine already.
"""

import fcntl
import functools
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

from tests.integration.compose_file import ROOT

CONTROLLER_IMAGE, AGENT_IMAGE = "densecell-test-controller", "densecell-test-agent"
_DEFAULT_IMAGES = {
    "DENSECELL_BASE_IMAGE": "python:3.11-slim-bookworm",
    "DENSECELL_REDIS_IMAGE": "redis:7.4-alpine",
    "DENSECELL_PROXY_IMAGE": "haproxy:3.0-alpine",
}
BASE_IMAGES = {name: os.environ.get(name) or default for name, default in _DEFAULT_IMAGES.items()}


def docker(*arguments, check=True):
    done = subprocess.run(["docker", *map(str, arguments)], capture_output=True, text=True, timeout=600)
    assert not (check and done.returncode), f"docker {arguments}: {done.stderr}"
    return done.stdout.strip()


def _succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


@functools.cache
def composes():
    """The Compose commands that work here, the preferred one first."""
    candidates = dict.fromkeys(filter(None, [os.environ.get("COMPOSE"), "docker compose", "docker-compose"]))
    return [command for command in candidates if _succeeds(*shlex.split(command), "version")]


def _obstacle(needed):
    if os.environ.get("DENSECELL_TEST_LOCAL"):
        return "DENSECELL_TEST_LOCAL is set"
    if not _succeeds("docker", "info"):
        return "no Docker engine answers"
    if not composes():
        return "there is no Docker Compose"
    missing = [BASE_IMAGES[name] for name in needed if not _succeeds("docker", "image", "inspect", BASE_IMAGES[name])]
    return f"the engine lacks {' and '.join(missing)}; see 'Tests' in docs/deploy.md" if missing else None


def why_no_containers(with_proxy=False):
    """None if the stack can run in containers."""
    reason = _obstacle([name for name in BASE_IMAGES if with_proxy or "PROXY" not in name])
    assert not (reason and os.environ.get("DENSECELL_TEST_CONTAINERS")), f"containers are required, but {reason}"
    return reason


@functools.cache
def build_images():
    """Test processes take turns, so that one builds and the others find the layers cached."""
    if os.environ.get("DENSECELL_TEST_CONTAINERS") == "built":
        return
    with Path(tempfile.gettempdir(), f"densecell-test-images-{os.getuid()}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        before = {docker("images", "--quiet", image) for image in (CONTROLLER_IMAGE, AGENT_IMAGE)}
        build = [*shlex.split(composes()[0]), "--file", ROOT / "tests/integration/images.yml", "build"]
        done = subprocess.run(build, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert done.returncode == 0, done.stdout[-6000:]
        for replaced in before & set(docker("images", "--quiet", "--filter", "dangling=true").split()):
            docker("rmi", replaced, check=False)


if __name__ == "__main__":
    build_images()
