"""Runs luacheck on the store's scripts as they are put together, which is how the server gets them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from densecell.store.scripts import script_sources

FOLDER = Path("build/lua")
OPTIONS = [
    *("--std", "lua51", "--no-max-line-length", "--codes", "--formatter", "plain", "--no-config"),
    *("--read-globals", "redis", "cjson", "cmsgpack", "struct", "KEYS", "ARGV"),
]
_UNUSED = re.compile(r"\(W[23][13]1\) (.*)")


def findings() -> list[str]:
    """A script takes its libraries whole, so a name counts as unused only if that is so in all that have it."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    lines = {f"{FOLDER / name}.lua": source.splitlines() for name, source in script_sources().items()}
    for path, source in lines.items():
        Path(path).write_text("\n".join(source) + "\n")
    ran = subprocess.run(["luacheck", *lines, *OPTIONS], capture_output=True, text=True, check=False)
    if ran.returncode > 1:
        return [ran.stdout + ran.stderr]
    found: dict[tuple[str, str], dict[str, str]] = {}
    for finding in ran.stdout.splitlines():
        path, number, _, message = finding.split(":", 3)
        found.setdefault((lines[path][int(number) - 1], re.sub(r"line \d+", "", message)), {})[path] = finding
    return [
        next(iter(places.values()))
        for (line, message), places in found.items()
        if not _UNUSED.search(message) or len(places) == sum(line in source for source in lines.values())
    ]


def main() -> int:
    if not shutil.which("luacheck"):
        print("The Lua is not linted, since luacheck is missing. Debian has it as lua-check.", file=sys.stderr)
        return int("CI" in os.environ)
    found = findings()
    print("\n".join(found) or "The Lua has no findings.")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
