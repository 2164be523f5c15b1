"""Whether the server and its user can do all that densecell does. A script that fails half way is not rolled back."""

import json
import re
from collections.abc import Iterable
from typing import Any

from redis import exceptions

from densecell.store.connecting.url import cluster_refusal
from densecell.store.keys import Part, Shared, network_key
from densecell.store.scripts import RESULT_PREFIX
from densecell_client.errors import InvalidInputError

_CALLED = re.compile(r"(?:call\(|and |or )'([A-Z]+)'")  # also in `redis.call(on and 'SADD' or 'SREM', ...)`
_SENT_DIRECTLY = (
    "EVALSHA WAIT PING MULTI EXEC TIME INFO SUBSCRIBE PUBLISH GET SET UNLINK INCR HGET HMGET HGETALL HLEN LREM "
    "SMEMBERS ZADD ZREM ZCOUNT ZRANGE ZRANGEBYLEX ZREMRANGEBYSCORE"
)


async def refuse_a_cluster(connection: Any) -> None:
    try:
        await connection.send_command("INFO", "cluster")
        said = (await connection.read_response()).decode()
    except exceptions.ResponseError as error:  # as for a database other than 0; missing rights are named next
        said = str(error)
    if "cluster_enabled:1" in said or "cluster mode" in said:
        raise cluster_refusal()


async def check_rights(connection: Any, check_source: str, sources: Iterable[str]) -> None:
    commands = {*_SENT_DIRECTLY.split(), *(name for source in sources for name in _CALLED.findall(source))}
    keys = [*(key for key in Shared if key != Shared.EVENTS), RESULT_PREFIX, *(network_key("a", part) for part in Part)]
    try:
        await connection.send_command("EVAL", check_source, 0, "", json.dumps(sorted(commands)), json.dumps(keys))
        missing = [right.decode() for right in await connection.read_response()]
    except exceptions.NoPermissionError as error:
        missing = ["+select" if "select" in str(error).lower() else "+eval"]
    except exceptions.ResponseError as error:
        if not str(error).startswith("unknown command"):
            raise
        raise InvalidInputError("runs no scripts; if it is a Sentinel, use redis+sentinel://", "--redis-url") from None
    if missing:
        raise InvalidInputError(
            f"the store's user lacks rights to commands (+), keys (~) or channels (&): ACL SETUSER must add "
            f"{' '.join(missing)}",
            "--redis-url",
        )
