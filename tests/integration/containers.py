"""The compose stack as a user runs it, with `make` in a folder of its own, and agents in their own containers."""

import json
import secrets
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import yaml

from tests.integration.compose_file import ROOT
from tests.integration.engine import AGENT_IMAGE, BASE_IMAGES, CONTROLLER_IMAGE, build_images, composes, docker
from tests.integration.stacks import OwnStack
from tests.support.processes import clean_environment

PUBLIC_NAME = "controller.test"
_FILES = ("Makefile", "docker-compose.yml", "docker-compose.failover.yml")


def inspect(container):
    return json.loads(docker("inspect", container))[0]


def addresses(containers):
    networks = (network for each in containers for network in inspect(each)["NetworkSettings"]["Networks"].values())
    return [network["IPAddress"] for network in networks]


def _route(action, container, targets):
    lines = "; ".join(f"ip route {action} blackhole {target}/32" for target in targets)
    beside = ["--network", f"container:{container}", "--cap-add", "NET_ADMIN", "--entrypoint", "sh"]
    docker("run", "--rm", *beside, BASE_IMAGES["DENSECELL_REDIS_IMAGE"], "-ec", lines)


class Cut:
    """Drops all packets between two groups of containers. Connections within a group stay as they are."""

    def __init__(self, some, others):
        ours, theirs = addresses(some), addresses(others)
        self._routes = dict.fromkeys(some, theirs) | dict.fromkeys(others, ours)

    def _change(self, action):
        with ThreadPoolExecutor(len(self._routes)) as pool:
            list(pool.map(lambda pair: _route(action, *pair), self._routes.items()))

    def __enter__(self):
        self._change("add")

    def __exit__(self, *_):
        self._change("del")


class AgentContainer:
    def __init__(self, container):
        self.id = container

    def output(self):
        done = subprocess.run(["docker", "logs", self.id], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return done.stdout

    def stop(self):
        docker("stop", self.id)
        return inspect(self.id)["State"]["ExitCode"]


class ComposeStack(OwnStack):
    def __init__(self, folder, compose=None, failover=False, **variables):
        super().__init__(folder)
        self.compose, self.failover = compose or composes()[0], failover
        self.project, self.agents = f"densecell-test-{secrets.token_hex(4)}", []
        files = ["docker-compose.yml", *["docker-compose.failover.yml"] * failover, "test.yml"]
        self.variables |= BASE_IMAGES | {"DENSECELL_IMAGE": CONTROLLER_IMAGE} | variables
        self.variables |= {"COMPOSE_PROJECT_NAME": self.project, "COMPOSE_FILE": ":".join(files)}
        self.folder.mkdir(parents=True)
        self.install(ROOT)
        self._write_test_overlay()

    def install(self, checkout):
        shutil.copytree(checkout / "deploy", self.folder / "deploy", dirs_exist_ok=True)
        for name in _FILES:
            if (checkout / name).exists():
                shutil.copy(checkout / name, self.folder)

    def _write_test_overlay(self):
        """The agents' network outlasts `make down`. No look-up of a stopped container's name leaves the machine."""
        services = {name: {} if self.failover and name != "fleet" else {"dns": ["127.0.0.1"]} for name in self.services}
        front = {"default": {}, "cells": {"aliases": [PUBLIC_NAME]}}
        if self.failover:
            services |= {
                "proxy": {"networks": front},
                "api-1": {"networks": ["cells"]},
                "api": {"dns": ["127.0.0.1"]},
            }
        else:
            services["api"]["networks"] = front
        networks = {"cells": {"external": True, "name": f"{self.project}-cells"}}
        (self.folder / "test.yml").write_text(yaml.safe_dump({"services": services, "networks": networks}))

    def _run(self, *command):
        (self.folder / ".env").write_text("".join(f"{name}={value}\n" for name, value in self.variables.items()))
        # Neither an outer make's variables nor the user's own Compose settings may reach this stack.
        inherited = clean_environment().items()
        environment = {name: value for name, value in inherited if not name.startswith(("COMPOSE", "MAKE", "FILE"))}
        return subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True, timeout=1500)

    def make(self, *arguments, check=True):
        done = self._run("make", f"COMPOSE={self.compose}", *arguments)
        assert not (check and done.returncode), done.stdout[-2000:] + done.stderr[-6000:]
        return done

    def _owned(self, kind, *options):
        label = f"label=com.docker.compose.project={self.project}"
        return docker(kind, "ls", "--quiet", "--filter", label, *options).split()

    def containers(self, *services):
        labels = (f"label=com.docker.compose.service={service}" for service in services)
        return [each for label in labels for each in self._owned("container", "--all", "--filter", label)]

    def in_store_volume(self, script):
        mount = ["--volume", f"{self.project}_store:/data", "--workdir", "/data", "--user", "redis"]
        image = BASE_IMAGES["DENSECELL_REDIS_IMAGE"]
        return docker("run", "--rm", "--network", "none", *mount, "--entrypoint", "sh", image, "-ec", script)

    def start_agent(self, arguments, token, air, host=PUBLIC_NAME, python_path="/radio"):
        """`air` is a folder that the agent finds under the same path."""
        air.chmod(0o777)
        shutil.copy(Path(__file__).with_name("file_radio.py"), air)
        (air / "file_radio.py").chmod(0o644)
        options = ["--network", f"{self.project}-cells", "--dns", "127.0.0.1", "--read-only", "--cap-drop", "ALL"]
        options += ["--volume", f"{air}:{air}", "--volume", f"{air}:/radio:ro", "--env", f"PYTHONPATH={python_path}"]
        url = f"{self.url.partition(':')[0]}://{host}:8000"
        container = docker(
            "create", *options, "--env", f"DENSECELL_CELL_TOKEN={token}", AGENT_IMAGE, "--url", url, *arguments
        )
        self.agents.append(AgentContainer(container))
        docker("start", container)
        return self.agents[-1]

    def up(self):
        announced = self.make("up").stdout.splitlines()[-1]
        assert f"{self.url}/" in announced

    def down(self):
        self.make("down")
        assert self._owned("container", "--all") == self._owned("network") == []

    def __enter__(self):
        build_images()
        docker("network", "create", "--internal", f"{self.project}-cells")
        return super().__enter__()

    def __exit__(self, failure=True, *_):
        containers = [*self._owned("container", "--all"), *(agent.id for agent in self.agents)]
        for container in containers if failure else ():
            print("---", inspect(container)["Name"], *AgentContainer(container).output().splitlines()[-25:], sep="\n")
        if containers:
            docker("rm", "--force", "--volumes", *containers)
        docker("network", "rm", f"{self.project}-cells", *self._owned("network"))
        if volumes := self._owned("volume"):
            docker("volume", "rm", *volumes)
        if images := docker("images", "--format", "{{.Repository}}", f"{self.project}*").split():
            docker("rmi", "--no-prune", *images)
