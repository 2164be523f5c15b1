"""From a user's choices to a world."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

from densecell_client.errors import InvalidInputError
from densecell_client.messages import Snapshot
from densecell_emulator.parameters import CITY, preset_parameters
from densecell_emulator.sites import read_layout
from densecell_emulator.snapshots import snapshot
from densecell_emulator.traced import CITY_FILE, AnyWorld, TracedWorld
from densecell_emulator.world import World
from densecell_emulator.world_file import read_nodes


def refuse_any(reason: str, **options: object) -> None:
    """An option that would have no effect is an error, not a surprise."""
    for name, value in options.items():
        if value is not None:
            raise InvalidInputError(reason, name)


def make_world(
    preset: str | None = None,
    cells: int | None = None,
    seed: int = 0,
    sites: str | PathLike[str] | None = None,
    macro: str | tuple[float, float] | None = None,
    radius_m: float | None = None,
    *,
    crs: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    skip_bad_rows: bool = False,
    world: str | PathLike[str] | None = None,
    load_bps: float | None = None,
) -> AnyWorld:
    """The arguments are those of `scenario`."""
    if sites is None:
        reason = "says how to read a site list, so it needs --sites"
        refuse_any(reason, crs=crs, columns=columns, skip_bad_rows=skip_bad_rows or None)
    if world is not None or preset == "city":
        reason = f"cannot go with {'--preset city' if world is None else '--world'}, whose file gives every gain"
        parameters = CITY.with_load(load_bps)
        refuse_any(reason, preset=None if preset == "city" else preset, cells=cells)
        refuse_any(reason, seed=None if parameters.load_bps else seed or None)  # traffic is still to be drawn
        refuse_any(reason, sites=sites, macro=macro, radius_m=radius_m)
        return TracedWorld(read_nodes(CITY_FILE if world is None else world), replace(parameters, seed=seed))
    parameters = preset_parameters(
        "urban" if preset is None else preset, cells=cells, seed=seed, macro_radius_m=radius_m
    ).with_load(load_bps)
    if sites is None:
        if macro is not None:
            raise InvalidInputError("places the macro among a list's sites, so it needs --sites", "macro")
        return World(parameters)
    if cells is not None:
        raise InvalidInputError("cannot go with --sites, where every site is a cell; narrow with --radius-m", "cells")
    layout = read_layout(sites, macro, radius_m, crs=crs, columns=columns, skip_bad_rows=skip_bad_rows)
    return World(replace(parameters, cells=len(layout.ids)), layout)


def scenario(
    preset: str | None = None,
    cells: int | None = None,
    seed: int = 0,
    *,
    sites: str | PathLike[str] | None = None,
    macro: str | tuple[float, float] | None = None,
    radius_m: float | None = None,
    crs: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    skip_bad_rows: bool = False,
    world: str | PathLike[str] | None = None,
    solver: str | None = None,
    objective: str | None = None,
    link_model: str | None = None,
    macro_limit_dbm: float | None = None,
    load_bps: float | None = None,
) -> Snapshot:
    """A snapshot from the channel model or a world file. The same arguments give the same snapshot.

    Args:
        preset: `urban` (the default), `dense` or `paper` for the model; `city` for the ray-traced city that ships.
        cells: How many to spread evenly over the macro cell; 50 by default.
        seed: Chooses the positions, the channels and the traffic.
        sites: A site list, such as a CSV or GeoJSON file, with a site for each cell, in place of `cells`.
        macro: Where the macro stands among the sites: latitude and longitude, or x and y for a list in metres.
            By default their centre.
        radius_m: The radius of the macro cell. Sites outside it are left out; by default none is.
        crs: The list's coordinate system, such as `EPSG:3857`; or `metres` or `feet` for a flat frame.
        columns: Which of its columns to use, such as `{"x": "XCOORD", "y": "YCOORD", "id": "NAME"}`.
        skip_bad_rows: Leave out rows that give no site, and count them.
        world: A world file, in place of all the above. It gets the settings of `city`.
        solver, objective, link_model, macro_limit_dbm: The network's settings, in place of the preset's.
        load_bps: The mean traffic of all users together. Reports then give demand and groups of users, each user in
            the cell that it hears best under equal shares of the limit. By default queues never empty.
    """
    choices = {"solver": solver, "objective": objective, "link_model": link_model, "macro_limit_dbm": macro_limit_dbm}
    made = make_world(
        preset,
        cells,
        seed,
        sites,
        macro,
        radius_m,
        crs=crs,
        columns=columns,
        skip_bad_rows=skip_bad_rows,
        world=world,
        load_bps=load_bps,
    )
    return snapshot(made, choices)
