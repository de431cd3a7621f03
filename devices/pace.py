"""How a camera on a virtual clock knows when to expose."""

import threading
from collections.abc import Callable

_FRAME_WAIT_S = 0.02  # then the reader returns, to look for a stop or a fault


class Demand:
    """Holds each frame back until a reader finds the buffer empty.

    A camera that ran ahead would overflow the buffer, and the virtual time of whatever the reader does
    next would depend on how the threads were scheduled.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._wanted = False

    def ask(self, waiting_frames: Callable[[], int]) -> None:
        """The reader's side: ask for a frame unless one is waiting, and give the camera a moment."""
        with self._changed:
            if not waiting_frames():
                self._wanted = True
                self._changed.notify_all()
                self._changed.wait(_FRAME_WAIT_S)

    def wait(self, stop: threading.Event) -> None:
        """The camera's side, between frames. Whoever sets `stop` must call `wake`."""
        with self._changed:
            self._changed.wait_for(lambda: self._wanted or stop.is_set())

    def met(self) -> None:
        with self._changed:
            self._wanted = False
            self._changed.notify_all()

    def wake(self) -> None:
        with self._changed:
            self._changed.notify_all()
