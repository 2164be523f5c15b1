"""The planner of `densecell serve`: a `densecell worker` that it starts, restarts and stops.

It has its own process because a turn takes some twenty calls to the store, one after another. On the API's event loop
each would wait behind a whole rollout's heartbeats.
"""

import asyncio
import contextlib
import logging
import os
import sys

from densecell.store.wakeups import woken

log = logging.getLogger("densecell.control.local_planner")

_RESTART_S = 1.0


class LocalPlanner:
    def __init__(self, variables: dict[str, str]) -> None:
        """`variables` are the worker's options. A Redis password must not be on a command line."""
        self._variables = variables
        self.ready = False

    async def run(self, stop: asyncio.Event) -> None:
        """Keep a worker running until `stop` is set, then let it finish its turns."""
        while not stop.is_set():
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "densecell", "worker", "--parent-pid", str(os.getpid())),
                env=os.environ | self._variables,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for us: it must outlast the requests that wait for it
            )
            watching, stopping = asyncio.create_task(self._watch(process)), asyncio.create_task(stop.wait())
            await asyncio.wait([watching, stopping], return_when=asyncio.FIRST_COMPLETED)
            stopping.cancel()
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
            await watching
            if not await woken(stop, _RESTART_S):
                log.error("the planner exited with status %s, and is being restarted", process.returncode)

    async def _watch(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdout is not None
        self.ready = bool(await process.stdout.readline())
        await process.wait()
        self.ready = False
