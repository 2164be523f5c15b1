"""`densecell scenario`: a snapshot from the channel model."""

from densecell.cli.emulation import Cells, Macro, Preset, RadiusM, Seed, Sites, show_emulator_messages


def scenario(
    preset: Preset = "urban",
    cells: Cells = None,
    seed: Seed = 0,
    sites: Sites = None,
    macro: Macro = None,
    radius_m: RadiusM = None,
) -> None:
    """Print a snapshot from the channel model, for random cells or your own sites."""
    import densecell_emulator

    show_emulator_messages()
    print(
        densecell_emulator.scenario(preset, cells, seed, sites=sites, macro=macro, radius_m=radius_m).model_dump_json()
    )
