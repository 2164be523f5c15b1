"""Grants and reservations. The rule itself is in lua/heartbeat.lua, where it is atomic across replicas."""

import json
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from densecell.store.client import Store
from densecell_client.messages import Grant
from densecell_client.messages.fields import PowersDbm
from densecell_client.messages.requests import Heartbeat

NOTHING_MW = 1e-32  # under any power that is granted; less than this in a sum is what subtraction left behind

Patience = Literal["none", "change", "settled"]


def unpack_dbm(packed_mw: bytes) -> PowersDbm:
    power_mw = np.frombuffer(packed_mw, "<f8")
    dbm = np.rint(np.log10(np.maximum(power_mw, NOTHING_MW)) * 1e4) / 1e3 + 0.0  # adding zero turns -0.0 into 0.0
    return [value if on else None for value, on in zip(dbm.tolist(), (power_mw > NOTHING_MW).tolist(), strict=True)]


def pack_mw(powers_dbm: PowersDbm | list[float]) -> bytes:
    return np.asarray(np.nan_to_num(10 ** (np.array(powers_dbm, dtype=float) / 10)), "<f8").tobytes()


def _read_terms(terms: bytes) -> dict[str, Any]:
    """JSON or, in a grant that an earlier release stored, words in a fixed order."""
    if terms.startswith(b"{"):
        return dict(json.loads(terms))
    names = ("link_model", "objective", "downlink_shape", "min_subchannel_dbm")
    return dict(zip(names, terms.decode().split(), strict=False))


def read_grant(described: list[Any], held_s: float = 0.0, macro_room_db: float = 0.0) -> Grant:
    number, version, lease_s, settled, powers, interference, terms = described
    dbm, width = unpack_dbm(powers + interference), len(interference) // 8
    return Grant(
        grant=number,
        plan_version=version or None,
        lease_s=float(lease_s),
        uplink_dbm=dbm[:width],
        downlink_dbm=dbm[width : 2 * width],
        interference_dbm=dbm[2 * width :],
        settled=bool(settled),
        held_s=held_s,
        macro_room_db=macro_room_db,
        **_read_terms(terms),
    )


@dataclass(frozen=True, slots=True)
class Hold:
    """There is nothing new to give, and no lease was started."""

    wants_room: bool
    lease_s: float
    look_again_s: float  # time alone may change the answer then, as when the first lease in the network ends


async def heartbeat(
    store: Store,
    network: str,
    cell: str,
    digest: str,
    asked: Heartbeat,
    patience: Patience = "none",
    held_s: float = 0.0,
) -> Grant | Hold:
    """`held_s` is how long the request has been with us; a lease that starts now ends at least that much later."""
    up_dbm, down_dbm = asked.applied_uplink_dbm, asked.applied_downlink_dbm
    powers = pack_mw(up_dbm + down_dbm) if up_dbm and down_dbm else b""
    how = "leave" if asked.leaving else patience
    troubles = f"{asked.off_air:d}{json.dumps(asked.troubles, ensure_ascii=False)}" if asked.troubles else ""
    while True:
        kind, *parts = await store.run(
            "heartbeat", network, cell, digest, asked.applied_grant or 0, how, asked.agent or "", powers, troubles
        )
        if kind == b"grant":
            return read_grant(parts[0], held_s, float(parts[1]))
        if kind == b"hold":
            return Hold(bool(parts[0]), float(parts[1]), parts[2] / 1000)


async def audit(store: Store, network: str) -> None:
    """Finish the audit that is under way, as after an import, or run one if it is time."""
    while await store.run("audit", network):
        pass
