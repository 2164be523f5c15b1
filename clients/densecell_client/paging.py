"""A list that comes in pages, as one sequence."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

import httpx

from densecell_client.messages.fields import Reply
from densecell_client.messages.replies import Page
from densecell_client.messages.requests import CellConfig, Network
from densecell_client.transport import read_reply

_Item = TypeVar("_Item", bound=Reply | Network | CellConfig)


async def pages(
    send: Callable[[str, str], Awaitable[httpx.Response]], page_type: type[Page[_Item]], path: str, limit: int = 1000
) -> AsyncIterator[_Item]:
    query = {"limit": str(limit)}
    while True:
        page = read_reply(page_type, await send("GET", f"{path}?{httpx.QueryParams(query)}"))
        for item in page.items:
            yield item
        if page.next_cursor is None:
            return
        query["cursor"] = page.next_cursor
