"""What users get from some powers, beside what they would get from equal shares of the limit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from densecell_client.messages import Network
from densecell_emulator.equal_shares import equal_shares_mw, macro_limit_mw
from densecell_emulator.outcomes import Outcome, of_speeds, typical_bps, with_macro
from densecell_emulator.propagation import Floats, Indices
from densecell_emulator.traffic.crowd import DOWN, UP, Crowd, Flags
from densecell_emulator.traffic.queues import Channel, Queues, Scene

JUDGED_S = 10.0
_STEP_S, _STEPS_AT_ONCE = 0.005, 50
_MOST_WORK = 1_500_000  # links; where a large network is overloaded, less time is judged


def steady_scene(crowd: Crowd, power_mw: Floats, present: Flags, serving: Indices | None = None) -> Scene:
    """Once users have chosen their cells, and each uplink is cut, as an agent cuts it, for its loudest user."""
    serving = crowd.attach(power_mw[DOWN], present, serving)
    station_gain = crowd.world.macro_gain()
    safe_gain = np.maximum(crowd.loudest_gain(serving), station_gain)
    guarded_mw = np.stack((power_mw[UP] * station_gain / safe_gain, power_mw[DOWN]))
    return Scene(guarded_mw, safe_gain, serving, crowd.demand_bps(present))


def at_macro_mw(power_mw: Floats, station_gain: Floats, loudest_gain: Floats, safe_gain: Floats) -> Floats:
    """What the macro hears of a cell, or of each, while its station and its loudest user both send."""
    heard_mw: Floats = power_mw[DOWN] * station_gain + power_mw[UP] * np.minimum(loudest_gain, safe_gain)
    return heard_mw


def _outcome(queues: Queues) -> Outcome:
    if not (asked := queues.asked_bits > 0).any():
        return Outcome(delivered_bps=0.0)
    up_bps, down_bps = (queues.got_bits[way, asked[way]] / queues.waited_s[way, asked[way]] for way in (UP, DOWN))
    return replace(
        of_speeds(queues.got_bits.sum() / queues.time_s, down_bps, down_bps),
        typical_upload_bps=typical_bps(up_bps),
        carried_share=float(queues.got_bits.sum() / queues.asked_bits.sum()),
    )


def judge(
    crowd: Crowd, scenes: Sequence[Scene], link_model: str, seed: int, seconds: float = JUDGED_S
) -> list[Outcome]:
    """Holds each scene still for the same time, from empty queues. Scenes of the same demand get the same files."""
    runs = [(Queues(len(crowd.nodes), seed), Channel(crowd, scene, link_model), scene) for scene in scenes]
    for _ in range(round(seconds / (_STEPS_AT_ONCE * _STEP_S))):
        for queues, channel, scene in runs:
            queues.run(channel, scene.demand_bps, _STEPS_AT_ONCE, _STEP_S)
        if sum(channel.work for _, channel, _ in runs) > _MOST_WORK:
            break
    return [_outcome(queues) for queues, _, _ in runs]


def beside_equal_shares(crowd: Crowd, scene: Scene, settings: Network, seed: int) -> tuple[Outcome, Outcome]:
    """The scene's outcome, and that of the same users and files with no controller."""
    alone = steady_scene(crowd, equal_shares_mw(crowd.world, settings), scene.demand_bps[DOWN] > 0)
    scenes = scene, replace(alone, demand_bps=scene.demand_bps)
    outcomes = []
    for one, outcome in zip(scenes, judge(crowd, scenes, settings.link_model, seed), strict=True):
        heard_mw = at_macro_mw(one.power_mw, crowd.world.macro_gain(), crowd.loudest_gain(one.serving), one.safe_gain)
        outcomes.append(with_macro(outcome, heard_mw.sum(axis=0), macro_limit_mw(settings)))
    return outcomes[0], outcomes[1]
