"""The threads that all the agents in a process share.

They are daemons, which `ThreadPoolExecutor` does not offer: a radio call that never returns must not block the exit.
"""

import asyncio
import math
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from densecell_client.agent.clock import now_s

_T = TypeVar("_T")
_IDLE_LIFE_S = 5.0
_LONGEST_NAP_S = 0.05  # a thread's timeout does not count a suspension, so it has to look at the clock


class _Workers:
    """Grows whenever all are busy, so that no call, least of all `off`, waits behind one that is stuck."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)

    def submit(self, function: Callable[[], _T]) -> Future[_T]:
        future: Future[_T] = Future()
        future.set_running_or_notify_cancel()  # once asked for, a call is made

        def job() -> None:
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name="densecell-radio", daemon=True).start()
        self._jobs.put(job)
        return future

    async def call(self, function: Callable[[], _T]) -> _T:
        return await asyncio.wrap_future(self.submit(function))

    def _work(self) -> None:
        while True:
            try:
                self._jobs.get(timeout=_IDLE_LIFE_S)()
            except queue.Empty:
                if self._idle.acquire(blocking=False):  # else a job is on its way to us
                    return
            else:
                self._idle.release()


class _Alarms:
    """Timers that fire even while the event loop is blocked. Times are those of `now_s`."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._due_s: dict[Callable[[], None], float] = {}
        self._wake_s = math.inf
        self._thread: threading.Thread | None = None

    def set(self, callback: Callable[[], None], at_s: float) -> None:
        """Replaces the callback's last alarm. The callback must not block."""
        with self._changed:
            was_idle, self._due_s[callback] = not self._due_s, at_s
            if self._thread is None:
                self._thread = threading.Thread(target=self._watch, name="densecell-leases", daemon=True)
                self._thread.start()
            if was_idle or at_s < self._wake_s:
                self._wake_s = at_s
                self._changed.notify()

    def clear(self, callback: Callable[[], None]) -> None:
        with self._changed:
            self._due_s.pop(callback, None)

    def _next_due(self) -> list[Callable[[], None]]:
        with self._changed:
            while (wait_s := self._wake_s - now_s()) > 0:
                self._changed.wait(min(wait_s, _LONGEST_NAP_S) if self._due_s else None)
            woken_s = now_s()
            due = [callback for callback, at_s in self._due_s.items() if at_s <= woken_s]
            for callback in due:
                del self._due_s[callback]
            self._wake_s = min(self._due_s.values(), default=math.inf)
            return due

    def _watch(self) -> None:
        while True:
            for callback in self._next_due():
                callback()


workers = _Workers()
alarms = _Alarms()
