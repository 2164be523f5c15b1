"""Tokens: named ones, cells' and the macro's. The store holds only their digests."""

import json
from collections.abc import Mapping

from densecell.store.askers import OWNER_NAME, Asker
from densecell.store.client import Store
from densecell.store.edits import no_network
from densecell.store.errors import ConflictError
from densecell.store.event_log import event_json
from densecell.store.keys import Part, Shared, network_key
from densecell_client.messages.operations import NamedToken, TokenHolders, TokenRequest
from densecell_client.messages.replies import Page

MAX_NAMED_TOKENS = 1000


async def put_named(store: Store, wanted: TokenRequest, digest: str, asker: Asker) -> None:
    if wanted.name.lower() == OWNER_NAME:
        raise ConflictError(f"'{OWNER_NAME}' is the name of the server's own token; choose another", "name")
    event = event_json(asker, None, "token_created", f"made the {wanted.role} token {wanted.name}")
    about = json.dumps({"name": wanted.name, "role": wanted.role, "created_by": asker.name})
    await store.run("put_named_token", "", asker.digest, event, wanted.name, digest, about, MAX_NAMED_TOKENS)


async def revoke_named(store: Store, name: str, asker: Asker) -> None:
    if name == OWNER_NAME:
        raise ConflictError("the server's own token cannot be revoked; restart the server with another one", "name")
    event = event_json(asker, None, "token_revoked", f"revoked the token {name}")
    await store.run("revoke_named_token", "", asker.digest, event, name)


async def find_named(store: Store, digest: str) -> Asker | None:
    if (text := await store.redis.hget(Shared.NAMED_TOKENS, digest)) is None:
        return None
    token = NamedToken.model_validate_json(text)
    return Asker(token.name, token.role, digest)


async def list_named(store: Store, cursor: str | None, limit: int) -> Page[NamedToken]:
    tokens = map(NamedToken.model_validate_json, (await store.redis.hgetall(Shared.NAMED_TOKENS)).values())
    rest = sorted((token for token in tokens if token.name > (cursor or "")), key=lambda token: token.name)
    return Page(items=rest[:limit], next_cursor=rest[limit - 1].name if len(rest) > limit else None)


async def holders(store: Store, network: str) -> TokenHolders:
    pipeline = store.reads()
    pipeline.hget(network_key(network, Part.STATE), "settings")
    pipeline.zrange(network_key(network, Part.CELLS), 0, -1)
    pipeline.hgetall(network_key(network, Part.TOKENS))
    pipeline.hget(network_key(network, Part.MACRO), "token")
    settings, cells, digests, macro = await pipeline.execute()
    if settings is None:
        raise no_network(network)
    return TokenHolders(
        cells=[cell.decode() for cell in cells if cell in digests],
        cells_without=[cell.decode() for cell in cells if cell not in digests],
        macro=bool(macro),
    )


async def put_for_cells(
    store: Store, network: str, digests: Mapping[str, str], asker: Asker, replace: bool = True
) -> None:
    """All or nothing."""
    cells = list(digests)
    detail = f"made a token for cell {cells[0]}" if len(cells) == 1 else f"made tokens for {len(cells)} cells"
    event = event_json(asker, network, "token_created", detail, cells)
    await store.run("put_token", network, asker.digest, event, json.dumps(digests), int(replace))


async def revoke_for_cell(store: Store, network: str, cell: str, asker: Asker) -> None:
    event = event_json(asker, network, "token_revoked", f"revoked the token of cell {cell}", [cell])
    await store.run("put_token", network, asker.digest, event, json.dumps({cell: ""}), 1)


async def put_for_macro(store: Store, network: str, digest: str, asker: Asker) -> None:
    """'' revokes it."""
    action, verb = ("token_created", "made") if digest else ("token_revoked", "revoked")
    event = event_json(asker, network, action, f"{verb} the macro's token")
    await store.run("put_macro_token", network, digest, asker.digest, event)
