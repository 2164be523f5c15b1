"""Running a fleet from the command line: its process, its signals and the lines that it prints."""

import asyncio
import contextlib
import dataclasses
import itertools
import resource
import signal
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TextIO

import uvloop

from densecell.supervision.wording import round_line
from densecell_client import Client, DensecellError, Grant, InvalidInputError
from densecell_emulator.fleet import Fleet
from densecell_emulator.outcomes import Observation, over_rounds
from densecell_emulator.traced import AnyWorld

_FILES_PER_AGENT, _OTHER_FILES = 2, 128  # a held heartbeat and a report
_HOLD_PER_REPORT_INTERVAL = 0.75  # a quarter of the lease, which is well within an agent's patience
_MIN_TIMEOUT_S = 10.0
_ROLLOUT_CELLS_PER_S = 20  # a new plan wakes every agent at once, and on a slow core the last waits this long


def allow_connections(world: AnyWorld) -> None:
    needed = _FILES_PER_AGENT * len(world.ids) + _OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise InvalidInputError(
                f"{len(world.ids):,} agents need {needed:,} open files; raise `ulimit -n`, or emulate fewer cells"
            ) from None


def connector(world: AnyWorld, url: str, ca_file: Path | None = None) -> Callable[[str], Client]:
    timeout_s = max(_MIN_TIMEOUT_S, len(world.ids) / _ROLLOUT_CELLS_PER_S)
    hold_s = _HOLD_PER_REPORT_INTERVAL * world.parameters.report_interval_s

    class LongHolding(Client):
        """An agent renews every 25 s however long its lease, and thousands doing so would fill the fleet's core."""

        async def heartbeat(
            self, network: str, cell: str, applied_grant: int | None = None, wait_s: float = 0
        ) -> Grant:
            return await super().heartbeat(network, cell, applied_grant, wait_s and max(wait_s, hold_s))

    return lambda token: LongHolding(url, token, ca_file=ca_file, timeout_s=timeout_s)


def run_until_signalled(work: Coroutine[Any, Any, None]) -> bool:
    """False if SIGINT, SIGTERM or SIGHUP cancelled it. A second signal does not cut its clean-up short."""

    async def supervised() -> bool:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        with contextlib.suppress(asyncio.CancelledError):
            await task
        return not task.cancelled()

    return uvloop.run(supervised())


async def follow(fleet: Fleet, rounds: int | None, out: TextIO) -> Observation:
    """Print a line for each round. Returns the last, with the outcomes of them all."""
    seen, kept = await fleet.observe(), []
    for number in itertools.count(1):
        print(round_line(number, seen), file=out, flush=True)
        if rounds is not None:  # else it never returns
            kept.append(seen)
        if number == rounds:
            break
        seen = await fleet.next_round()
    ours, alone = over_rounds([one.ours for one in kept]), over_rounds([one.equal_shares for one in kept])
    return dataclasses.replace(seen, ours=ours, equal_shares=alone)


def require_success(seen: Observation) -> None:
    if (headroom_db := seen.ours.macro_headroom_db or 0) < 0:
        raise DensecellError(f"the macro limit was broken by {-headroom_db:.3g} dB")
    if seen.cells_settled < seen.cells:
        raise DensecellError(f"{seen.cells - seen.cells_settled:,} of {seen.cells:,} cells did not settle")
