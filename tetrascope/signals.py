"""Handling Ctrl-C and the signals that ask a process to end in another way for a while."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

# Unless handled, these end Python without a `finally` or an `atexit`. SIGBREAK is Windows's Ctrl-Break.
FATAL = tuple(
    signal.Signals[name] for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)
)
INTERRUPTS = (signal.SIGINT, *FATAL)


def can_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Leaves alone a signal that is ignored, as under nohup, and a handler that Python could not put back."""
    with ExitStack() as handlers:
        if can_set_handlers():
            for number in numbers:
                if (before := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                    handlers.callback(signal.signal, number, before)
                    signal.signal(number, handler)
        yield
