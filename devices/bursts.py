"""What the simulated cameras share: bursts paced by a clock, numbered and timed as the Andor iXon's are."""

import itertools
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from pymmcore_plus.experimental.unicore import CameraDevice

from tetrascope_devices.clock import Clock, VirtualClock
from tetrascope_devices.faults import Faults
from tetrascope_devices.pace import Demand

GetBuffer = Callable[[Sequence[int], DTypeLike], np.ndarray]
# A virtual clock stops the camera while its reader moves a stage. This time includes such pauses, which
# on the camera's own clock would look like dropped frames.
RIG_TIME_TAG = "Simulated-ElapsedTime-ms"


class BurstCamera(CameraDevice):
    """A subclass says what each frame shows and how long it takes."""

    def __init__(self) -> None:
        super().__init__()
        self.fault: Exception | None = None  # what ended the last burst; the core itself would lose it
        self.has_overflowed = False
        self.faults = Faults()
        self.demand: Demand | None = None
        self._clock: Clock = VirtualClock()
        self._abort = threading.Event()

    @abstractmethod
    def _image(self, number: int, start_s: float) -> np.ndarray:
        """A burst's frame of this number, from 0, whose exposure begins at `start_s`."""

    @abstractmethod
    def _period_s(self) -> float:
        """From the start of one frame to that of the next."""

    def _tags(self, number: int, exposed: int, clock_ms: float) -> dict[str, str]:
        """For a frame that follows `number` handed over and `exposed` exposed."""
        return {"Andor-ImageNumber": str(number), "Andor-ElapsedTime-ms(HW)": repr(clock_ms)}

    def _drops(self, exposed: int) -> bool:
        return self.faults.strikes("dropped_frame")

    def _is_held_up(self, abort: threading.Event) -> bool:
        """Whether a fault ends the burst before its next frame."""
        return False

    def start_sequence(self, n: int | None, get_buffer: GetBuffer) -> Iterator[Mapping[str, Any]]:
        self._abort = threading.Event()
        self.fault, self.has_overflowed = None, False
        if self.demand:
            self.demand.met()
        # A snap is a burst of one on the caller's own thread, where nobody is left to ask for it.
        return self._burst(n, get_buffer, self._abort, None if n == 1 else self.demand)

    def abort(self) -> None:
        """End the burst now, even in the middle of an exposure."""
        self._abort.set()
        if self.demand:
            self.demand.wake()

    def _burst(
        self, count: int | None, get_buffer: GetBuffer, abort: threading.Event, demand: Demand | None
    ) -> Iterator[Mapping[str, Any]]:
        first_s = start_s = self._clock.time_s
        number, clock_ms = 0, 0.0
        for exposed in itertools.count():
            if number == count:
                return
            if demand:
                demand.wait(abort)
                start_s = self._clock.time_s
            period_s, elapsed_ms = self._period_s(), 1e3 * (start_s - first_s)
            image = self._take(exposed, start_s, start_s + period_s, abort)
            if image is None:
                return
            tags = {RIG_TIME_TAG: repr(elapsed_ms), **self._tags(number, exposed, clock_ms)}
            start_s, clock_ms = start_s + period_s, clock_ms + 1e3 * period_s
            if self._drops(exposed):
                continue
            get_buffer(image.shape, image.dtype)[:] = image
            number += 1
            if demand and number == count:
                demand.met()  # the core never comes back after a burst's last frame
            yield tags
            if demand:
                demand.met()

    def _take(self, number: int, start_s: float, end_s: float, abort: threading.Event) -> np.ndarray | None:
        """One frame, delivered when its period ends; None if the burst ended first."""
        if abort.is_set() or self._is_held_up(abort):
            return None
        try:
            image = self._image(number, start_s)
        except Exception as error:
            self.fault = error
            return None
        self._clock.sleep(end_s - self._clock.time_s, abort)
        return None if abort.is_set() else image
