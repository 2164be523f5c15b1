"""What docker-compose.yml, the Dockerfile and their scripts promise."""

import os
import re
import stat
import subprocess
import sys
import time

import pytest
import trustme

from tests.integration import compose_file
from tests.integration.compose_file import ROOT, SECRETS, MissingVariableError, new_secrets, read_compose
from tests.integration.stacks import LocalStack
from tests.support.processes import Server, clean_environment


@pytest.fixture
def services():
    return read_compose(new_secrets())["services"]


def test_only_the_api_is_published_and_only_on_loopback(services):
    assert {name: service["ports"] for name, service in services.items() if "ports" in service} == {
        "api": ["127.0.0.1:8000:8000"]
    }
    assert not any("network_mode" in service for service in services.values())


def test_only_the_api_and_the_workers_can_reach_redis(services):
    (network,) = services["redis"]["networks"]
    assert read_compose(new_secrets())["networks"][network]["internal"]
    inside = {name for name, service in services.items() if network in service.get("networks", ())}
    assert inside == {"redis", "api", "worker"}


@pytest.mark.parametrize("secret", SECRETS)
def test_the_stack_does_not_start_without_a_secret(secret):
    with pytest.raises(MissingVariableError, match=secret):
        read_compose(new_secrets() | {secret: ""})


def test_every_credential_comes_from_the_users_secrets():
    given = new_secrets()
    services = read_compose(given)["services"]
    credentials = [
        value
        for service in services.values()
        for name, value in service["environment"].items()
        if re.search("TOKEN|AUTH|PASSWORD|REDIS_URL", name)
    ]
    assert credentials
    assert all(any(secret in value for secret in given.values()) for value in credentials)


def test_services_start_in_health_order(services):
    def awaited(name):
        needs = services[name].get("depends_on", {})
        return {needed for needed, wait in needs.items() if wait["condition"] == "service_healthy"}

    assert {name: awaited(name) for name in services} == {
        "redis": set(),
        "api": {"redis"},
        "worker": {"redis"},
        "fleet": {"api", "worker"},
    }


def test_workers_can_be_scaled_and_keep_their_compiled_solvers():
    worker = read_compose(new_secrets() | {"DENSECELL_WORKERS": "5"})["services"]["worker"]
    assert compose_file.replicas(worker) == 5
    assert "container_name" not in worker
    (cache,) = re.findall(r"NUMBA_CACHE_DIR=(\S+)", (ROOT / "Dockerfile").read_text())
    assert f"kernels:{cache}" in worker["volumes"]


@pytest.mark.parametrize("target", ["controller", "agent"])
def test_images_do_not_run_as_root(target):
    assert int(compose_file.stage(target)["USER"].partition(":")[0]) > 0


@pytest.mark.slow
def test_health_checks_fail_for_services_that_are_not_running(tmp_path):
    stack = LocalStack(tmp_path)
    for name in stack.services:
        probe = stack.check_health(name)
        assert probe.returncode == 1, name
        assert ("No such file" if name == "worker" else "refused") in probe.stderr, name


@pytest.mark.slow
def test_a_worker_is_healthy_only_while_it_reaches_the_store(tmp_path):
    stack = LocalStack(tmp_path)
    alive = tmp_path / "worker/alive"
    alive.parent.mkdir()
    for age_s, status in ((60, 1), (-60, 0)):
        alive.touch()
        os.utime(alive, (time.time() - age_s,) * 2)
        assert stack.check_health("worker").returncode == status


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"DENSECELL_BIND": "0.0.0.0"}, "DENSECELL_ALLOW_PLAIN_HTTP=1"),
        ({"DENSECELL_BIND": "[::]", "DENSECELL_ALLOW_PLAIN_HTTP": "0"}, "DENSECELL_ALLOW_PLAIN_HTTP=1"),
        ({"DENSECELL_BIND": "everywhere"}, "must be an IP address"),
        ({"DENSECELL_TLS_KEY": "key.pem"}, "needs DENSECELL_TLS_CERT"),
        ({"DENSECELL_BIND": "0.0.0.0", "DENSECELL_TLS_CERT": "cert.pem"}, "make up copies it"),
        ({"DENSECELL_BIND": "0.0.0.0", "DENSECELL_ALLOW_PLAIN_HTTP": "1"}, "started"),
        ({"DENSECELL_BIND": "[::1]"}, "started"),
    ],
)
def test_the_api_starts_off_loopback_only_with_tls_or_when_asked_to(tmp_path, settings, words):
    (tmp_path / "densecell").write_text("#!/bin/sh\necho started $http_proxy$ALL_PROXY >&2")
    (tmp_path / "densecell").chmod(0o755)
    variables = read_compose(new_secrets() | settings)["services"]["api"]["environment"]
    variables |= {"PATH": str(tmp_path), "http_proxy": "a-proxy", "ALL_PROXY": "a-proxy"}
    launch = [sys.executable, ROOT / "deploy/launch.py", "serve"]
    done = subprocess.run(launch, env=variables, capture_output=True, text=True)
    assert words in done.stderr
    assert (done.returncode == 0) == (words == "started")
    assert "a-proxy" not in done.stderr


@pytest.mark.slow
def test_the_api_health_check_follows_tls_and_ignores_proxies(tmp_path):
    cert = tmp_path / "cert.pem"
    trustme.CA().issue_cert("controller.example").private_key_and_cert_chain_pem.write_to_path(cert)
    with Server(tmp_path, "--no-worker", "--tls-cert", cert, verify=False) as server:
        variables = {"DENSECELL_PORT": server.url.rpartition(":")[2], "DENSECELL_TLS_CERT": str(cert)}
        proxy = {"https_proxy": server.url.replace("https", "http"), "no_proxy": ""}  # which is no proxy
        check = [sys.executable, ROOT / "deploy/healthcheck.py", "api"]
        assert subprocess.run(check, env=clean_environment(**variables, **proxy)).returncode == 0


def make_secrets(file):
    subprocess.run(["sh", ROOT / "deploy/make-secrets.sh", file], check=True)
    return dict(line.partition("=")[::2] for line in file.read_text().splitlines())


def test_secrets_are_random_private_and_made_once(tmp_path):
    first, other = make_secrets(tmp_path / ".env"), make_secrets(tmp_path / "other")
    assert set(first) == set(SECRETS)
    assert len({*first.values(), *other.values()}) == 4
    assert all(re.fullmatch("[0-9a-f]{48}", secret) for secret in first.values())
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600
    assert make_secrets(tmp_path / ".env") == first


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("DENSECELL_WORKERS=4", False),
        ("# DENSECELL_OPERATOR_TOKEN=old\n", False),
        ("DENSECELL_OPERATOR_TOKEN=\r\n", False),
        ('DENSECELL_OPERATOR_TOKEN=""\n', False),
        ("DENSECELL_OPERATOR_TOKEN=mine", True),
        ("export DENSECELL_OPERATOR_TOKEN = 'mine'\r\n", True),
        ("\ufeffDENSECELL_OPERATOR_TOKEN=mine\n", True),
    ],
)
def test_making_secrets_keeps_what_the_user_wrote(tmp_path, text, kept):
    file = tmp_path / ".env"
    file.write_bytes(text.encode())
    made = {name for name, value in make_secrets(file).items() if re.fullmatch("[0-9a-f]{48}", value)}
    assert made == ({"DENSECELL_REDIS_PASSWORD"} if kept else set(SECRETS))
    assert file.read_bytes().startswith(text.encode())
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


def test_a_utf16_file_is_refused_and_left_as_it_is(tmp_path):
    file, text = tmp_path / ".env", "DENSECELL_OPERATOR_TOKEN=mine\r\n"
    file.write_bytes(text.encode("utf-16"))
    result = subprocess.run(["sh", ROOT / "deploy/make-secrets.sh", file], capture_output=True, text=True)
    assert (result.returncode, file.read_bytes()) == (2, text.encode("utf-16"))
    assert "save it as UTF-8" in result.stderr
