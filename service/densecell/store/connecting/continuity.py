"""Whether the server still has everything that was written to it. The check itself is lua/continuity.lua."""

import json
import logging
import re
from dataclasses import asdict, dataclass

from densecell.store.keys import STORE_FORMAT
from densecell_client.errors import InvalidInputError

log = logging.getLogger(__name__)

_NEWER = re.compile(r"NEWER (\d+)")


def refuse_if_newer(error: Exception) -> None:
    if newer := _NEWER.match(str(error)):
        raise InvalidInputError(
            f"the store has format version {newer[1]}, newer than this release reads ({STORE_FORMAT}); "
            "upgrade densecell"
        ) from None


@dataclass
class Terms:
    """What this process knows, and the server cannot."""

    seen_counter: int = 0  # the counter never falls, unless the data has gone back in time
    sentinel: bool = False
    fence_ms: int = 0  # how long a primary may go on granting after another has taken its place
    whole_run_id: str | None = None  # the files are proven to hold everything that this earlier server wrote
    loss: str | None = None  # the files are proven not to
    reason: str = "the store was restarted or restored"

    def command(self, source: str, expected_ms: int | None = None) -> tuple[str | int, ...]:
        known = asdict(self) | {"expected_ms": expected_ms}
        terms = {name: value for name, value in known.items() if value is not None}
        return "EVAL", source, 0, "", json.dumps(terms | {"format": STORE_FORMAT})


@dataclass(frozen=True)
class Finding:
    run_id: str
    server: str  # changes with a restart or a promotion
    counter: int
    closed_ms: int  # nothing may run yet, since the old primary may still be granting
    replicas: int
    recent_replicas: int  # with those that have just left
    memory_share: float  # of `maxmemory`; 0 without one
    append_only: bool
    loss: str | None

    @classmethod
    def from_reply(cls, reply: bytes) -> "Finding":
        found = json.loads(reply)
        if reason := found.pop("doubted"):
            log.warning("%s; no power is raised until the grants that it may have forgotten have run out", reason)
        return cls(**found | {"counter": int(found["counter"]), "loss": found["loss"] or None})
