"""From a user's choices to a world."""

from dataclasses import replace
from os import PathLike

from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot
from densecell_emulator.parameters import preset_parameters
from densecell_emulator.sites import read_layout
from densecell_emulator.snapshots import snapshot
from densecell_emulator.world import World


def make_world(
    preset: str = "urban",
    cells: int | None = None,
    seed: int = 0,
    sites: str | PathLike[str] | None = None,
    macro: str | tuple[float, float] | None = None,
    radius_m: float | None = None,
) -> World:
    """The arguments are those of `scenario`."""
    parameters = preset_parameters(preset, cells=cells, seed=seed, macro_radius_m=radius_m)
    if sites is None:
        if macro is not None:
            raise InvalidInputError("places the macro among a list's sites, so it needs --sites", "macro")
        return World(parameters)
    if cells is not None:
        raise InvalidInputError("cannot go with --sites, where every site is a cell; narrow with --radius-m", "cells")
    layout = read_layout(sites, macro, radius_m)
    return World(replace(parameters, cells=len(layout.ids)), layout)


def scenario(
    preset: str = "urban",
    cells: int | None = None,
    seed: int = 0,
    *,
    sites: str | PathLike[str] | None = None,
    macro: str | tuple[float, float] | None = None,
    radius_m: float | None = None,
) -> Snapshot:
    """A snapshot from the channel model. The same arguments give the same snapshot.

    Args:
        preset: `urban`, `dense` or `paper`.
        cells: How many to spread evenly over the macro cell; 50 by default.
        seed: Chooses the positions and the channels.
        sites: A CSV or GeoJSON file with a site for each cell, in place of `cells`.
        macro: Where the macro stands among the sites: latitude and longitude, or x and y for a list in metres.
            By default their centre.
        radius_m: The radius of the macro cell. Sites outside it are left out; by default none is.
    """
    return snapshot(make_world(preset, cells, seed, sites, macro, radius_m))
