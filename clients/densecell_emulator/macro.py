"""The emulated macro, which tells the controller what it truly hears."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from densecell_client import Client, DensecellError, RefusedError
from densecell_client.channels import to_db
from densecell_emulator.air import Air
from densecell_emulator.registration import is_passing, patiently

_REPORT_INTERVAL_S = 1.0
_SILENCE_DBM, _LOUDEST_DBM = -250.0, 30.0  # a report's range
_FAREWELL_S = 2.0

_log = logging.getLogger(__name__)


async def run_macro(operator: Client, network: str, air: Air, connect: Callable[[str], Client]) -> None:
    """Report with the macro's own token until cancelled, or until the controller will not have it."""
    try:
        token = await patiently(lambda: operator.create_macro_token(network))
        async with connect(token) as macro:
            while True:
                await _report(macro, network, air)
                await asyncio.sleep(_REPORT_INTERVAL_S)
    except RefusedError as error:  # as after someone has made a new token for it
        _log.warning("The emulated macro does not report: %s", error)
    except asyncio.CancelledError:
        # This macro is gone for good, and must not leave an alert that it has fallen silent.
        with contextlib.suppress(DensecellError, TimeoutError):
            await asyncio.wait_for(operator.forget_macro_reports(network), _FAREWELL_S)
        raise


async def _report(macro: Client, network: str, air: Air) -> None:
    try:
        await macro.report_macro(network, to_db(air.macro_mw()).clip(_SILENCE_DBM, _LOUDEST_DBM).round(3).tolist())
    except DensecellError as error:
        if not is_passing(error):
            raise
