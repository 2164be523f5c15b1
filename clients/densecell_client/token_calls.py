"""The part of the client that makes, lists and revokes tokens. The controller shows each only once."""

import re
from collections.abc import AsyncIterator, Iterable

from pydantic_core import to_json

from densecell_client.errors import InvalidInputError
from densecell_client.messages.fields import ID_PATTERN
from densecell_client.messages.operations import CellTokens, Identity, NamedToken, NewToken, Role, TokenHolders
from densecell_client.messages.replies import CellToken, Page
from densecell_client.paging import pages
from densecell_client.transport import Transport, read_reply, route

_MANY_TOKENS_S = 60.0


class TokenCalls(Transport):
    async def whoami(self) -> Identity:
        return read_reply(Identity, await self._send("GET", "/v1/whoami"))

    async def create_named_token(self, name: str, role: Role) -> str:
        body = to_json({"name": name, "role": role}).decode()
        return read_reply(NewToken, await self._send("POST", "/v1/tokens", body)).token

    def named_tokens(self) -> AsyncIterator[NamedToken]:
        return pages(self._send, Page[NamedToken], "/v1/tokens")

    async def revoke_named_token(self, name: str) -> None:
        if not re.fullmatch(ID_PATTERN, name):
            raise InvalidInputError(f"{name!r} is not a name: use up to 64 letters, digits, '.', '_' or '-'", "name")
        await self._send("DELETE", f"/v1/tokens/{name}")

    async def create_token(self, network: str, cell: str) -> str:
        """A new token for the cell. The last one stops working."""
        return read_reply(CellToken, await self._send("POST", f"{route(network, cell)}/token")).token

    async def create_tokens(self, network: str, cells: Iterable[str] | None = None) -> dict[str, str]:
        """New tokens for these cells, or else for every cell that has none yet. All or nothing."""
        if isinstance(cells, str):
            raise InvalidInputError("must be a list of ids, not one id", "cells")
        body = to_json({"cells": None if cells is None else list(cells)}).decode()
        return read_reply(CellTokens, await self._send("POST", f"{route(network)}/tokens", body, _MANY_TOKENS_S)).tokens

    async def revoke_token(self, network: str, cell: str) -> None:
        await self._send("DELETE", f"{route(network, cell)}/token")

    async def token_holders(self, network: str) -> TokenHolders:
        return read_reply(TokenHolders, await self._send("GET", f"{route(network)}/tokens"))

    async def create_macro_token(self, network: str) -> str:
        """A new token for `report_macro`. The last one stops working."""
        return read_reply(CellToken, await self._send("POST", f"{route(network)}/macro/token")).token

    async def revoke_macro_token(self, network: str) -> None:
        await self._send("DELETE", f"{route(network)}/macro/token")
