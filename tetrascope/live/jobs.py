"""Running one job at a time, with its progress and the means to stop it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tetrascope.errors import RigError, Stopped
from tetrascope.progress import Progress, silent

Step = tuple[str, int, int]  # what a job is doing, the units done and the units in all
BUSY = "The rig is busy with another job. Stop that one, or let it finish."
_START_WAIT_S = 1  # a single move from another thread is soon over


class JobRunner:
    """Runs jobs on their callers' threads. `show` gets each step, and None when the job has ended."""

    def __init__(self, show: Callable[[Step | None], None]) -> None:
        self._show = show
        self._progress: Progress = silent
        self._busy = threading.Lock()
        self.stop = threading.Event()  # the running job's; setting it ends the job at its next report
        self.thread: threading.Thread | None = None  # the running job's

    @contextmanager
    def running(self, progress: Progress = silent, stop: threading.Event | None = None) -> Iterator[None]:
        """Run the block as the job. With its own `stop`, a job can be stopped before it has begun."""
        with self.between_jobs(_START_WAIT_S) as is_free:
            if not is_free:
                raise RigError(BUSY)
            self.stop, self._progress = stop or threading.Event(), progress
            self.thread = threading.current_thread()
            try:
                self._raise_if_stopped()
                yield
            finally:
                self.thread, self._progress = None, silent
                self._show(None)

    @contextmanager
    def between_jobs(self, wait_s: float) -> Iterator[bool]:
        """Yields whether the runner came free within `wait_s`. If so, no job begins during the block."""
        is_free = self._busy.acquire(timeout=wait_s)
        try:
            yield is_free
        finally:
            if is_free:
                self._busy.release()

    def wait(self, wait_s: float) -> None:
        """Until the running job has ended, but no longer than `wait_s`."""
        if self._busy.acquire(timeout=wait_s):
            self._busy.release()

    def report(self, step: str, done: int, total: int) -> None:
        """The running job's Progress, which is also where a stop takes effect."""
        self._raise_if_stopped()
        self._show((step, done, total))
        self._progress(step, done, total)

    def _raise_if_stopped(self) -> None:
        if self.stop.is_set():
            raise Stopped("Stopped on request.")
