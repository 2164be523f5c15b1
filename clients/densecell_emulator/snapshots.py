"""A world as the controller sees it."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from densecell_client.agent.statistics import Window
from densecell_client.channels import MAX_USERS, read_measurement
from densecell_client.errors import InvalidInputError
from densecell_client.messages import CellConfig, Network, Report, Snapshot, SnapshotCell
from densecell_client.messages.fields import MIN_GAIN_DB, OWN_SPECTRA
from densecell_client.radio import Measurement
from densecell_emulator.air import Air
from densecell_emulator.equal_shares import equal_shares_mw
from densecell_emulator.measuring import measure, station_measurement
from densecell_emulator.propagation import Floats
from densecell_emulator.traced import AnyWorld, TracedWorld
from densecell_emulator.traffic.crowd import DOWN, Crowd
from densecell_emulator.traffic.measuring import measurement
from densecell_emulator.world import World

Choices = Mapping[str, str | float | None]  # settings of the network that the user may have given

_STEPS_PER_DB = 100
_NEVER_STALE_S = 1e9  # no agent stands behind a snapshot to refresh its reports


@cache
def _db_grid() -> NDArray[np.object_]:
    # Reports share these float objects, which makes a large snapshot a quarter of the size.
    return (np.arange(MIN_GAIN_DB * _STEPS_PER_DB, 1) / _STEPS_PER_DB).astype(object)


def _to_db(linear: Floats) -> Any:
    """Nested lists, rounded and held to the range that a report allows."""
    steps = np.rint(10 * _STEPS_PER_DB * np.log10(linear.clip(10 ** (MIN_GAIN_DB / 10), 1))).astype(np.intp)
    return _db_grid()[steps - MIN_GAIN_DB * _STEPS_PER_DB].tolist()


def with_choices(settings: Network, choices: Choices | None) -> Network:
    given = {name: value for name, value in (choices or {}).items() if value is not None}
    try:
        return Network.model_validate(settings.model_dump() | given)
    except ValidationError as error:
        fault = error.errors()[-1]  # a limit is tried as a list first, and then as the number that it is
        raise InvalidInputError(fault["msg"], str(fault["loc"][0])) from None


def network_settings(world: AnyWorld) -> Network:
    model = world.parameters
    return Network(
        subchannels=model.subchannels,
        bandwidth_hz=model.bandwidth_hz,
        macro_limit_dbm=model.macro_limit_dbm,
        noise_dbm_per_hz=model.noise_dbm_per_hz,
        solver=model.solver,
        objective=model.objective,
        link_model=model.link_model,
    )


def traffic_settings(world: AnyWorld) -> dict[str, object]:
    """Users can choose only among cells that are on the air, and go by one level for each."""
    return {} if world.parameters.load_bps is None else {"always_on": True, "downlink_shape": "carrier"}


def cell_config(world: AnyWorld, cell: int) -> CellConfig:
    model = world.parameters
    x_m, y_m = world.positions_m[cell].tolist()
    return CellConfig(
        max_downlink_dbm=world.max_downlink_dbm(cell),
        max_uplink_dbm=model.max_uplink_dbm,
        min_downlink_bps=model.min_downlink_bps,
        min_uplink_bps=model.min_uplink_bps,
        duplex=model.duplex,
        x_m=x_m,
        y_m=y_m,
    ).model_copy(update=traffic_settings(world))


def _model_report(world: World, cell: int, macro_guard_db: float) -> Report:
    """The cell's channels at time zero, as means over its users. The macro gain is overstated by the guard."""
    links, neighbors = world.users(cell), world.neighbors[cell]
    own = (
        links.gain.mean(axis=0),
        links.self_interference.mean(axis=0),
        world.macro_gain(cell) * 10 ** (macro_guard_db / 10),
        world.background_mw(cell),
    )
    rows = _to_db(np.vstack((*own, world.cross_gain(cell, neighbors))))
    gain_db, self_interference_db, macro_gain_db, background_dbm = rows[:OWN_SPECTRA]
    return Report(
        gain_db=gain_db,
        self_interference_db=self_interference_db,
        macro_gain_db=macro_gain_db,
        background_dbm=background_dbm,
        neighbor_gain_db={world.ids[other]: row for other, row in zip(neighbors, rows[OWN_SPECTRA:], strict=True)},
    )


def _first_report(measured: Measurement, cell_id: str) -> Report:
    """What the cell's agent would send."""
    window = Window(1)
    window.add(read_measurement(measured, cell_id))
    return window.report()


def reports(world: AnyWorld, macro_guard_db: float = 0.0) -> list[Report]:
    """Before anyone transmits, so users that choose their cells have none yet. A measurement holds its own guard."""
    if world.parameters.load_bps is not None:
        return [_first_report(station_measurement(world, cell, 0.0), name) for cell, name in enumerate(world.ids)]
    if isinstance(world, TracedWorld):
        air = Air(world, epoch_s=0)
        return [_first_report(measure(air, cell), name) for cell, name in enumerate(world.ids)]
    return [_model_report(world, cell, macro_guard_db) for cell in range(len(world.ids))]


def _traffic_reports(world: AnyWorld, settings: Network) -> Iterator[Report]:
    """With every user there, at its mean demand, in the cell that it would choose under equal shares."""
    crowd = Crowd(world, settings)
    serving = crowd.attach(equal_shares_mw(world, settings)[DOWN], crowd.is_ours)
    for cell, cell_id in enumerate(world.ids):
        users, window = np.flatnonzero(serving == cell)[:MAX_USERS], Window(1)
        channels = read_measurement(measurement(crowd, cell, users, 0.0, crowd.mean_demand_bps[:, users]), cell_id)
        window.add_shared(channels, fair=settings.objective == "proportional_fair")
        yield window.report(with_groups=True, always_on=True)


def snapshot(world: AnyWorld, choices: Choices | None = None) -> Snapshot:
    settings = with_choices(network_settings(world), choices).model_copy(update={"report_ttl_s": _NEVER_STALE_S})
    listed = reports(world) if world.parameters.load_bps is None else _traffic_reports(world, settings)
    return Snapshot(
        network=settings,
        cells=[
            SnapshotCell(id=world.ids[cell], config=cell_config(world, cell), report=report)
            for cell, report in enumerate(listed)
        ],
    )
