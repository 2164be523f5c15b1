"""What is wrong with the store itself: for the log at start, and for operators' alerts."""

import contextlib
import logging

from redis import exceptions

from densecell.store.client import Store
from densecell.store.keys import Shared

log = logging.getLogger(__name__)

_NEARLY_FULL = 0.9
_NEEDED = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


async def store_troubles(store: Store) -> list[tuple[str, str]]:
    """Each one's kind and detail. It asks the store nothing, since the watch on the link looks twice a second."""
    found, sentinels, troubles = store.link.finding, store.link.sentinels, []
    if found is None:
        return []
    if found.loss:
        detail = f"{found.loss}; check the settings, cells and tokens, and repeat any change that is missing"
        troubles.append(("store_lost_data", detail))
    if not found.append_only:
        detail = "the store keeps no append-only file, so a restart loses acknowledged writes; set appendonly to yes"
        troubles.append(("store_not_durable", detail))
    if found.memory_share >= _NEARLY_FULL:
        detail = (
            f"the store uses {found.memory_share:.0%} of its maxmemory, and renews no lease once it is full; "
            "raise maxmemory, or delete networks or cells, and lower --history-mib"
        )
        troubles.append(("store_full", detail))
    if found.replicas < (needed := store.link.replicas_to_wait_for()):
        detail = (
            f"only {found.replicas} of the {needed} replicas that could be promoted follow the store, "
            "so no change is acknowledged; mend or stop the others"
        )
        troubles.append(("store_no_replica", detail))
    elif sentinels and not found.replicas:
        detail = "the store has no replica, so it cannot fail over without losing changes; bring one back"
        troubles.append(("store_no_replica", detail))
    if sentinels and sentinels.silent:
        detail = f"no answer from {len(sentinels.silent)} of the Sentinels; without a majority, no lease is renewed"
        troubles.append(("store_sentinel_away", detail))
    if store.deaf:
        detail = "the store refuses its events channel, so cells learn of changes late; give its user &densecell:events"
        troubles.append(("store_rights", detail))
    return troubles


async def takes_writes(store: Store) -> bool:
    """A server that is full, cannot save or misses its replicas still answers reads."""
    try:
        await store.redis.incr(Shared.PROBE)
    except exceptions.ResponseError:
        return False
    return True


async def warn_if_forgetful(store: Store) -> None:
    found = {}
    with contextlib.suppress(exceptions.RedisError):
        info = await store.redis.info()  # first, since managed servers often hide CONFIG
        found["appendonly"] = "yes" if info.get("aof_enabled", 1) else "no"
        found["maxmemory-policy"] = info.get("maxmemory_policy", "noeviction")
        found |= await store.redis.config_get(*_NEEDED)
    for name, value in _NEEDED.items():
        if found.get(name, value) != value:
            log.warning("the store can lose reservations and acknowledged writes: set %s to %s", name, value)
