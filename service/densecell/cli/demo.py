"""`densecell demo`: the whole stack with emulated cells, then a summary."""

from typing import Annotated

import typer

from densecell.cli import emulation as shared

_Rounds = Annotated[int, typer.Option(envvar="DENSECELL_ROUNDS", min=1, help="How many to run before the summary.")]
_Json = Annotated[bool, typer.Option("--json", envvar="DENSECELL_JSON", help="Print the summary as JSON.")]
_Keep = Annotated[
    bool, typer.Option("--keep", envvar="DENSECELL_KEEP", help="Stay up afterwards, with a link to the console.")
]
_Port = Annotated[  # not DENSECELL_PORT, where a real controller may be listening
    int, typer.Option(envvar="DENSECELL_DEMO_PORT", min=0, max=65535, help="On 127.0.0.1. 0 picks a free one.")
]
_INTERRUPTED = 130


def demo(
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
    rounds: _Rounds = 3,
    as_json: _Json = False,
    keep: _Keep = False,
    port: _Port = 0,
) -> None:
    """Run a controller and a fleet of emulated cells, then print a summary. Leaves nothing behind."""
    from densecell.supervision import fleet_run
    from densecell.supervision.demo_run import Demo
    from densecell_emulator.scenarios import make_world

    shared.show_emulator_messages()
    load_bps = shared.fleet_load_bps(load_bps, preset)
    places = preset, cells, seed, sites, macro, radius_m
    emulated = make_world(
        *places, crs=crs, columns=columns, skip_bad_rows=skip_bad_rows, world=world, load_bps=load_bps
    )
    choices = shared.choices(solver, objective, link_model, macro_limit_dbm)
    fleet_run.allow_connections(emulated)
    run = Demo(emulated, rounds, as_json, keep, choices, port)
    fleet_run.run_until_signalled(run.work())
    if run.outcome is None:
        raise typer.Exit(_INTERRUPTED)
    fleet_run.require_success(run.outcome)
