"""Time as a rig sees it: the wall's, or a virtual one on which waiting costs nothing."""

import math
import threading
import time
from typing import Protocol

_NAP_S = 0.02  # short naps keep a wait responsive to Ctrl-C, on Windows too


class Clock(Protocol):
    @property
    def time_s(self) -> float: ...

    def sleep(self, duration_s: float, stop: threading.Event | None = None) -> None:
        """Let time pass. Returns early once `stop` is set, and at once for a negative duration."""


class WallClock:
    def __init__(self) -> None:
        self._origin_s = time.perf_counter()

    @property
    def time_s(self) -> float:
        return time.perf_counter() - self._origin_s

    def sleep(self, duration_s: float, stop: threading.Event | None = None) -> None:
        end_s = self.time_s + duration_s
        while (left_s := end_s - self.time_s) > 0 and not (stop and stop.is_set()):
            time.sleep(min(left_s, _NAP_S))


class VirtualClock:
    def __init__(self) -> None:
        self.time_s = 0.0
        self._lock = threading.Lock()

    def sleep(self, duration_s: float, stop: threading.Event | None = None) -> None:
        with self._lock:
            self.time_s += max(duration_s, 0.0)


class Lag:
    """A quantity that follows its target with a first-order lag."""

    def __init__(self, value: float, time_constant_s: float) -> None:
        self.time_constant_s = time_constant_s
        self.jump(value)

    def jump(self, value: float) -> None:
        self._course = (value, value, 0.0)  # one tuple, so that another thread never sees half a change

    def aim(self, target: float, time_s: float) -> None:
        self._course = (self.at(time_s), target, time_s)

    def at(self, time_s: float) -> float:
        start, target, since_s = self._course
        return target + (start - target) * math.exp(-max(time_s - since_s, 0.0) / self.time_constant_s)
