"""Lowering a downlink without losing its shape. Arrays are [subchannel], in mW, and 0 is off."""

import numpy as np

from densecell_client.scheduling.assignment import Bools, Floats


def _longest_run(on: Bools) -> Bools:
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)
    run = np.zeros_like(on)
    if len(edges):
        run[slice(*edges[np.diff(edges).argmax()])] = True
    return run


def lowered(shape: str, granted_mw: Floats, most_mw: Floats, least_mw: float) -> Floats:
    """The granted downlink, brought under `most_mw`. A shape that this release does not know is kept as a carrier."""
    most_mw = np.minimum(granted_mw, most_mw)
    on = (most_mw > 0) & (most_mw >= least_mw)
    if shape == "free":
        return most_mw * on
    if shape == "block":
        on = _longest_run(on)
    elif shape != "masked" and (on != (granted_mw > 0)).any():
        on[:] = False
    return np.where(on, most_mw.min(where=on, initial=np.inf), 0.0)


def kept_on(shape: str, offered: Bools, wanted: Bools) -> Bools:
    """The fewest of the `offered` subchannels that have the shape, and hold all that are `wanted`."""
    if shape in ("free", "masked") or not wanted.any():
        return wanted
    if shape == "block":
        return offered & np.logical_or.accumulate(wanted) & np.logical_or.accumulate(wanted[::-1])[::-1]
    return offered
