"""Live analysis on a thread of its own, so that the rig can be made safe whatever becomes of it."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

from tetrascope.errors import RigError

Result = TypeVar("Result")
_POLL_S = 0.05
_LAST_TASK_S = 5  # for one under way at the end, lest its warning or its load fall on what comes next


class Analyst(Generic[Result]):
    """Does one task at a time. Its methods are for the rig's thread, and none of them waits for long."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s, self._began_s = patience_s, 0.0
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Result], Future[Result]] | None]
        self._tasks = queue.SimpleQueue()
        self._pending: Future[Result] | None = None
        # A daemon, unlike an executor's threads: one that hangs must not keep the process alive.
        self._thread = threading.Thread(target=self._work, name="tetrascope-analysis", daemon=True)
        self._thread.start()

    def offer(self, task: Callable[[], Result]) -> bool:
        """False if it is dropped, since the one before has not been collected."""
        if self._pending is not None:
            return False
        self._pending, self._began_s = Future(), time.monotonic()
        self._tasks.put((task, self._pending))
        return True

    def collect(self, wait_until: threading.Event | None = None) -> Result | None:
        """The result, if it is ready; with an event, wait for either. RigError if it failed or is overdue."""
        if (pending := self._pending) is None:
            return None
        while not pending.done():
            if time.monotonic() - self._began_s > self._patience_s:
                raise RigError(
                    f"The live analysis gave no answer for {self._patience_s:g} s, so the run was ended. If "
                    "it is only slow, raise end.patience_s, or read less of the sensor with hardware.region."
                )
            if wait_until is None or wait_until.is_set():
                return None
            wait([pending], _POLL_S)
        self._pending = None
        if error := pending.exception():
            raise RigError(f"The live analysis failed with {error!r}, so the run was ended.") from error
        return pending.result()

    def close(self) -> None:
        """Call it once the light is off, since it waits a little."""
        self._tasks.put(None)
        self._thread.join(min(self._patience_s, _LAST_TASK_S))

    def _work(self) -> None:
        for task, future in iter(self._tasks.get, None):
            try:
                future.set_result(task())
            except Exception as error:
                future.set_exception(error)
