"""A thread that owns the rig while frames flow, so that slow analysis cannot delay the camera or the disk."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import Any

from tetrascope.acquisition import uninterrupted
from tetrascope.frames import Frame

BACKLOG_BYTES = 32_000_000  # bounds the memory that a slow reader can take
_POLL_S = 0.05


class Pump:
    """Runs `source` on its own thread and hands each frame to `sink` there.

    A reader that falls BACKLOG_BYTES behind, or with `newest` one frame, misses the oldest, unless the rig
    `waits_for_reader`, as a simulation on its virtual clock does.
    """

    def __init__(
        self,
        source: Generator[Frame, None, None],
        sink: Callable[[Frame], None],
        stop: threading.Event,
        waits_for_reader: bool,
        newest: bool,
    ) -> None:
        self._source, self._sink, self._stop, self._waits_for_reader = source, sink, stop, waits_for_reader
        self._backlog_bytes = 0 if newest else BACKLOG_BYTES
        self._backlog: deque[tuple[int, Frame]] = deque()
        self._changed = threading.Condition()
        self._commands: queue.SimpleQueue[tuple[Callable[[], Any], Future]] = queue.SimpleQueue()
        self._error: BaseException | None = None
        self._running = True
        self._thread = threading.Thread(target=self._run, name="tetrascope-rig", daemon=True)
        self._thread.start()

    def submit(self, command: Callable[[], Any]) -> Future:
        """Have the rig's thread run a command between two frames; once they have ended, run it here."""
        future: Future = Future()
        with self._changed:
            self._commands.put((command, future))
            self._changed.notify_all()
            if not self._running:
                self._obey()
        return future

    def batches(self, most: int) -> Iterator[list[tuple[int, Frame]]]:
        """(index, frame) in order: one at a time, or up to `most` if so many are waiting."""
        while True:
            with self._changed:
                while self._running and not self._backlog:
                    self._changed.wait(_POLL_S)  # with a limit, so that Ctrl-C gets through on Windows
                if not self._backlog:
                    break
                batch = [self._backlog.popleft() for _ in range(min(most, len(self._backlog)))]
                self._changed.notify_all()
            yield batch
        if self._error:
            raise self._error

    def close(self) -> None:
        """Stop the frames and wait until the rig is safe."""
        with uninterrupted():
            if self._running:
                self._stop.set()
            self._thread.join()

    def _run(self) -> None:
        try:
            with closing(self._source) as frames:
                for index, frame in enumerate(frames):
                    self._sink(frame)
                    self._offer(index, frame)
                    self._obey()
        except BaseException as error:  # the reader raises it
            self._error = error
        finally:
            with self._changed:
                self._running = False
                self._obey()
                self._changed.notify_all()

    def _offer(self, index: int, frame: Frame) -> None:
        with self._changed:
            if len(self._backlog) > self._backlog_bytes // frame.image.nbytes:
                self._backlog.popleft()
            self._backlog.append((index, frame))
            self._changed.notify_all()
            while self._waits_for_reader and self._backlog and not self._stop.is_set():
                self._obey()
                self._changed.wait(_POLL_S)

    def _obey(self) -> None:
        while not self._commands.empty():
            command, future = self._commands.get()
            try:
                future.set_result(command())
            except Exception as error:
                future.set_exception(error)
