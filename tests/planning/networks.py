"""Small networks for the planning tests: as arrays, and as documents."""

from dataclasses import replace

import numpy as np

from densecell.documents.packed.inputs import Inputs
from densecell.planning.problem import SHANNON, LinkModel, Problem, link_cells
from densecell.solving.plan import make_plan
from densecell.solving.problem import build_problem
from densecell_client.messages import Report, Snapshot
from densecell_emulator import scenario

SOLVERS = ("wadpa", "dual", "joint")
SUBCHANNEL_HZ = 1e6
# For the uplink and the downlink: efficiency, least SINR in dB, highest SINR in dB.
CURVES = {
    "shannon": ((1, -np.inf, np.inf), (1, -np.inf, np.inf)),
    "lte": ((0.4, -10, 15), (0.6, -10, 22)),
    "nr": ((0.4, -10, 22), (0.6, -10, 30)),
}
NR = LinkModel((0.4, 0.6), (0.1, 0.1), (10**2.2, 1e3))


def linear(db):
    return 10 ** (np.asarray(db, dtype=float) / 10)


def problem_of(
    gain_db,
    cross_db=-np.inf,
    *,
    self_db=-130,
    macro_db=-100,
    floor_dbm=-100,
    limit_dbm=np.inf,
    budget_dbm=(10, 15),
    minimum_bps=(0, 0),
    half_duplex=False,
    usable=True,
    link=SHANNON,
):
    """`gain_db` is [cell, subchannel] and `cross_db` [receiver, source, subchannel]; the rest broadcasts."""
    cells, subchannels = shape = np.shape(gain_db)
    cross = np.broadcast_to(linear(cross_db), (cells, *shape)) * ~np.eye(cells, dtype=bool)[..., None]
    receiver, source = np.nonzero(cross.any(axis=2))
    links, chosen = link_cells(cells, receiver, source)
    limit_mw = np.full(subchannels, linear(limit_dbm))
    return Problem(
        subchannel_hz=SUBCHANNEL_HZ,
        gain=np.full(shape, linear(gain_db)),
        self_gain=np.full(shape, linear(self_db)),
        macro_gain=np.full(shape, linear(macro_db)),
        floor_mw=np.full(shape, linear(floor_dbm)),
        links=links,
        cross_gain=np.ascontiguousarray(cross[receiver, source][chosen]),
        macro_limit_mw=limit_mw,
        macro_target_mw=limit_mw,
        budget_mw=np.full((2, cells), linear(budget_dbm).reshape(2, -1)),
        minimum_bps=np.full((2, cells), np.reshape(minimum_bps, (2, -1)), dtype=float),
        half_duplex=np.full(cells, half_duplex, dtype=bool),
        usable=np.full(shape, usable),
        link=link,
    )


def random_problem(seed, cells=6, subchannels=4, cross_db=-78, **settings):
    """Every cell hears every other, with different gains in the two directions."""
    random, shape = np.random.default_rng(seed), (cells, subchannels)
    defaults = {
        "self_db": random.normal(-105, 3, shape),
        "macro_db": random.normal(-100, 5, shape),
        "floor_dbm": random.normal(-100, 2, shape),
    }
    cross_db = random.normal(cross_db, 8, (cells, cells, 1)) + random.normal(0, 3, (cells, *shape))
    return problem_of(random.normal(-60, 6, shape), cross_db, **(defaults | settings))


def preset_problem(preset, cells, seed=0, minimum_bps=None, **options):
    problem = build_problem(Inputs.from_snapshot(scenario(preset, cells, seed, **options)))
    if minimum_bps is None:
        return problem
    return replace(problem, minimum_bps=np.outer(minimum_bps, np.ones(cells)))


def cell(cell_id, neighbors=None, **fields):
    config = {"max_downlink_dbm": 20, "max_uplink_dbm": 15}
    report = {"gain_db": -60, "self_interference_db": -130, "macro_gain_db": -110, "neighbor_gain_db": neighbors or {}}
    for name, value in fields.items():
        (report if name in Report.model_fields else config)[name] = value
    return {"id": cell_id, "config": config, "report": report}


def document(*cells, **network):
    return {"network": {"subchannels": 4, "bandwidth_hz": 4e6, "macro_limit_dbm": None} | network, "cells": list(cells)}


def inputs_of(snapshot):
    return Inputs.from_snapshot(Snapshot.model_validate(snapshot))


def plan_of(snapshot, **network):
    return make_plan(inputs_of(snapshot | {"network": snapshot["network"] | network}))
