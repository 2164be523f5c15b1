"""Who may call what, and how often. Decided from the path and the token alone, before any body is read."""

import hashlib
import hmac
import re
import secrets
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from cachetools import LRUCache
from starlette.datastructures import QueryParams
from starlette.types import Scope

from densecell.api.context import Services
from densecell.store import cells, tokens
from densecell.store.askers import OWNER, Asker
from densecell.store.errors import BusyError, NotFoundError, TokenError
from densecell_client.errors import DensecellError
from densecell_client.messages.fields import ID_PATTERN

_ID = ID_PATTERN.strip("^$")
_CELL_ROUTE = re.compile(rf"/v1/networks/({_ID})/cells/({_ID})/(reports|heartbeat)")
_MACRO_ROUTE = re.compile(rf"/v1/networks/({_ID})/()(macro)/reports")
_WHAT_IF_ROUTE = re.compile(rf"/v1/networks/{_ID}/what-if")
_DRY_RUN_ROUTE = re.compile(rf"/v1/networks/{_ID}/(manifest|plans/\w+/restore)")
NAMED_PREFIX = "dcn_"  # only such a token is looked for in the store on every route
_BURST_S = 5.0
_TRACKED_CELLS = 100_000


class ForbiddenError(DensecellError):
    """The token is good, but its role does not allow the request."""


def new_token(prefix: str = "dc_") -> str:
    return prefix + secrets.token_urlsafe(32)  # the prefix keeps it from looking like a command-line flag


def digest_of(token: bytes) -> str:
    """A fast hash is enough: a token is random, and too long to guess."""
    return hashlib.sha256(token).hexdigest()


def _is_open_to_viewers(scope: Scope) -> bool:
    if scope["method"] == "GET":
        return not scope["path"].startswith("/v1/tokens")
    is_dry_run = QueryParams(scope["query_string"]).getlist("dry_run") == ["true"]
    return bool(_WHAT_IF_ROUTE.fullmatch(scope["path"]) or (is_dry_run and _DRY_RUN_ROUTE.fullmatch(scope["path"])))


@dataclass(frozen=True, slots=True)
class CellPass:
    """Leave to call one cell's routes, or with the cell '', the macro's."""

    network: str
    cell: str
    action: str  # the route's last part
    digest: str  # of the token, as `recheck_token` in the store's scripts takes it
    subchannels: int
    renewed: Callable[[], Awaitable["CellPass"]] | None = None  # if it rests on what the store said earlier


class Access:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._paid_until_s: LRUCache[tuple[str, str], float] = LRUCache(_TRACKED_CELLS)
        self._admitted: LRUCache[str, CellPass] = LRUCache(_TRACKED_CELLS)

    async def admit(self, scope: Scope, authorization: bytes) -> CellPass | None:
        """Raise unless the token opens the request. For a viewer or an operator, `scope["asker"]` says who it is."""
        scheme, _, token = authorization.partition(b" ")
        if scheme.lower() != b"bearer" or not (token := token.strip()):
            raise TokenError("send a token, in the header 'Authorization: Bearer TOKEN'")
        path, digest = scope["path"], digest_of(token)
        if (admitted := self._admitted.get(path)) is None or not hmac.compare_digest(digest, admitted.digest):
            scope["asker"] = asker = await self._identify(token, digest)
            if asker and asker.role != "operator" and not _is_open_to_viewers(scope):
                raise ForbiddenError(f"'{asker.name}' is a viewer's token, and this needs an operator's")
            if (route := _CELL_ROUTE.fullmatch(path) or _MACRO_ROUTE.fullmatch(path)) is None:
                if asker is None:
                    raise TokenError("this route needs an operator's or a viewer's token")
                return None
            if asker and scope["method"] != "POST":
                return None  # it gets 405, and must not use up the cell's allowance
            admitted = await self._look_up(route, "" if asker else digest)
            if asker and asker.digest:
                admitted = replace(admitted, digest=f"@{asker.digest}")
        self._count(admitted.network, admitted.cell)  # after the token, so that a stranger cannot use up an allowance
        return admitted

    async def _identify(self, token: bytes, digest: str) -> Asker | None:
        """A named token is never remembered, so a revocation holds at once on every replica."""
        if hmac.compare_digest(digest, self._services.operator_digest):
            return OWNER
        if not token.startswith(NAMED_PREFIX.encode()):
            return None
        if (asker := await tokens.find_named(self._services.store, digest)) is None:
            raise TokenError("the token is unknown, or has been revoked")
        return asker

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
