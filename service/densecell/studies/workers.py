"""Trials on all cores, in processes that leave Ctrl-C to their parent and never outlive it."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from densecell.planning.problem import Floats
from densecell.studies.design import Trial
from densecell_client.errors import DensecellError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _follow_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _measure(trial: Trial) -> Floats:
    return trial.measure(trial.parameters)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def measured(trials: Iterable[Trial]) -> Iterator[Iterator[Floats]]:
    """Each trial's result, in order. Leaving the block ends the work at once."""
    os.environ.update(_ONE_THREAD)  # for the workers, which fill the cores already
    pool = ProcessPoolExecutor(_cores(), multiprocessing.get_context("spawn"), _follow_parent)
    others = set(multiprocessing.active_children())
    try:
        # Workers start during submit and inherit the mask, so not even one that is still importing sees Ctrl-C.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = [pool.submit(_measure, trial) for trial in trials]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield (future.result() for future in futures)
    except BrokenProcessPool as error:
        raise DensecellError("a worker process died, perhaps for want of memory") from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()
