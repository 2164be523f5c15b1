"""`densecell emulate`: a fleet of emulated cells against a controller."""

import math
import sys
from typing import Annotated

import typer

from densecell.cli import emulation as shared
from densecell.cli.options import DEFAULT_DATA_DIR, DEFAULT_URL, CaFile, DataDir, NetworkId, Url, operator_client

_Rounds = Annotated[
    int | None,
    typer.Option(envvar="DENSECELL_ROUNDS", min=1, help="Stop after this many.", show_default="until interrupted"),
]
_Replace = Annotated[
    bool, typer.Option("--replace", envvar="DENSECELL_REPLACE", help="Delete an unrelated network with the same id.")
]
_RegisterOnly = Annotated[
    bool,
    typer.Option(
        "--register-only",
        envvar="DENSECELL_REGISTER_ONLY",
        help="Run no agents; print each cell's id and token, for densecell-agent.",
    ),
]


def emulate(
    url: Url = DEFAULT_URL,
    network: NetworkId = "emulated",
    preset: shared.Preset = None,
    cells: shared.Cells = None,
    seed: shared.Seed = 0,
    sites: shared.Sites = None,
    macro: shared.Macro = None,
    radius_m: shared.RadiusM = None,
    crs: shared.Crs = None,
    columns: shared.Columns = None,
    skip_bad_rows: shared.SkipBadRows = False,
    world: shared.WorldFile = None,
    solver: shared.Solver = None,
    objective: shared.Objective = None,
    link_model: shared.LinkModel = None,
    macro_limit_dbm: shared.MacroLimitDbm = None,
    load_bps: shared.LoadBps = None,
    rounds: _Rounds = None,
    replace: _Replace = False,
    register_only: _RegisterOnly = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    ca_file: CaFile = None,
) -> None:
    """Register emulated cells with a controller and run their agents. Prints a line for each round."""
    from densecell.supervision import fleet_run
    from densecell.supervision.wording import summary
    from densecell_emulator.fleet import Fleet
    from densecell_emulator.registration import new_token, register
    from densecell_emulator.scenarios import make_world, refuse_any

    shared.show_emulator_messages()
    if not register_only:
        load_bps = shared.fleet_load_bps(load_bps, preset)
    elif load_bps != math.inf:
        refuse_any("cannot go with --register-only: users hand over only within one process", load_bps=load_bps)
    places = preset, cells, seed, sites, macro, radius_m
    emulated = make_world(
        *places, crs=crs, columns=columns, skip_bad_rows=skip_bad_rows, world=world, load_bps=load_bps
    )
    choices = shared.choices(solver, objective, link_model, macro_limit_dbm)
    operator = operator_client(url, data_dir, ca_file)
    if not register_only:
        fleet_run.allow_connections(emulated)

    async def work() -> None:
        async with operator:
            await register(operator, network, emulated, replace=replace, choices=choices)
            if register_only:
                for cell in emulated.ids:
                    print(cell, await new_token(operator, network, cell), flush=True)
                return
            async with Fleet(operator, network, emulated, fleet_run.connector(emulated, url, ca_file)) as fleet:
                seen = await fleet_run.follow(fleet, rounds, sys.stdout)
                print(f"\n{summary(seen, fleet.settings)}", file=sys.stderr, flush=True)
                fleet_run.require_success(seen)

    fleet_run.run_until_signalled(work())
