"""The releases whose programs and data must keep working."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Release:
    commit: str
    client_programs: tuple[str, ...]  # its own, and those of the releases before it
    offline_programs: tuple[str, ...]

    @property
    def folder(self):
        return HERE / "fixtures" / self.commit

    @property
    def client(self):
        return self.folder / "client.zip"

    def facts(self):
        return json.loads((self.folder / "facts.json").read_text())

    def surface(self):
        return set((self.folder / "surface.txt").read_text().splitlines())

    def plan_names(self):
        return sorted(file.stem.removeprefix("plan-") for file in self.folder.glob("plan-*.json"))


RELEASES = (
    Release("3892297", ("client_program.py",), ("offline_program.py",)),
    Release("f4def49", ("client_program.py", "operator_program.py"), ("offline_program.py", "research_program.py")),
)
for_each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)
