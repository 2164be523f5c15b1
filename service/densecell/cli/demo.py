"""`densecell demo`: the whole stack with emulated cells, then a summary."""

from typing import Annotated

import typer

from densecell.cli.emulation import Cells, Macro, Preset, RadiusM, Seed, Sites, show_emulator_messages

_Rounds = Annotated[int, typer.Option(envvar="DENSECELL_ROUNDS", min=1, help="How many to run before the summary.")]
_Json = Annotated[bool, typer.Option("--json", envvar="DENSECELL_JSON", help="Print the summary as JSON.")]
_Keep = Annotated[
    bool, typer.Option("--keep", envvar="DENSECELL_KEEP", help="Stay up afterwards, with a link to the console.")
]
_INTERRUPTED = 130


def demo(
    preset: Preset = "urban",
    cells: Cells = None,
    seed: Seed = 0,
    sites: Sites = None,
    macro: Macro = None,
    radius_m: RadiusM = None,
    rounds: _Rounds = 3,
    as_json: _Json = False,
    keep: _Keep = False,
) -> None:
    """Run a controller and a fleet of emulated cells, then print a summary. Leaves nothing behind."""
    from densecell.supervision import fleet_run
    from densecell.supervision.demo_run import Demo
    from densecell_emulator.scenarios import make_world

    show_emulator_messages()
    world = make_world(preset, cells, seed, sites, macro, radius_m)
    fleet_run.allow_connections(world)
    run = Demo(world, rounds, as_json, keep)
    fleet_run.run_until_signalled(run.work())
    if run.outcome is None:
        raise typer.Exit(_INTERRUPTED)
    fleet_run.require_success(run.outcome)
