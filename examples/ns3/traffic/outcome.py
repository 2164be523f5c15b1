"""How long the users waited for their files, as the stack counts it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from examples.ns3.outcome import PROBE_NOTE, markdown, over_limit_db
from examples.ns3.traffic.simulator import Counters, TrafficSimulator
from examples.ns3.world import Floats

_SLOWEST_BPS = 1e4  # a user that got nothing counts as this, or it would make the geometric mean 0
_COLUMNS = ("method", "typical", "against equal shares", "slowest tenth", "carried", "busy", "handovers", "probe, dB")


@dataclass(frozen=True, eq=False)
class Downloads:
    """One method, in one world or several."""

    speed_bps: Floats  # [user that asked for a file]: the bits that it got over the time that it waited
    asked_bits: float
    carried_bits: float  # of those
    busy_share: Floats  # [cell]
    handovers: int
    over_limit_db: float  # at the probe, at the worst instant of the whole run

    @property
    def typical_bps(self) -> float:
        return float(np.exp(np.log(np.maximum(self.speed_bps, _SLOWEST_BPS)).mean()))

    @property
    def tenth_bps(self) -> float:
        return float(np.percentile(self.speed_bps, 10))

    @property
    def carried_share(self) -> float:
        return self.carried_bits / self.asked_bits


def downloads_since(start: Counters, stack: TrafficSimulator, limit_dbm: float) -> Downloads:
    now = stack.counters
    asked_bits = now.asked_bits - start.asked_bits
    asked = asked_bits > 0
    return Downloads(
        speed_bps=(now.received_bits - start.received_bits)[asked] / (now.waited_s - start.waited_s)[asked],
        asked_bits=float(asked_bits.sum()),
        carried_bits=float(np.maximum(now.received_bits - start.asked_bits, 0).sum()),  # earlier files come first
        busy_share=(now.busy_ms - start.busy_ms) / (now.now_ms - start.now_ms),
        handovers=now.handovers - start.handovers,
        over_limit_db=over_limit_db(stack, limit_dbm),
    )


def pooled(worlds: Sequence[Downloads]) -> Downloads:
    return Downloads(
        speed_bps=np.concatenate([world.speed_bps for world in worlds]),
        asked_bits=sum(world.asked_bits for world in worlds),
        carried_bits=sum(world.carried_bits for world in worlds),
        busy_share=np.concatenate([world.busy_share for world in worlds]),
        handovers=sum(world.handovers for world in worlds),
        over_limit_db=max(world.over_limit_db for world in worlds),
    )


def table(methods: Mapping[str, Downloads], equal_shares: Downloads) -> str:
    rows = [
        (
            name,
            f"{each.typical_bps / 1e6:.2f}",
            f"{each.typical_bps / equal_shares.typical_bps - 1:+.1%}",
            f"{each.tenth_bps / 1e6:.2f}",
            f"{each.carried_share:.1%}",
            f"{each.busy_share.mean():.0%}",
            str(each.handovers),
            f"{each.over_limit_db:+.3f}",
        )
        for name, each in methods.items()
    ]
    return f"{markdown(_COLUMNS, rows)}\nSpeeds are in Mbit/s. {PROBE_NOTE}"
