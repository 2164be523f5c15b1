"""Reads docker-compose.yml as a compose implementation would, as far as that file needs."""

import graphlib
import re
import secrets
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
COMPOSE_FILE = ROOT / "docker-compose.yml"
SECRETS = ("DENSECELL_OPERATOR_TOKEN", "DENSECELL_REDIS_PASSWORD")

_REFERENCE = re.compile(r"\$(?:\$|\{(?P<name>\w+):(?P<rule>[-?])(?P<text>[^}]*)\})?")


class MissingVariableError(Exception):
    pass


def new_secrets():
    return {name: secrets.token_hex(16) for name in SECRETS}


def _interpolate(node, variables):
    def substitute(match):
        if match[0] == "$$":
            return "$"
        assert match["name"], f"only $$, ${{NAME:-default}} and ${{NAME:?message}} are understood: {node}"
        if not variables.get(match["name"]) and match["rule"] == "?":
            raise MissingVariableError(match["name"])
        return variables.get(match["name"]) or match["text"]

    if isinstance(node, dict):
        return {key: _interpolate(value, variables) for key, value in node.items()}
    if isinstance(node, list):
        return [_interpolate(value, variables) for value in node]
    return _REFERENCE.sub(substitute, node) if isinstance(node, str) else node


def read_compose(variables):
    return _interpolate(yaml.safe_load(COMPOSE_FILE.read_text()), variables)


def start_order(services):
    needs = {name: service.get("depends_on", {}) for name, service in services.items()}
    return list(graphlib.TopologicalSorter(needs).static_order())


def replicas(service):
    return int(service.get("deploy", {}).get("replicas", 1))


def stage(target):
    """The Dockerfile's instructions for one target, by keyword. Of several, the last counts."""
    for text in (ROOT / "Dockerfile").read_text().split("\nFROM "):
        if text.partition("\n")[0].endswith(f" AS {target}"):
            return dict(re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE))
    raise LookupError(target)


def command(service):
    return [*service["entrypoint"], *service["command"]]


def health_command(service):
    form, *words = service["healthcheck"]["test"]
    return {"CMD": words, "CMD-SHELL": ["sh", "-c", *words]}[form]
