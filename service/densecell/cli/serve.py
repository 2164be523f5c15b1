"""`densecell serve`: the controller."""

from pathlib import Path
from typing import Annotated

import typer

from densecell.cli.options import (
    DEFAULT_DATA_DIR,
    HISTORY_MIB,
    HISTORY_PLANS,
    SOLVE_TIMEOUT_S,
    DataDir,
    HistoryMib,
    HistoryPlans,
    LogLevel,
    SolveTimeoutS,
    finite,
)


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
            callback=finite,
            help="Reports and heartbeats, for each cell.",
        ),
    ] = 50.0,
    solve_timeout_s: SolveTimeoutS = SOLVE_TIMEOUT_S,
    history_plans: HistoryPlans = HISTORY_PLANS,
    history_mib: HistoryMib = HISTORY_MIB,
    log_level: LogLevel = "info",
    exit_with_stdin: Annotated[bool, typer.Option("--exit-with-stdin", hidden=True)] = False,
) -> None:
    """Run the controller: the API, a planner and, without --redis-url, an embedded store. Prints its address."""
    from densecell.api.startup import HttpSettings, controller
    from densecell.supervision.running import run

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
