"""A user's program, written against what commit f4def49 added to the solvers and the emulator. Do not adapt it."""

import json

import numpy as np

import densecell
import densecell_emulator


def quarter_power(view):
    return np.full((2, 2), 250.0)


def main():
    snapshot = densecell.from_gains([[-60, -95], [-90, -65]], unit="db", ids="ab", subchannels=2, link_model="nr")
    own = densecell.solve(snapshot, solver=quarter_power)
    score = densecell.evaluate(snapshot, downlink_mw=quarter_power(None))
    assert (score.ids, score.violations) == (["a", "b"], [])
    assert abs(score.sum_rate_bps / own.sum_rate_bps - 1) < 1e-3
    assert densecell.evaluate(snapshot, np.full((2, 2), 1e4)).violations

    drawn = densecell_emulator.scenario("dense", 4, 1, link_model="lte", objective="proportional_fair")
    fair = densecell.solve(drawn.model_dump(), solver="joint", objective="proportional_fair")
    assert 0 < fair.sum_rate_bps <= fair.upper_bound_bps
    print(json.dumps({"solvers": [own.solver, fair.solver]}))


if __name__ == "__main__":
    main()
