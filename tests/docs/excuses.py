"""All that the manual shows and these tests do not run, with the reason. test_references.py still checks its names."""

import re

SECTIONS = {
    "docs/deploy.md#": "needs a Docker engine: tests/integration",
    "docs/operations.md#backup-and-restore": "run from the page by tests/faults/test_durability.py",
    "docs/emulator.md#tracing-your-own": "needs Sionna RT, and minutes",
    "docs/agent.md#from-python": "a fragment of a program",
    "docs/radios.md#write-a-radio": "an excerpt from examples/ns3: tests/ns3",
}
COMMANDS = {
    r"pip install |make install|\. \.venv/bin/activate": "installs: tests/packaging. The tests' own Python stands in.",
    r"make test|make lint|\.ci/run": "is this suite",
    r"make up": "needs a Docker engine: tests/integration",
    r"make ns3": "takes minutes: tests/ns3",
    r"python -m benchmarks\.": "takes minutes",
    r"densecell study ": "takes minutes: tests/studies",
    r"make demo|densecell demo|densecell emulate (?!.*--register-only)": "run by tests/emulator/test_commands.py",
}


def is_excused_section(section):
    return section.startswith(tuple(SECTIONS))


def is_excused_command(command):
    return any(re.match(pattern, command) for pattern in COMMANDS)
