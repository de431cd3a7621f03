"""What the window is busy with: one job at a time, short commands beside it, and what they have to say."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Signal

from tetrascope.gui.worker import Worker
from tetrascope.live.jobs import JobRunner, Step

LIVE, ALIGNING, CONNECTING = "Live", "Aligning", "Connecting"
CALIBRATING, LOCALIZING, REFINING = "Calibrating", "Localizing", "Refining"
RECORDING, EXPERIMENT, WATCHING = "Recording", "Running the experiment", "Running a job"
LOOPS = LIVE, ALIGNING  # they keep nothing, and give way to any other job
ACQUISITIONS = RECORDING, EXPERIMENT, WATCHING  # a sample bleaches, so these cannot simply be run again
STOP_WAIT_S = 60  # for a job to notice the stop; then we go on regardless


class Activity(QObject):
    changed = Signal()  # what is open, or the running job
    restarted = Signal()  # a job has begun, and frame numbers with it
    said = Signal(str, str)  # level ("pass", "note", "warn", "fail", or "" for the log alone), text

    def __init__(self) -> None:
        super().__init__()
        self.job: str | None = None
        self.step: Step | None = None
        self.is_closing = False
        self._stop, self._inbox = threading.Event(), queue.SimpleQueue[Callable[[], object]]()
        self._runner = JobRunner(self._show_step)  # its `stop` is the running job's; `_stop`, the newest's
        self._workers: list[Worker] = []
        self._jobs, self._commands, self.background = map(self.new_worker, ("job", "command", "background"))

    def new_worker(self, name: str) -> Worker:
        self._workers.append(Worker(name, partial(self.said.emit, "fail")))
        return self._workers[-1]

    @property
    def is_free(self) -> bool:
        return self.job is None or self.job in LOOPS

    @property
    def is_stopping(self) -> bool:
        return self.job is not None and self._stop.is_set()

    @property
    def is_commanding(self) -> bool:
        return not self._commands.is_idle

    def report_progress(self, step: str, done: int, total: int) -> None:
        self._runner.report(step, done, total)

    def _show_step(self, step: Step | None) -> None:
        self.step = step

    def later(self, call: Callable[[], object]) -> None:
        """Have the window's thread make a call, from any thread."""
        self._inbox.put(call)

    def tell(self, level: str, text: str) -> None:
        """Show a message, from any thread."""
        self.later(partial(self.said.emit, level, text))

    def start(
        self, name: str, work: Callable[[], Any], then: Callable[[Any], object] | None = None
    ) -> Future:
        """Begin a job, once the commands before it are done: an exposure that was just typed holds for it."""
        if self.job in LOOPS:
            self.stop()
        stop, commanded = threading.Event(), self._commands.submit(lambda: None)

        def begin() -> Any:
            commanded.result()
            with self._runner.running(stop=stop):
                self.later(self.restarted.emit)
                return work()

        self._stop, self.job, self.step = stop, name, None
        self.changed.emit()
        return self._jobs.submit(begin, then)

    def stop(self) -> None:
        self._jobs.cancel_waiting()
        self._stop.set()
        self._interrupt()

    def _interrupt(self) -> None:
        """Pass a stop on to whatever runs a job of its own."""

    def _after_job(self) -> None:
        self.changed.emit()

    def poll(self) -> None:
        """Take in what the other threads have produced."""
        if self.is_stopping:
            self._interrupt()  # again and again: the job may not have begun when Stop was pressed
        self._empty_inbox()  # first, so that a job's warnings come before its result
        for worker in self._workers:
            worker.poll()
        if self.job and self._jobs.is_idle:
            self._empty_inbox()
            self.job = self.step = None
            self._after_job()

    def _empty_inbox(self) -> None:
        while not self._inbox.empty():
            self._inbox.get()()

    def close(self) -> None:
        self.is_closing = True
        self.stop()
        self._settle()
        self._let_go()
        self._settle()
        for worker in self._workers:
            worker.close()

    def _let_go(self) -> None:
        """Of whatever the jobs have used, now that they have ended."""

    def _settle(self) -> None:
        deadline_s = time.monotonic() + STOP_WAIT_S
        while (not self._jobs.is_idle or self.is_commanding) and time.monotonic() < deadline_s:
            self.poll()
            time.sleep(0.01)
