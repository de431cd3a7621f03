"""Background work whose results come back on the window's thread."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from tetrascope.errors import Stopped, TetrascopeError


class Worker:
    """One thread. `poll`, called from the window's timer, hands over what has finished."""

    def __init__(self, name: str, complain: Callable[[str], None]) -> None:
        self._pool, self._complain = ThreadPoolExecutor(1, f"tetrascope-{name}"), complain
        self._pending: list[tuple[Future, Callable[[Any], object] | None]] = []

    @property
    def is_idle(self) -> bool:
        return not self._pending

    def submit(self, work: Callable[[], Any], then: Callable[[Any], object] | None = None) -> Future:
        self._pending.append((self._pool.submit(work), then))
        return self._pending[-1][0]

    def poll(self) -> None:
        while self._pending and self._pending[0][0].done():
            future, then = self._pending.pop(0)
            if future.cancelled() or isinstance(error := future.exception(), Stopped):
                continue
            if error is not None:
                self._complain(in_words(error))
            elif then:
                then(future.result())

    def cancel_waiting(self) -> None:
        for future, _ in self._pending:
            future.cancel()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def in_words(error: BaseException) -> str:
    if isinstance(error, TetrascopeError):
        return " ".join([str(error), *getattr(error, "__notes__", [])])
    logging.getLogger("tetrascope").error("Unexpected error", exc_info=error)
    return (
        f"Something unexpected went wrong ({type(error).__name__}: {error}). The details are in the terminal."
    )
