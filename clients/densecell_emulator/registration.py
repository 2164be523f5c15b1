"""Putting a world's cells on a controller, as its operator would."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from densecell_client import CellConfig, Client, Network, Snapshot, SnapshotCell
from densecell_client.errors import DensecellError, InvalidInputError, RefusedError, UnreachableError
from densecell_client.messages import CellState
from densecell_emulator import snapshots
from densecell_emulator.snapshots import Choices
from densecell_emulator.traced import AnyWorld

_T = TypeVar("_T")

_PATIENCE_S = 30.0
_RETRY_S = 0.5
_PHYSICAL = ("subchannels", "bandwidth_hz", "noise_dbm_per_hz")

_log = logging.getLogger(__name__)


def _emulator_settings(world: AnyWorld) -> dict[str, float]:
    interval_s = world.parameters.report_interval_s
    return {
        "macro_margin_db": world.parameters.macro_swing_db,
        "replan_interval_s": interval_s,
        "lease_s": max(30.0, 3 * interval_s),
        "report_ttl_s": max(120.0, 4 * interval_s),
    }


def is_passing(error: DensecellError) -> bool:
    """Whether the same request may work later."""
    if isinstance(error, RefusedError):
        return error.status == 429 or error.status >= 500
    return isinstance(error, UnreachableError)


async def patiently(call: Callable[[], Awaitable[_T]]) -> _T:
    """Outlast a controller that is starting or restarting."""
    loop, give_up_s = asyncio.get_running_loop(), None
    while True:
        try:
            return await call()
        except DensecellError as error:
            if not is_passing(error) or (give_up_s is not None and loop.time() > give_up_s):
                raise
            if give_up_s is None:
                give_up_s = loop.time() + _PATIENCE_S
                _log.warning("Trying again for up to %.0f s: %s", _PATIENCE_S, error)
        await asyncio.sleep(_RETRY_S)


async def _existing(operator: Client, network: str) -> tuple[Network | None, list[CellState]]:
    try:
        return await operator.get_network(network), [cell async for cell in operator.cells(network)]
    except RefusedError as error:
        if error.status == 404:
            return None, []
        raise


def _why_foreign(world: AnyWorld, settings: Network, cells: list[CellState]) -> str | None:
    """A network carries no mark of its owner, so ours is told by its cells, their positions and its margin."""
    ours = snapshots.network_settings(world)
    position_m = dict(zip(world.ids, world.positions_m.tolist(), strict=True))
    if strangers := [cell.id for cell in cells if position_m.get(cell.id) != [cell.x_m, cell.y_m]]:
        return f"its cell '{strangers[0]}' is not one of these, or stands elsewhere"
    if not cells:
        return "it has none of these cells"
    if differing := [name for name in _PHYSICAL if getattr(settings, name) != getattr(ours, name)]:
        return f"its {differing[0]} differs"
    if settings.macro_margin_db != world.parameters.macro_swing_db and any(cell.grant for cell in cells):
        return "other agents are running its cells"
    return None


def _snapshot(world: AnyWorld, settings: Network | None, cells: list[CellState], choices: Choices | None) -> Snapshot:
    """Keeps what an operator has changed since an earlier run, unless it is among the choices."""
    guard_db = world.parameters.macro_swing_db
    if settings is None or settings.macro_margin_db < guard_db:
        settings = (settings or snapshots.network_settings(world)).model_copy(update=_emulator_settings(world))
    kept = {cell.id: CellConfig(**cell.model_dump(include=set(CellConfig.model_fields))) for cell in cells}
    needed = snapshots.traffic_settings(world)
    kept |= {name: config.model_copy(update=needed) for name, config in kept.items() if not config.always_on}
    return Snapshot(
        network=snapshots.with_choices(settings, choices),
        cells=[
            SnapshotCell(
                id=world.ids[cell],
                config=kept.get(world.ids[cell]) or snapshots.cell_config(world, cell),
                report=report,
            )
            for cell, report in enumerate(snapshots.reports(world, guard_db))
        ],
    )


async def register(
    operator: Client, network: str, world: AnyWorld, *, replace: bool = False, choices: Choices | None = None
) -> None:
    """Create the network with a first plan, or resume it. Another network of that name is deleted only if `replace`."""
    snapshots.with_choices(snapshots.network_settings(world), choices)  # a bad one must not cost the old network
    settings, cells = await patiently(lambda: _existing(operator, network))
    if settings is not None and (reason := _why_foreign(world, settings, cells)):
        if not replace:
            raise InvalidInputError(
                f"'{network}' exists and is not this emulated network: {reason}. "
                "Choose another --network, or delete this one with --replace",
                "network",
            )
        _log.warning("Deleting network '%s' to replace it: %s.", network, reason)
        await operator.delete_network(network)
        settings, cells = None, []
    elif settings is not None:
        _log.info("Resuming network '%s'. Its cells get new tokens.", network)
    snapshot = _snapshot(world, settings, cells, choices)
    await patiently(lambda: operator.put_snapshot(network, snapshot))
    await patiently(lambda: operator.create_plan(network))


async def new_token(operator: Client, network: str, cell: str) -> str:
    return await patiently(lambda: operator.create_token(network, cell))
