"""Handling Ctrl-C and a polite kill in another way for a while."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

INTERRUPTS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Only the main thread may set a handler, and one that was not set from Python cannot be put back."""
    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if (before := signal.getsignal(number)) is not None:
                    handlers.callback(signal.signal, number, before)
                    signal.signal(number, handler)
        yield
