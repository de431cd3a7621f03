"""A movie's job, prepared once for its markers and for its table: that takes seconds."""

import threading
from collections.abc import Callable

from tetrascope.errors import warnings_to
from tetrascope.workflows.localizing import MovieJob


class PreparedJob:
    """Each caller is told the warnings again, since they hold for the table as much as for the markers."""

    def __init__(self, prepare: Callable[[], MovieJob], warn: Callable[[str], object]) -> None:
        self._prepare, self._warn, self._lock = prepare, warn, threading.Lock()
        self._job: MovieJob | None = None
        self._warnings: list[str] = []

    def __call__(self) -> MovieJob:
        with self._lock:
            try:
                if self._job is None:
                    self._warnings = []
                    with warnings_to(self._warnings.append):
                        self._job = self._prepare()
                return self._job
            finally:
                for text in self._warnings:
                    self._warn(text)
