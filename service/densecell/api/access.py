"""Who may call what, and how often. Decided from the path and the token alone, before any body is read."""

import hashlib
import hmac
import re
import secrets
import time
from dataclasses import dataclass

from cachetools import LRUCache

from densecell.api.context import Services
from densecell.store import cells
from densecell.store.errors import BusyError, NotFoundError, TokenError
from densecell_client.messages.fields import ID_PATTERN

_ID = ID_PATTERN.strip("^$")
_CELL_ROUTE = re.compile(rf"/v1/networks/({_ID})/cells/({_ID})/(reports|heartbeat)")
_BURST_S = 5.0
_TRACKED_CELLS = 100_000


def new_token() -> str:
    return "dc_" + secrets.token_urlsafe(32)  # the prefix keeps it from looking like a command-line flag


def digest_of(token: bytes) -> str:
    """A fast hash is enough: a cell's token is random, and too long to guess."""
    return hashlib.sha256(token).hexdigest()


@dataclass(frozen=True, slots=True)
class CellPass:
    """Leave to call one cell's routes."""

    network: str
    cell: str
    action: str  # the route's last part
    digest: str  # '' for the operator
    subchannels: int


class Access:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._paid_until_s: LRUCache[tuple[str, str], float] = LRUCache(_TRACKED_CELLS)

    async def admit(self, path: str, authorization: bytes) -> CellPass | None:
        """Raise unless the token opens the path. All that is not one of a cell's two routes is the operator's."""
        scheme, _, token = authorization.partition(b" ")
        if scheme.lower() != b"bearer" or not token.strip():
            raise TokenError("send a token, in the header 'Authorization: Bearer TOKEN'")
        digest = digest_of(token.strip())
        is_operator = hmac.compare_digest(digest, self._services.operator_digest)
        if (route := _CELL_ROUTE.fullmatch(path)) is None:
            if not is_operator:
                raise TokenError("this route needs the operator's token")
            return None

        network, cell, action = route.groups()
        try:
            known = await cells.admission(self._services.store, network, cell)
        except NotFoundError:
            if is_operator:
                raise
            known = cells.Admission("", 0)  # only the operator may learn what exists
        if not (is_operator or hmac.compare_digest(digest, known.digest)):
            raise TokenError("the token is not this cell's")
        self._count(network, cell)  # after the token, so that a stranger cannot use up a cell's allowance
        return CellPass(network, cell, action, "" if is_operator else digest, known.subchannels)

    def _count(self, network: str, cell: str) -> None:
        """A token bucket, kept as the time at which the requests so far are paid off."""
        rate_per_s, now_s = self._services.cell_requests_per_s, time.monotonic()
        paid_until_s = max(self._paid_until_s.get((network, cell), now_s), now_s)
        if paid_until_s - now_s >= _BURST_S:
            raise BusyError(f"a cell may make {rate_per_s:g} requests a second")
        self._paid_until_s[network, cell] = paid_until_s + 1 / rate_per_s
