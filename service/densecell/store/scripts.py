"""The Lua scripts. Each file in lua/ is one, and its `-- uses:` line names the files of lua/lib/ that go before it."""

import re
from importlib import resources

from densecell.store.keys import lua_keys
from densecell_client.messages.fields import MAX_CELLS, MAX_NETWORK_VALUES

_USES = re.compile(r"^-- uses: (.+)$", re.MULTILINE)


def script_sources() -> dict[str, str]:
    folder = resources.files(__package__) / "lua"
    head = f"{lua_keys()}local MAX_CELLS, MAX_NETWORK_VALUES = {MAX_CELLS}, {MAX_NETWORK_VALUES}\n"
    sources = {}
    for file in folder.iterdir():
        if file.name.endswith(".lua"):
            body = file.read_text()
            libraries = ["common", *(name for line in _USES.findall(body) for name in line.split(", "))]
            before = "".join((folder / "lib" / f"{name}.lua").read_text() for name in libraries)
            sources[file.name.removesuffix(".lua")] = head + before + body
    return sources
