"""A user's program, written against the first release's solvers and emulator. Do not adapt it."""

import json
import tempfile
from pathlib import Path

import densecell
import densecell_emulator
from densecell_client import Measurement, Plan, Radio


def main():
    drawn = densecell_emulator.scenario("dense", 4, 1)
    with tempfile.TemporaryDirectory() as folder:
        file, sites = Path(folder, "snapshot.json"), Path(folder, "sites.csv")
        file.write_text(drawn.model_dump_json())
        assert densecell.read_snapshot(file) == densecell.read_snapshot(path=str(file)) == drawn
        sites.write_text("id,x_m,y_m\nnear,100,0\nnext,0,150\nfar,900,0\n")
        placed = densecell_emulator.scenario(preset="urban", seed=2, sites=sites, macro=(0, 0), radius_m=500)
    assert [cell.id for cell in placed.cells] == ["near", "next"]

    plans = [densecell.solve(drawn), densecell.solve(snapshot=drawn, solver="dual")]
    assert all(isinstance(plan, Plan) and 0 < plan.sum_rate_bps <= plan.upper_bound_bps for plan in plans)

    radio = densecell_emulator.radio(drawn.cells[0].id, preset="dense", cells="4", seed="1")
    assert isinstance(radio, Radio)
    assert isinstance(radio.measure(), Measurement)
    radio.off()
    print(json.dumps({"solvers": [plan.solver for plan in plans], "cells": [cell.id for cell in drawn.cells]}))


if __name__ == "__main__":
    main()
