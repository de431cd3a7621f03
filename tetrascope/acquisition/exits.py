"""Closing every open rig on each way out that a process can catch.

The thread that drives a rig may be anywhere, so the closing is done for it by another. From then on its
calls to the devices are refused, and it cannot open the shutter again.
"""

import atexit
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from types import FrameType
from typing import TypeVar

from tetrascope.signals import FATAL, INTERRUPTS, can_set_handlers, handling

Result = TypeVar("Result")
_POLL_S = 0.01
_SIGNAL_STATUS = 128  # plus the signal's number, as shells report it

_closers: list[Callable[[], object]] = []
_changing = threading.RLock()
_listeners = ExitStack()  # open while there are closers
_is_cleaning_up = ContextVar("is_cleaning_up", default=False)
_exit_status: int | None = None  # set once the process is on its way out


def guard(close: Callable[[], object]) -> None:
    """Have `close` called, on any thread, before the process ends. It must call `release` when it is done."""
    with _changing:
        if not _closers:
            _listen()
        _closers.append(close)
    _update_handlers()


def release(close: Callable[[], object]) -> None:
    with _changing:
        if close in _closers:
            _closers.remove(close)
        if not _closers:
            _listeners.close()
    _update_handlers()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a clean-up with a time limit: signals wait for it, and the devices obey it to the last."""
    held: dict[int, None] = {}  # each once, in order
    token = _is_cleaning_up.set(True)
    try:
        with handling(INTERRUPTS, lambda number, frame: held.setdefault(number)):
            yield
    finally:
        _is_cleaning_up.reset(token)
        _update_handlers()
        with ExitStack() as signals:  # the first one's exception must not lose the others
            for number in reversed(held):
                signals.callback(signal.raise_signal, number)


def exit_if_ending() -> None:
    """End this thread's work without a traceback, if the process is on its way out."""
    if _exit_status is not None and not _is_cleaning_up.get():
        raise SystemExit(_exit_status)


def unless_ending(function: Callable[[], Result]) -> Callable[[], Result]:
    """A call for a device's queue. If its turn comes on the way out, only a clean-up's is made."""

    def call() -> Result:
        exit_if_ending()
        return function()

    return partial(copy_context().run, call)


def close_all(number: int = signal.SIGTERM) -> None:
    """Return once every rig is closed. The process is about to end, as by the signal `number`."""
    global _exit_status
    _exit_status = _exit_status or _SIGNAL_STATUS + number
    with uninterrupted():
        for close in _closers[::-1]:
            try:
                close()
            except Exception as error:  # it says what is left unsafe; the other rigs must still be closed
                with suppress(OSError):  # the terminal may be gone
                    traceback.print_exception(error, limit=0, chain=False)
        while _closers:  # another thread had begun to close it
            time.sleep(_POLL_S)


def _listen() -> None:
    atexit.register(close_all)
    _listeners.callback(atexit.unregister, close_all)
    if sys.platform == "win32":
        from tetrascope.acquisition.windows_exits import listening

        _listeners.enter_context(listening(close_all, _deliver))


def _update_handlers() -> None:
    """Take only signals that would kill outright, and give them back. A program's own handlers stay."""
    if can_set_handlers():
        old, new = (signal.SIG_DFL, _on_signal) if _closers else (_on_signal, signal.SIG_DFL)
        for number in FATAL:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


def _deliver(number: int) -> None:
    """From one of Windows's threads. Only a program's own handler has to wait for the main thread."""
    if signal.getsignal(number) in (signal.SIG_DFL, _on_signal):
        _close_and_resend(number)
    else:
        signal.raise_signal(number)


def _close_and_resend(number: int) -> None:
    close_all(number)
    os.kill(os.getpid(), number)


def _on_signal(number: int, frame: FrameType | None) -> None:
    if _closers:  # not on this thread: the code that was interrupted may hold a lock that the closing needs
        threading.Thread(target=_close_and_resend, args=(number,), daemon=True).start()
    else:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


if sys.platform != "win32":
    # A forked worker that is terminated has no rig to close.
    os.register_at_fork(after_in_child=lambda: _closers.clear())
