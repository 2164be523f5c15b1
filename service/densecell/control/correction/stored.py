"""The loop's state as bytes: a line of JSON, and then the window's numbers."""

import json
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from densecell.control.correction.hearing import Level, Window
from densecell.control.correction.hold import Hold
from densecell.control.correction.loop import State
from densecell.control.correction.subchannel import Subchannel

_LAYOUT = b"1 "  # raise it when a field goes, or changes its meaning
_UNCORRECTED = Subchannel()


def _differences(subchannel: Subchannel) -> dict[str, Any]:
    values = ((field.name, getattr(subchannel, field.name)) for field in fields(Subchannel))
    return {name: value for name, value in values if value != getattr(_UNCORRECTED, name)}


def _subchannel(given: dict[str, Any]) -> Subchannel:
    kinds = {"hold": Hold, "before": Level, "calm": Level}
    return Subchannel(**given | {name: kind(*given[name]) for name, kind in kinds.items() if name in given})


def pack_state(state: State) -> bytes:
    window = state.window
    head = vars(state) | {"subchannels": list(map(_differences, state.subchannels)), "window": window.at_s.tolist()}
    text = json.dumps(head, default=astuple, separators=(",", ":"))
    return b"%b%b\n%b" % (_LAYOUT, text.encode(), np.array([window.heard_dbm, window.granted_dbm], "<f4").tobytes())


def unpack_state(packed: bytes, subchannels: int) -> State:
    """Without a state that this release wrote, the loop starts anew from the correction in force."""
    if not packed.startswith(_LAYOUT):
        return State.first(subchannels)
    text, _, numbers = packed.removeprefix(_LAYOUT).partition(b"\n")
    head = json.loads(text)
    heard_dbm, granted_dbm = np.frombuffer(numbers, "<f4").astype(float).reshape(2, -1, subchannels)
    head["subchannels"] = list(map(_subchannel, head["subchannels"]))
    head["window"], head["shared"] = Window(np.array(head["window"]), heard_dbm, granted_dbm), Hold(*head["shared"])
    return State(**head)
