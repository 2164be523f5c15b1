"""`densecell worker`: a planner alone."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from densecell.cli.options import (
    HISTORY_MIB,
    HISTORY_PLANS,
    SOLVE_TIMEOUT_S,
    HistoryMib,
    HistoryPlans,
    LogLevel,
    SolveTimeoutS,
)


def worker(
    redis_url: Annotated[str, typer.Option(envvar="DENSECELL_REDIS_URL", help="The Redis that the API uses.")],
    solve_timeout_s: SolveTimeoutS = SOLVE_TIMEOUT_S,
    history_plans: HistoryPlans = HISTORY_PLANS,
    history_mib: HistoryMib = HISTORY_MIB,
    log_level: LogLevel = "info",
    alive_file: Annotated[
        Path | None,
        typer.Option(envvar="DENSECELL_ALIVE_FILE", help="Touched every second while it can work, for a health check."),
    ] = None,
    parent_pid: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a planner alone. Start as many as the networks need. Prints a line once it is ready."""
    from densecell.control.planner import PlannerSettings
    from densecell.control.worker import Worker
    from densecell.store.turns import HistoryLimits
    from densecell.supervision.child import die_with_parent
    from densecell.supervision.running import connected, run

    settings = PlannerSettings(solve_timeout_s, HistoryLimits(history_plans, history_mib << 20))
    if parent_pid is not None:
        die_with_parent(parent_pid)

    async def plan(stop: asyncio.Event) -> None:
        async with connected(redis_url, stop) as (store, events):
            await Worker(store, events, settings, lambda: print("ready", flush=True), alive_file).run(stop)

    run(plan, log_level)
