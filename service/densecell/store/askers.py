"""Who asks for a change, and on what condition."""

import hashlib
import re
from dataclasses import dataclass

from densecell.store.errors import PreconditionError

OWNER_NAME = "operator"  # of the token that the server starts with

_TAG = re.compile(r'(W/)?("[^"]*")')
_CODING = re.compile(r'-(gzip|br|zstd|deflate)"')  # Apache and Caddy add it to the tag of a reply that they compress


def etag(text: bytes) -> str:
    return f'"{hashlib.sha1(text, usedforsecurity=False).hexdigest()}"'


def _matches(header: str, current: str | None, weakly: bool) -> bool:
    if current is None:
        return False
    tags = _TAG.findall(_CODING.sub('"', header))
    return header.strip() == "*" or any(tag == current and (weakly or not weak) for weak, tag in tags)


@dataclass(frozen=True, slots=True)
class Asker:
    """The conditions are those of RFC 9110, section 13. `current` is the resource's ETag, or None if there is none."""

    name: str = OWNER_NAME
    role: str = "operator"
    digest: str = ""  # of a named token, which the script that makes the change checks again
    if_match: str | None = None
    if_none_match: str | None = None

    @property
    def is_conditional(self) -> bool:
        return self.if_match is not None or self.if_none_match is not None

    def has_seen(self, current: str | None, what: str) -> bool:
        """Whether If-None-Match names it. Raises if If-Match does not."""
        if self.if_match is not None and not _matches(self.if_match, current, weakly=False):
            cause = f"{what} has changed; GET it again for its ETag" if current else f"{what} does not exist"
            if _matches(self.if_match, current, weakly=True):
                cause = "a weak ETag never matches; send it without W/"
            raise PreconditionError(f"If-Match does not hold: {cause}")
        return self.if_none_match is not None and _matches(self.if_none_match, current, weakly=True)

    def check(self, current: str | None, what: str) -> None:
        if self.has_seen(current, what):
            raise PreconditionError(f"If-None-Match does not hold: {what} exists, and matches it")


OWNER = Asker()
