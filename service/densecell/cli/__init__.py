"""The `densecell` command. Nothing slow is imported here, so that even an early Ctrl-C is met without a traceback."""

import gc
import os
import signal
import sys

_INTERRUPTED = 130


def main() -> None:
    # While modules load there is nothing to clean up, and some would turn a KeyboardInterrupt into an ImportError.
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    gc.set_threshold(50_000)  # imported modules and held requests are alive, not garbage
    from densecell.cli.commands import run

    try:
        signal.signal(signal.SIGINT, usual)
        run()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from densecell.cli.commands import app

    return app
