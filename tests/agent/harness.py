"""An agent with a fake radio under a scripted controller."""

import asyncio
import contextlib
import functools

from densecell_client import Agent, Client
from tests.agent.controller import TOKEN


def run_async(test):
    @functools.wraps(test)
    def wrapper(*arguments, **keywords):
        asyncio.run(test(*arguments, **keywords))

    return wrapper


def fail(message="bus error"):
    def raise_it():
        raise OSError(message)

    return raise_it


@contextlib.asynccontextmanager
async def running(controller, radio, url=None, ca_file=None, **options):
    async with controller, Client(url or controller.url, TOKEN, ca_file=ca_file, timeout_s=60) as client:
        agent = Agent(client, "net", "lobby", radio, **{"report_interval_s": 60, **options})
        task = asyncio.create_task(agent.run())
        try:
            yield agent
        finally:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task


def transmits(radio, downlink_dbm=10.0):
    return lambda: getattr(radio.on_air, "downlink_dbm", [None])[0] == downlink_dbm
