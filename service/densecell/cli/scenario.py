"""`densecell scenario`: a snapshot from the channel model or a world file."""

import sys

from densecell.cli import emulation as shared
from densecell.cli.gains import Array, Axes, Gains, Settings, Unit, gains_snapshot


def scenario(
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
    gains: Gains = None,
    unit: Unit = None,
    array: Array = None,
    axes: Axes = None,
    settings: Settings = None,
) -> None:
    """Print a snapshot of random cells, your own sites, a world file or a gain matrix.

    For a world file, standard error also tells what the users and the macro would get from its plan.
    """
    from densecell_emulator.scenarios import make_world, refuse_any
    from densecell_emulator.snapshots import snapshot, with_choices
    from densecell_emulator.traced import TracedWorld

    shared.show_emulator_messages()
    choices = shared.choices(solver, objective, link_model, macro_limit_dbm)
    if gains is not None:
        reason = "cannot go with --gains, whose file gives every gain"
        refuse_any(reason, preset=preset, world=world, cells=cells, seed=seed or None, sites=sites, macro=macro)
        refuse_any(reason, radius_m=radius_m, crs=crs, columns=columns, skip_bad_rows=skip_bad_rows or None)
        refuse_any("cannot go with --gains, whose file has no users", load_bps=load_bps)
    if (made := gains_snapshot(gains, unit, array, axes, settings)) is not None:
        print(made.model_copy(update={"network": with_choices(made.network, choices)}).model_dump_json())
        return
    places = preset, cells, seed, sites, macro, radius_m
    emulated = make_world(
        *places, crs=crs, columns=columns, skip_bad_rows=skip_bad_rows, world=world, load_bps=load_bps
    )
    made = snapshot(emulated, choices)
    print(made.model_dump_json(), flush=True)
    if isinstance(emulated, TracedWorld):
        from densecell.solving.offline import solve
        from densecell.supervision.wording import summary
        from densecell_emulator.rehearsal import rehearse

        print(summary(rehearse(emulated, made.network, solve(made)), made.network), file=sys.stderr)
