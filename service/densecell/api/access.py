"""Who may call what, and how often. Decided from the path and the token alone, before any body is read."""

import hashlib
import hmac
import re
import secrets
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from cachetools import LRUCache

from densecell.api.context import Services
from densecell.store import cells
from densecell.store.errors import BusyError, NotFoundError, TokenError
from densecell_client.messages.fields import ID_PATTERN

_ID = ID_PATTERN.strip("^$")
_CELL_ROUTE = re.compile(rf"/v1/networks/({_ID})/cells/({_ID})/(reports|heartbeat)")
_MACRO_ROUTE = re.compile(rf"/v1/networks/({_ID})/()(macro)/reports")
_BURST_S = 5.0
_TRACKED_CELLS = 100_000


def new_token() -> str:
    return "dc_" + secrets.token_urlsafe(32)  # the prefix keeps it from looking like a command-line flag


def digest_of(token: bytes) -> str:
    """A fast hash is enough: a cell's token is random, and too long to guess."""
    return hashlib.sha256(token).hexdigest()


@dataclass(frozen=True, slots=True)
class CellPass:
    """Leave to call one cell's routes, or with the cell '', the macro's."""

    network: str
    cell: str
    action: str  # the route's last part
    digest: str  # '' for the operator
    subchannels: int
    renewed: Callable[[], Awaitable["CellPass"]] | None = None  # if it rests on what the store said earlier


class Access:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._paid_until_s: LRUCache[tuple[str, str], float] = LRUCache(_TRACKED_CELLS)
        self._admitted: LRUCache[str, CellPass] = LRUCache(_TRACKED_CELLS)

    async def admit(self, path: str, authorization: bytes) -> CellPass | None:
        """Raise unless the token opens the path. All that is not one of a cell's two routes is the operator's."""
        scheme, _, token = authorization.partition(b" ")
        if scheme.lower() != b"bearer" or not token.strip():
            raise TokenError("send a token, in the header 'Authorization: Bearer TOKEN'")
        digest = digest_of(token.strip())
        is_operator = hmac.compare_digest(digest, self._services.operator_digest)
        if (admitted := self._admitted.get(path)) is None or not hmac.compare_digest(digest, admitted.digest):
            if (route := _CELL_ROUTE.fullmatch(path) or _MACRO_ROUTE.fullmatch(path)) is None:
                if not is_operator:
                    raise TokenError("this route needs the operator's token")
                return None
            admitted = await self._look_up(route, "" if is_operator else digest)
        self._count(admitted.network, admitted.cell)  # after the token, so that a stranger cannot use up an allowance
        return admitted

    async def _look_up(self, route: re.Match[str], digest: str) -> CellPass:
        """A cell's pass is remembered, which saves a trip to the store. Its scripts check the token again anyway."""
        network, cell, action = route.groups()
        self._admitted.pop(route.string, None)
        try:
            known = await cells.admission(self._services.store, network, cell)
        except NotFoundError:
            if not digest:
                raise
            known = cells.Admission("", 0)  # only the operator may learn what exists
        if digest and not hmac.compare_digest(digest, known.digest):
            raise TokenError(f"the token is not {'this cell' if cell else 'the macro'}'s")
        terms = network, cell, action, digest, known.subchannels
        if digest and cell:
            self._admitted[route.string] = CellPass(*terms, renewed=lambda: self._look_up(route, digest))
        return CellPass(*terms)

    def _count(self, network: str, cell: str) -> None:
        """A token bucket, kept as the time at which the requests so far are paid off."""
        rate_per_s, now_s = self._services.cell_requests_per_s, time.monotonic()
        paid_until_s = max(self._paid_until_s.get((network, cell), now_s), now_s)
        if paid_until_s - now_s >= _BURST_S:
            raise BusyError(f"a cell may make {rate_per_s:g} requests a second")
        self._paid_until_s[network, cell] = paid_until_s + 1 / rate_per_s
