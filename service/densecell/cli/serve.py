"""`densecell serve` and `densecell worker`."""

import asyncio
import math
from pathlib import Path
from typing import Annotated

import typer

from densecell.cli.options import DEFAULT_DATA_DIR, DataDir, LogLevel

_SOLVE_TIMEOUT_S, _HISTORY_PLANS, _HISTORY_MIB = 60.0, 100, 128


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


_SolveTimeoutS = Annotated[
    float,
    typer.Option(
        envvar="DENSECELL_SOLVE_TIMEOUT_S", min=0.1, callback=_finite, help="A solver that runs longer is stopped."
    ),
]
_HistoryPlans = Annotated[
    int, typer.Option(envvar="DENSECELL_HISTORY_PLANS", min=1, help="Most plans kept for a network.")
]
_HistoryMib = Annotated[
    int, typer.Option(envvar="DENSECELL_HISTORY_MIB", min=1, help="Most MiB of plans and inputs kept for a network.")
]


def serve(
    host: Annotated[str, typer.Option(envvar="DENSECELL_HOST")] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="DENSECELL_PORT", min=0, max=65535, help="0 picks a free one.")] = 8000,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    redis_url: Annotated[
        str | None, typer.Option(envvar="DENSECELL_REDIS_URL", help="Use this Redis instead of the embedded store.")
    ] = None,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", envvar="DENSECELL_NO_WORKER", help="Leave planning to `densecell worker`.")
    ] = False,
    tls_cert: Annotated[
        Path | None, typer.Option(envvar="DENSECELL_TLS_CERT", help="Serve HTTPS with this PEM certificate chain.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(envvar="DENSECELL_TLS_KEY", help="Its key, unless that is in the same file.")
    ] = None,
    cell_requests_per_s: Annotated[
        float,
        typer.Option(
            envvar="DENSECELL_CELL_REQUESTS_PER_S",
            min=0.1,
            callback=_finite,
            help="Reports and heartbeats, for each cell.",
        ),
    ] = 50.0,
    solve_timeout_s: _SolveTimeoutS = _SOLVE_TIMEOUT_S,
    history_plans: _HistoryPlans = _HISTORY_PLANS,
    history_mib: _HistoryMib = _HISTORY_MIB,
    log_level: LogLevel = "info",
    exit_with_stdin: Annotated[bool, typer.Option("--exit-with-stdin", hidden=True)] = False,
) -> None:
    """Run the controller: the API, a planner and, without --redis-url, an embedded store. Prints its address."""
    from densecell.cli.controller import HttpSettings, controller
    from densecell.cli.running import run

    http = HttpSettings(host, port, tls_cert, tls_key, cell_requests_per_s)
    planner = {
        "DENSECELL_SOLVE_TIMEOUT_S": str(solve_timeout_s),
        "DENSECELL_HISTORY_PLANS": str(history_plans),
        "DENSECELL_HISTORY_MIB": str(history_mib),
        "DENSECELL_LOG_LEVEL": log_level,
    }
    run(
        lambda stop: controller(http, data_dir, redis_url, None if no_worker else planner, stop),
        log_level,
        exit_with_stdin,
    )


def worker(
    redis_url: Annotated[str, typer.Option(envvar="DENSECELL_REDIS_URL", help="The Redis that the API uses.")],
    solve_timeout_s: _SolveTimeoutS = _SOLVE_TIMEOUT_S,
    history_plans: _HistoryPlans = _HISTORY_PLANS,
    history_mib: _HistoryMib = _HISTORY_MIB,
    log_level: LogLevel = "info",
    parent_pid: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a planner alone. Start as many as the networks need. Prints a line once it is ready."""
    from densecell.cli.running import connected, run
    from densecell.control.child import die_with_parent
    from densecell.control.planner import PlannerSettings
    from densecell.control.worker import Worker
    from densecell.store.turns import HistoryLimits

    settings = PlannerSettings(solve_timeout_s, HistoryLimits(history_plans, history_mib << 20))
    if parent_pid is not None:
        die_with_parent(parent_pid)

    async def plan(stop: asyncio.Event) -> None:
        async with connected(redis_url) as (store, events):
            await Worker(store, events, settings, lambda: print("ready", flush=True)).run(stop)

    run(plan, log_level)
