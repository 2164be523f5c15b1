"""Whatever the manual names exists: pages, headings, commands, flags, make targets, metrics and alerts."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from densecell.cli.commands import app
from densecell.control.alerts import KINDS
from tests.docs import excuses
from tests.docs.pages import PAGES, ROOT, read_page

FLAG = r"(?<![\w-])--[a-z][\w-]*"


def source(*patterns):
    return "".join(path.read_text() for pattern in patterns for path in ROOT.glob(pattern))


@pytest.fixture(scope="module")
def agent_flags():
    usage = subprocess.check_output([Path(sys.executable).with_name("densecell-agent"), "--help"], text=True)
    return set(re.findall(FLAG, usage))


def unknown_to_densecell(arguments):
    command, words = typer.main.get_command(app), arguments.split()
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        if (command := command.commands.get(word := words.pop(0))) is None:
            return {word}
    return set(re.findall(FLAG, arguments)) - {"--help", *(flag for option in command.params for flag in option.opts)}


def unknown_names(line, agent_flags):
    """In a command line, or in a pipeline of them."""
    unknown, rest = set(), r"([^|#>;)]*)"
    for arguments in re.findall(rf"(?:^|[|(]\s*|=\S+ )densecell {rest}", line):
        unknown |= unknown_to_densecell(arguments)
    for arguments in re.findall(rf"(?:^|=\S+ )densecell-agent {rest}", line):
        unknown |= set(re.findall(FLAG, arguments)) - agent_flags
    for target, arguments in re.findall(rf"(?:^|=\S+ )make ([\w-]+){rest}", line):
        rules = re.findall(r"^([\w -]+):(?!=)", source("Makefile", "deploy/*.mk", "examples/*/*.mk"), re.MULTILINE)
        unknown |= {target} - set(" ".join(rules).split())
        if target.startswith("ns3"):
            text = source("examples/ns3/*.py", "benchmarks/ns3.py")
            unknown |= {flag for flag in re.findall(FLAG, arguments) if f'"{flag}"' not in text}
    for module, script, arguments in re.findall(rf"python (?:-m (benchmarks\.[a-z]\w*)|(examples/\S+)){rest}", line):
        text = source(script or f"{module.replace('.', '/')}.py")
        parts = re.match(r"[ a-z]*", arguments)[0].split() if module else []
        unknown |= {part for part in parts if not re.search(rf'def {part}\(|"{part}"', text)}
        unknown |= {flag for flag in re.findall(FLAG, arguments) if f'"{flag}"' not in text}
        unknown |= set() if text else {module or script}
    return unknown


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_flags_exist(page, agent_flags):
    blocks = [block for block in read_page(page).blocks if block.language == "sh"]
    lines = [*read_page(page).code_spans, *(command.strip() for block in blocks for command in block.commands())]
    assert {line: unknown for line in lines if (unknown := unknown_names(line, agent_flags))} == {}


@pytest.mark.parametrize(
    ("line", "wrong"),
    [
        ("densecell scenario --cells 4 | densecell solve - --slover joint", "--slover"),
        ("viewer=$(densecell token make wall)", "make"),
        ("TOKEN=$token densecell-agent --cell a --radios b", "--radios"),
        ("make dome", "dome"),
        ('make ns3 ARGS="--cels 5"', "--cels"),
        ("python -m benchmarks.solver", "benchmarks.solver"),
        ("python -m benchmarks.solvers sped", "sped"),
        ("/tmp/bin/python examples/trace_city.py a.npz --town x", "--town"),
    ],
)
def test_a_wrong_name_is_noticed(line, wrong, agent_flags):
    assert unknown_names(line, agent_flags) == {wrong}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_resolve(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = ((ROOT / page).parent / path).resolve() if path else ROOT.resolve() / page
        return target.exists() and (not anchor or anchor in read_page(target).anchors)

    assert [link for link in read_page(page).links if not re.match("https?:", link) and not resolves(link)] == []


@pytest.mark.parametrize("page", PAGES)
def test_every_block_says_its_language_and_parses(page):
    for block in read_page(page).blocks:
        assert block.language in {"sh", "python", "json", "yaml", "toml", "ini", "text"}, block
        if parse := {"python": ast.parse, "json": json.loads}.get(block.language):
            parse(block.text)


def test_the_readme_links_to_every_page():
    assert set(PAGES) - {link.partition("#")[0] for link in read_page("README.md").links} == {"README.md"}


def test_every_metric_and_alert_is_explained(server):
    scraped = re.findall(r"# TYPE densecell_(?!process_)(\w+)", server.http.get("/metrics").text)
    metrics = {name for name in scraped if not name.endswith("_created")}
    assert metrics
    assert metrics - set(read_page("docs/operations.md").code_spans) == set()
    assert set(KINDS) - set(read_page("docs/safety.md").code_spans) == set()


def test_no_excuse_has_outlived_its_block():
    blocks = [block for page in PAGES for block in read_page(page).blocks]
    commands = [command for block in blocks for command in block.commands()]
    assert [one for one in excuses.SECTIONS if not any(block.section.startswith(one) for block in blocks)] == []
    assert [one for one in excuses.COMMANDS if not any(re.match(one, command) for command in commands)] == []
