"""The macro's last report, and the state of the loop that makes a correction of it."""

import secrets
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from densecell.store.client import Store
from densecell_client.messages import Network


@dataclass(frozen=True)
class MacroReading:
    now_ms: int
    settings: Network
    plan_version: int
    reserved_mw: NDArray[np.float64]
    correction_db: NDArray[np.float64]
    version: bytes
    state: bytes  # empty at first


@dataclass(frozen=True)
class MacroOutcome:
    heard_mw: NDArray[np.float64]
    correction_db: list[float]
    state: bytes
    over_since_ms: int  # 0 unless the excess is more than noise
    noise_db: float
    is_at_bound: bool


async def read_macro(store: Store, network: str, digest: str) -> MacroReading:
    """`digest` is that of the token which the report came with, as for a cell's."""
    now_ms, settings, plan_version, reserved, correction, version, state = await store.run(
        "read_macro", network, digest
    )
    sums = np.frombuffer(reserved, "<f8"), np.frombuffer(correction, "<f8")
    return MacroReading(now_ms, Network.model_validate_json(settings), int(plan_version), *sums, version, state)


async def put_macro(store: Store, network: str, digest: str, read: MacroReading, outcome: MacroOutcome) -> bool:
    """False if another report, an import or new subchannels came since `read`. Nothing is stored then."""
    fields: dict[str, bytes | float] = {
        "heard": outcome.heard_mw.astype("<f8").tobytes(),
        "at_ms": read.now_ms,
        "over_since_ms": outcome.over_since_ms,
        "noise_db": outcome.noise_db,
        "at_bound": int(outcome.is_at_bound),
        "state": outcome.state,
    }
    old = read.version, read.correction_db.tobytes()
    new = secrets.token_hex(8), np.array(outcome.correction_db, "<f8").tobytes()
    pairs = [part for pair in fields.items() for part in pair]
    return bool(await store.run("put_macro", network, digest, *old, *new, *pairs))
