"""Everything that programs may rely on in whichever densecell is imported, as a set of lines."""

import dataclasses
import importlib
import inspect
import re
import subprocess
import sys

import typer.main
from pydantic import BaseModel

from densecell.cli import app

PACKAGES = ("densecell", "densecell_client", "densecell_client.messages", "densecell_emulator")


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name} takes {parameter.name} at {place}"
        yield f"python {name} takes {parameter.name}"
        if parameter.default is not parameter.empty:
            yield f"python {name} can do without {parameter.name}"


def _class(name, kind):
    yield from (f"python {name} is a {base.__name__}" for base in kind.__mro__[1:] if issubclass(base, Exception))
    if issubclass(kind, BaseModel):
        yield from (f"python {name}.{field}" for field in kind.model_fields)
        optional = (field for field, about in kind.model_fields.items() if not about.is_required())
        yield from (f"python {name} can do without {field}" for field in optional)
    elif dataclasses.is_dataclass(kind):
        yield from _parameters(name, kind)
    else:
        for member, value in inspect.getmembers(kind):
            if not member.startswith("_"):
                yield f"python {name}.{member}"
            if inspect.isfunction(value) and (member == "__init__" or not member.startswith("_")):
                yield from (line for line in _parameters(f"{name}.{member}", value) if "args" not in line)


def python_names():
    for package in map(importlib.import_module, PACKAGES):
        for short in package.__all__:
            name, value = f"{package.__name__}.{short}", getattr(package, short)
            yield f"python {name}"
            yield from _class(name, value) if inspect.isclass(value) else _parameters(name, value)


def _commands(group, prefix=""):
    for short, command in group.commands.items():
        name = prefix + short
        yield f"command {name}"
        for parameter in command.params:
            if parameter.param_type_name == "option" and not parameter.hidden:
                yield from (f"command {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)
                variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or []
                yield from (f"command {name} ${variable}" for variable in variables)
        if hasattr(command, "commands"):
            yield from _commands(command, f"{name} ")


def commands():
    yield from _commands(typer.main.get_command(app))
    agent = [sys.executable, "-c", "from densecell_client.cli import main; main(['--help'])"]
    text = subprocess.run(agent, capture_output=True, text=True, check=True).stdout
    yield from (f"command densecell-agent {flag}" for flag in re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE))


def routes(http):
    for path, operations in http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            yield f"route {method.upper()} {path}"
            parameters = (parameter["name"].lower() for parameter in operation.get("parameters", []))
            yield from (f"route {method.upper()} {path} takes {parameter}" for parameter in parameters)


def metrics(http):
    """A network must have a plan and a live grant, for every metric to be there."""
    types = re.findall(r"^# TYPE (\S+) (\S+)", http.get("/metrics").text, re.MULTILINE)
    return (f"metric {name} {kind}" for name, kind in types)


def surface(http):
    return {*python_names(), *commands(), *routes(http), *metrics(http)}
