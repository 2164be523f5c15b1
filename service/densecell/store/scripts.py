"""The Lua scripts. Each file in lua/ is one, and header lines say how it is put together and called.

`-- uses:` names the files of lua/lib/ that go before it. `-- kind:` is one of

    write    (the default) an operator's change: runs once however often it is sent, and waits for a replica
    planner  runs once however often it is sent
    cell     sent in batches; may run twice
    read     may run twice
    bare     like a read, but without lib/common.lua

A script's last argument is the time that its caller expects, which lib/common.lua takes off.
"""

import hashlib
import re
from dataclasses import dataclass
from importlib import resources

from densecell.store.connecting.clock import TOLERANCE_MS
from densecell.store.keys import lua_keys
from densecell_client.messages.fields import MAX_CELLS, MAX_NETWORK_VALUES

RESULT_PREFIX = "densecell:result:"  # + call id: what the call returned, in case its reply is lost
_RESULT_TTL_S = 60

_USES = re.compile(r"^-- uses: (.+)$", re.MULTILINE)
_KIND = re.compile(r"^-- kind: (\w+)", re.MULTILINE)
_KINDS = ("write", "planner", "cell", "read", "bare")
_RUN_ONCE = ("write", "planner")

# A repeat writes too, since WAIT covers only what its own connection wrote.
_ANSWER_A_REPEAT = f"""local earlier_result = redis.call('GET', KEYS[1])
if earlier_result then
  redis.call('EXPIRE', KEYS[1], {_RESULT_TTL_S})
  return cmsgpack.unpack(earlier_result)[1]
end
"""
_KEEP_THE_RESULT = f"redis.call('SET', KEYS[1], cmsgpack.pack({{result}}), 'EX', {_RESULT_TTL_S})\n"


@dataclass(frozen=True, slots=True)
class Script:
    source: str
    sha: str
    kind: str
    runs_once: bool  # then its one key is where its result is kept

    @classmethod
    def of(cls, source: str) -> "Script":
        kind = _kind(source)
        return cls(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest(), kind, kind in _RUN_ONCE)


def _kind(source: str) -> str:
    kind = found[1] if (found := _KIND.search(source)) else "write"
    if kind not in _KINDS:
        raise ValueError(f"a script has the unknown kind '{kind}'")
    return kind


def _library(name: str) -> str:
    return (resources.files(__package__) / "lua" / "lib" / f"{name}.lua").read_text()


def _assembled(body: str) -> str:
    head = f"{lua_keys()}local MAX_CELLS, MAX_NETWORK_VALUES = {MAX_CELLS}, {MAX_NETWORK_VALUES}\n"
    head += f"local CLOCK_TOLERANCE_MS = {TOLERANCE_MS}\n"
    names = [] if (kind := _kind(body)) == "bare" else ["clock", "common"]
    names += [name for line in _USES.findall(body) for name in line.split(", ")]
    source = head + "".join(map(_library, names)) + body
    if kind not in _RUN_ONCE:
        return source
    return f"{_ANSWER_A_REPEAT}local result = (function()\n{source}\nend)()\n{_KEEP_THE_RESULT}return result\n"


def script_sources() -> dict[str, str]:
    files = [file for file in (resources.files(__package__) / "lua").iterdir() if file.name.endswith(".lua")]
    return {file.name.removesuffix(".lua"): _assembled(file.read_text()) for file in files}
