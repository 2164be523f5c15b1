"""Which worker takes which due network. A claim only saves work: it is the turn's epoch that keeps plans right."""

import json
from collections.abc import Collection

from densecell.store.client import Store


async def claim_turns(
    store: Store, worker: str, room: int, in_hand: Collection[str], finished: Collection[str]
) -> tuple[list[tuple[str, str]], float]:
    """Renew the claims on the networks in hand, give up the finished ones, and claim up to `room` more.

    Returns those with their epochs, and the seconds until time alone may bring another.
    """
    lists = json.dumps(list(in_hand)), json.dumps(list(finished))
    wait_ms, *claimed = await store.run("claim_turns", "", worker, room, *lists)
    return [(network.decode(), epoch.decode()) for network, epoch in claimed], wait_ms / 1000
